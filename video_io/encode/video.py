"""Pictures into a file or a stream, through a real encoder."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import IO, Self

import av
import numpy as np
from av.filter import Graph
from av.video.reformatter import ColorRange, VideoReformatter

from core.errors import InputError
from core.media.picture import Picture, Plane, VideoFormat
from core.media.quantisation import Quantisation
from video_io.decode.pictures import FIELD_ORDER_CODES, frame_filter
from video_io.decode.planes import EXACT, MATRIX_CODES, at_depth, bicubic, in_full_range, view
from video_io.encode.pixel_aspect import state_in_matroska, state_in_y4m

FINE_TICK_S = Fraction(1, 120_000)  # a whole number of ticks for every usual rate
CONSTANT_RATE = ("avi", "yuv4mpegpipe", "mxf", "rawvideo", "image2", "hevc", "mpeg2video", "mpeg4")
FIELD_CODECS = ("libx264", "mpeg2video", "mpeg4")
LOSSLESS_MUXERS = {".mkv": "matroska", ".avi": "avi", ".y4m": "yuv4mpegpipe"}
STATES_RANGE = {"matroska", "yuv4mpegpipe", "libx264"}  # muxers and codecs
SAMPLINGS = {(1, 1): "444", (2, 1): "422", (2, 2): "420", (1, 2): "440", (4, 1): "411", (4, 4): "410"}
DEEP_SAMPLINGS = ("444", "422", "420")  # FFmpeg has these at every depth


@dataclass(frozen=True)
class Coding:
    codec: str = "ffv1"  # FFmpeg's name for the encoder
    options: Mapping[str, str] = field(default_factory=dict)
    pixel_format: str | None = None  # None keeps the pictures' own


def h264(crf: int, **options: str) -> Coding:
    return Coding("libx264", {"crf": str(crf), "preset": "veryfast", **options}, "yuv420p")


def mpeg2(quantiser: int, **options: str) -> Coding:
    return Coding("mpeg2video", {"qmin": str(quantiser), "qmax": str(quantiser), **options}, "yuv420p")


class VideoWriter:
    """Lossless unless a coding is given. Each picture keeps its `time_s`, and the video its tags. Raises InputError."""

    def __init__(
        self,
        target: str | Path | IO[bytes],
        format: VideoFormat,
        coding: Coding | None = None,
        muxer: str | None = None,
    ) -> None:
        self._format = format
        named = isinstance(target, str | Path)
        self._name = str(target) if named else "The stream"
        self._path = Path(target) if isinstance(target, str | Path) else None
        with self._explaining():
            url, settings = (f"file:{target}", {}) if named else (target, {"flush_packets": "1"})
            if format.tags.pixel_aspect:
                settings["write_crc32"] = "0"  # Matroska's header is changed afterwards
            self._container = av.open(url, "w", format=muxer, container_options=settings)
        uncoded = self._container.format.name in ("yuv4mpegpipe", "rawvideo")
        self._coding = coding or Coding("rawvideo" if uncoded else "ffv1")
        constant = self._container.format.name in CONSTANT_RATE or self._coding.codec in CONSTANT_RATE
        self._tick_s = 1 / format.rate if constant else FINE_TICK_S
        self._muxer = self._container.format.name
        states_range = bool({self._muxer, self._coding.codec} & STATES_RANGE)
        self._full_range = format.tags.full_range and states_range and self._coding.pixel_format in (None, "yuv420p")
        self._stream: av.VideoStream | None = None
        self._field_flags: Graph | None = None
        self._reformatter = VideoReformatter()
        self._pts = -1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        with suppress(*([InputError] if error else [])):  # the first error is the one to tell
            self.close()

    def write(self, picture: Picture) -> None:
        with self._explaining():
            frame = self._converted(frame_of(picture))
            self._pts = max(round(picture.time_s / self._tick_s), self._pts + 1)
            frame.pts, frame.time_base = self._pts, self._tick_s
            self._stream = self._stream or self._add_stream(frame)
            self._container.mux(self._stream.encode(self._flagged(frame)))

    def close(self) -> None:
        stream, self._stream = self._stream, None
        with self._explaining(), self._container:
            if stream:
                self._container.mux(stream.encode(None))
        if stream:
            with self._explaining():
                self._state_pixel_aspect()

    def _state_pixel_aspect(self) -> None:
        video, aspect = self._format, self._format.tags.pixel_aspect
        if aspect and self._path and self._muxer in ("matroska", "yuv4mpegpipe"):
            with self._path.open("rb+") as file:
                if self._muxer == "matroska":
                    state_in_matroska(file, aspect * video.width / video.height)
                else:
                    state_in_y4m(file, aspect)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (av.FFmpegError, OSError, ValueError) as error:
            raise InputError(f"{self._name} cannot be written: {getattr(error, 'strerror', None) or error}.") from None

    def _converted(self, frame: av.VideoFrame) -> av.VideoFrame:
        video, layout = self._format, av.VideoFormat(self._coding.pixel_format or frame.format.name)
        if video.matrix in MATRIX_CODES:
            frame.colorspace = MATRIX_CODES[video.matrix][0]
        full = layout.is_rgb or layout.name.startswith(("yuvj", "gray"))  # as swscale has it
        if (layout.name, video.width, video.height) != (frame.format.name, frame.width, frame.height):
            frame = self._reformatter.reformat(
                frame,
                video.width,
                video.height,
                layout.name,
                interpolation=EXACT,
                src_color_range=ColorRange.MPEG,
                dst_color_range=ColorRange.JPEG if full else ColorRange.MPEG,
                threads=1,
            )
        if self._full_range and frame.color_range == ColorRange.MPEG:
            frame.color_range = ColorRange.JPEG
            for at, plane in enumerate(frame.planes):
                np.copyto(view(plane), in_full_range(view(plane), chroma=at > 0))
        frame.color_trc = video.tags.transfer or frame.color_trc
        frame.color_primaries = video.tags.primaries or frame.color_primaries
        return frame

    def _add_stream(self, like: av.VideoFrame) -> av.VideoStream:
        options = dict(self._coding.options)
        if self._format.interlaced and self._coding.codec in FIELD_CODECS:
            options["flags"] = options.get("flags", "") + "+ildct+ilme"
        if self._coding.codec == "libx264":  # or it states the tick as the frame rate
            options["x264-params"] = ":".join(filter(None, ["force-cfr=1", options.get("x264-params")]))
        stream = self._container.add_stream(self._coding.codec, self._format.rate, options)
        assert isinstance(stream, av.VideoStream)
        encoder = stream.codec_context
        encoder.width, encoder.height, encoder.pix_fmt = like.width, like.height, like.format.name
        encoder.color_range, encoder.colorspace, encoder.color_trc = like.color_range, like.colorspace, like.color_trc
        encoder.color_primaries = like.color_primaries
        if self._format.tags.pixel_aspect:
            encoder.sample_aspect_ratio = self._format.tags.pixel_aspect
        encoder.field_order = FIELD_ORDER_CODES[self._format.scan][0]
        encoder.time_base = stream.time_base = self._tick_s
        return stream

    def _flagged(self, frame: av.VideoFrame) -> av.VideoFrame:
        """Encoders take the field order from each frame, where PyAV can set it only through a filter."""
        if not self._format.interlaced:
            return frame
        self._field_flags = self._field_flags or frame_filter(frame, "setfield", self._format.scan.value)
        self._field_flags.vpush(frame)
        return self._field_flags.vpull()


def frame_of(picture: Picture) -> av.VideoFrame:
    return frame_from(picture.planes, picture.quantisation)


def frame_from(planes: Sequence[Plane], quantisation: Quantisation) -> av.VideoFrame:
    """Of Y alone, or of Y, Cb and Cr."""
    (height, width), layout = planes[0].shape, "gray"
    if len(planes) > 1:
        sampling = SAMPLINGS[round(width / planes[1].shape[1]), round(height / planes[1].shape[0])]
        if quantisation.bits > 8 and sampling not in DEEP_SAMPLINGS:
            sampling, planes = "444", [bicubic(plane, (height, width), quantisation.bits) for plane in planes]
        layout = f"yuv{sampling}p"
    frame = av.VideoFrame(width, height, at_depth(layout, quantisation.bits))
    frame.color_range = ColorRange.JPEG if quantisation.full_range else ColorRange.MPEG
    for plane, samples in zip(frame.planes, planes, strict=True):
        np.copyto(view(plane, quantisation.dtype), samples)
    return frame
