"""Decoded frames as Pictures, following any change of size or tags."""

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import av
from av.filter import Graph
from av.video.reformatter import ColorTrc

from core.choices import Scan
from core.errors import InputError
from core.media.picture import NO_CAPTIONS, Captions, Picture, Tags, VideoFormat
from video_io.decode.planes import PlaneReader
from video_io.decode.timing import Stamp
from video_io.inputs.demuxer import Track
from video_io.inputs.limits import check_size
from video_io.inputs.options import InputOptions

START_FRAMES = 4
UNSTATED = (0, 2, 3)  # H.273's reserved and unspecified codes
HDR_TRANSFERS = (ColorTrc.SMPTE2084, ColorTrc.ARIB_STD_B67)
# FFmpeg's AVFieldOrder; the first of each is the one that is written.
FIELD_ORDER_CODES = {Scan.PROGRESSIVE: (1,), Scan.TOP_FIRST: (2, 4), Scan.BOTTOM_FIRST: (3, 5)}


class Decoded(NamedTuple):
    frame: av.VideoFrame
    stamp: Stamp
    woven: Scan | None = None  # the order of its fields, where they were coded as two pictures
    damaged: bool = False
    captions: Captions = NO_CAPTIONS


class PictureMaker:
    def __init__(self, track: Track, options: InputOptions, rate: Fraction, as_stored: bool = False) -> None:
        self._track, self._options, self._rate, self._as_stored = track, options, rate, as_stored
        self._look: tuple[object, ...] = ()
        self._made = 0  # since the look changed
        self._planes: PlaneReader
        self._format: VideoFormat

    @property
    def bit_depth(self) -> int:
        return self._planes.bit_depth

    def make(self, decoded: Decoded, time_s: float, index: int) -> Picture:
        frame = decoded.frame
        look = frame.width, frame.height, frame.format.name, frame.color_range, frame.colorspace, frame.color_trc
        if look != self._look:
            self._adopt(decoded)
            self._look, self._made = look, 0
        self._made += 1
        if (tags := self._tags(frame)) != self._format.tags:
            self._format = replace(self._format, tags=tags)
        # Only a progressive frame repeats a field, but FFmpeg flags the start of such H.264 as interlaced.
        if decoded.stamp.fields == 3 and self._made <= START_FRAMES and not self._options.scan:
            self._format = replace(self._format, scan=Scan.PROGRESSIVE)
        # Broadcast encoders flag frame by frame, so one interlaced frame settles it until the look changes.
        if frame.interlaced_frame and not (self._format.interlaced or self._options.scan or self._planes.transposed):
            self._format = replace(self._format, scan=self._flagged_scan(decoded))
        try:
            planes = self._planes.read(frame)
        except av.FFmpegError:
            raise InputError(f"{self._track.location}: {frame.format.name} pixels cannot be converted.") from None
        quantisation = self._planes.quantisation
        return Picture(*planes, time_s, index, self._format, decoded.damaged, decoded.captions, quantisation)

    def _adopt(self, decoded: Decoded) -> None:
        frame = decoded.frame
        check_size(frame.width, frame.height, self._track.location)
        planes = self._planes = PlaneReader(frame, self._options, self._as_stored)
        width, height = (frame.height, frame.width) if planes.transposed else (frame.width, frame.height)
        scan = self._options.scan or (Scan.PROGRESSIVE if planes.transposed else self._flagged_scan(decoded))
        self._format = VideoFormat(width, height, self._rate, scan, planes.matrix, frame.color_trc in HDR_TRANSFERS)

    def _tags(self, frame: av.VideoFrame) -> Tags:
        transfer, primaries = (None if code in UNSTATED else code for code in (frame.color_trc, frame.color_primaries))
        aspect = self._track.pixel_aspect or self._track.decoder.sample_aspect_ratio or None
        upright = 1 / aspect if aspect and self._planes.transposed else aspect
        return Tags(transfer, primaries, upright, self._planes.full_range)

    def _flagged_scan(self, decoded: Decoded) -> Scan:
        if decoded.woven:
            return decoded.woven
        frame = decoded.frame
        if frame.interlaced_frame and frame.height % 2 == 0:  # the filter takes no other
            return Scan.TOP_FIRST if flagged_top_first(frame) else Scan.BOTTOM_FIRST
        # Some codecs have no flag of their own. The container's describes only the start of the stream.
        order = self._track.decoder.field_order if frame.interlaced_frame or not self._look else None
        return next((scan for scan, codes in FIELD_ORDER_CODES.items() if order in codes), Scan.PROGRESSIVE)


def flagged_top_first(frame: av.VideoFrame) -> bool:
    """PyAV hides the flag, but separatefields obeys it, and gives each field as a view of the frame."""
    graph = frame_filter(frame, "separatefields")
    for _ in range(2):  # the filter holds its first frame back
        graph.vpush(frame)
    return graph.vpull().planes[0].buffer_ptr == frame.planes[0].buffer_ptr


def frame_filter(like: av.VideoFrame, name: str, arguments: str | None = None) -> Graph:
    graph = Graph()
    graph.threads = 1
    source = graph.add_buffer(width=like.width, height=like.height, format=like.format, time_base=like.time_base)
    graph.link_nodes(source, graph.add(name, arguments), graph.add("buffersink")).configure()
    return graph
