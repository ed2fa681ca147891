"""A decoded frame as upright planes, of 8-bit limited-range levels or as stored, copied only where it must be."""

import re
from typing import Any, cast

import av
import cv2
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter
from numpy.typing import NDArray

from core.choices import Matrix
from core.media.picture import BLACK, NEUTRAL_CHROMA, Plane
from core.media.quantisation import CHROMA_SPAN, LEVELS, LUMA_SPAN, Quantisation
from video_io.inputs.options import InputOptions, Range

MAX_SD_HEIGHT = 576

# The codes of ITU-T H.273; the first of each is the one that is written.
MATRIX_CODES = {Matrix.BT709: (1,), Matrix.BT601: (6, 5), Matrix.BT2020: (9, 10)}
SWSCALE_MATRICES = {Matrix.BT709: Colorspace.ITU709, Matrix.BT601: Colorspace.ITU601, Matrix.BT2020: Colorspace.BT2020}
EXACT = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT

_PLANAR = re.compile(r"(yuv[aj]?4[0-4]{2}p|gray)([0-9]+le)?")


class PlaneReader:
    """For frames that have the same size, pixel format and tags as the one that it was made from."""

    def __init__(self, frame: av.VideoFrame, options: InputOptions, as_stored: bool = False) -> None:
        layout = frame.format
        self._rgb = layout.is_rgb or layout.has_palette or layout.is_bayer
        self._grey = not self._rgb and len(layout.components) < 3
        self.bit_depth = max(8, *(component.bits for component in layout.components))
        self.matrix = self._matrix(frame, options.matrix)
        self._planar = None if _PLANAR.fullmatch(layout.name) else self._planar_format(layout)
        self._bits = av.VideoFormat(self._planar or layout.name).components[0].bits
        self._full = self._is_full(frame, options.range)
        self.full_range = self._full and not self._rgb
        self.quantisation = Quantisation.holding(self.bit_depth, self.full_range) if as_stored else LEVELS
        self._reformatter = VideoReformatter()
        self.transposed, self._flip = _orientation(frame)

    def read(self, frame: av.VideoFrame) -> tuple[Plane, Plane | None, Plane | None]:
        planes = self._unpacked(frame).planes
        luma_gain, luma_offset, chroma_gain = self._scaling()
        y = self._upright(self._levels(planes[0], luma_gain, luma_offset, chroma=False))
        if self._grey:
            return y, None, None
        offset = NEUTRAL_CHROMA - chroma_gain * (1 << (self._bits - 1))
        cb, cr = (self._upright(self._levels(plane, chroma_gain, offset, chroma=True)) for plane in planes[1:3])
        return y, cb, cr

    def _matrix(self, frame: av.VideoFrame, chosen: Matrix | None) -> Matrix:
        if self._rgb and chosen in (None, Matrix.UNKNOWN):
            return Matrix.BT709 if frame.height > MAX_SD_HEIGHT else Matrix.BT601
        return chosen or next((m for m, codes in MATRIX_CODES.items() if frame.colorspace in codes), Matrix.UNKNOWN)

    def _is_full(self, frame: av.VideoFrame, chosen: Range | None) -> bool:
        if chosen:
            return chosen is Range.FULL
        if self._rgb or frame.format.name.startswith("yuvj"):
            return True
        # As in FFmpeg, grey is full range unless it is tagged otherwise.
        return frame.color_range != ColorRange.MPEG if self._grey else frame.color_range == ColorRange.JPEG

    def _planar_format(self, layout: av.VideoFormat) -> str:
        depth = "" if self.bit_depth == 8 else "16le"
        if self._grey:
            return f"gray{depth}"
        sampling = "420" if layout.chroma_height(4) < 4 else "422" if layout.chroma_width(4) < 4 else "444"
        return f"yuv{sampling}p{depth}"

    def _unpacked(self, frame: av.VideoFrame) -> av.VideoFrame:
        if self._planar is None:
            return frame
        if not self._rgb:
            return self._reformatter.reformat(frame, format=self._planar, threads=1)
        # Studio RGB already has black at 16, so a conversion that keeps the range leaves it there.
        return self._reformatter.reformat(
            frame,
            format=self._planar,
            dst_colorspace=SWSCALE_MATRICES[self.matrix],
            src_color_range=ColorRange.JPEG,
            dst_color_range=ColorRange.MPEG if self._full else ColorRange.JPEG,
            interpolation=EXACT,
            threads=1,
        )

    def _scaling(self) -> tuple[float, float, float]:
        """From a sample to a level: luma's gain and offset, and chroma's gain."""
        gain = 2.0 ** (8 - self._bits)
        if self._rgb and self._full:
            # swscale takes 255, shifted up, for the white of deep RGB, whose true white is a little more.
            trim = 255 * 2.0 ** (self.bit_depth - 8) / (2**self.bit_depth - 1)
            return gain * trim, BLACK * (1 - trim), gain * trim
        if self._rgb:  # studio RGB spans only as many levels as luma does, and so does the chroma made from it
            return gain, 0, gain * CHROMA_SPAN / LUMA_SPAN
        if self._full:
            peak = 2**self._bits - 1
            return LUMA_SPAN / peak, BLACK, CHROMA_SPAN / peak
        return gain, 0, gain

    def _levels(self, plane: VideoPlane, gain: float, offset: float, *, chroma: bool) -> Plane:
        samples = view(plane, np.uint8 if self._bits == 8 else np.uint16)
        if self.quantisation != LEVELS:
            return self.quantisation.stored(samples, gain, offset, chroma=chroma)
        return samples if gain == 1 else cast(Plane, cv2.convertScaleAbs(samples, alpha=gain, beta=offset))

    def _upright(self, plane: Plane) -> Plane:
        if self.transposed:
            plane = cast(Plane, cv2.transpose(plane))
        return plane if self._flip is None else cast(Plane, cv2.flip(plane, self._flip))


def in_full_range(plane: Plane, *, chroma: bool) -> Plane:
    """A plane of limited levels as full-range video stores it."""
    levels = np.arange(256)
    full = (
        (levels - NEUTRAL_CHROMA) * 255 / CHROMA_SPAN + NEUTRAL_CHROMA if chroma else (levels - BLACK) * 255 / LUMA_SPAN
    )
    return cast(Plane, cv2.LUT(plane, np.rint(full).clip(0, 255).astype(np.uint8)))


def bicubic(plane: Plane, shape: tuple[int, int], bits: int = 8) -> Plane:
    """Resized as by FFmpeg's `scale=flags=bicubic`, which is how the field brings a rendition to size for VMAF."""
    frame = av.VideoFrame(plane.shape[1], plane.shape[0], at_depth("gray", bits))
    np.copyto(view(frame.planes[0], plane.dtype.type), plane)
    resized = frame.reformat(shape[1], shape[0], interpolation=Interpolation.BICUBIC, threads=1)
    return view(resized.planes[0], plane.dtype.type)


def at_depth(layout: str, bits: int) -> str:
    """FFmpeg's name for an 8-bit planar pixel format with this many bits."""
    return layout if bits == 8 else f"{layout}{bits}le"


def view(plane: VideoPlane, sample: type[np.unsignedinteger[Any]] = np.uint8) -> NDArray[Any]:
    """The plane's own memory, without its padding."""
    strides = abs(plane.line_size), np.dtype(sample).itemsize
    rows: NDArray[Any] = np.ndarray((plane.height, plane.width), sample, cast(Any, plane), strides=strides)
    return rows if plane.line_size > 0 else rows[::-1].copy()


def _orientation(frame: av.VideoFrame) -> tuple[bool, int | None]:
    """Whether to transpose, and then OpenCV's code for the flip, that the display matrix asks for."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return False, None
    a, b, _, c, d = map(int, np.frombuffer(bytes(matrix), np.int32)[:5])
    transposed = abs(b) > abs(a)
    across, down = (c, b) if transposed else (a, d)
    return transposed, {(True, True): -1, (True, False): 1, (False, True): 0}.get((across < 0, down < 0))
