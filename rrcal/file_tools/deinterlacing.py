"""An interlaced video as a progressive one, with a frame for each field, by one of FFmpeg's deinterlacers."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import count, groupby

import av
from av.filter import Graph

from core.choices import Deinterlacer, Scan
from core.media.picture import Picture, VideoFormat
from video_io.decode.pictures import frame_filter
from video_io.decode.planes import view
from video_io.encode.video import frame_of

FIELD_MODES = {Deinterlacer.BWDIF: "send_field", Deinterlacer.YADIF: "send_field", Deinterlacer.W3FDIF: "field"}


def field_rate(format: VideoFormat) -> VideoFormat:
    """The format that `deinterlaced` gives."""
    return replace(format, rate=format.rate * format.instants_per_frame, scan=Scan.PROGRESSIVE)


def deinterlaced(pictures: Iterable[Picture], format: VideoFormat, deinterlacer: Deinterlacer) -> Iterator[Picture]:
    """A picture's index is that of its field, so a map of fields is a map of these. Progressive video is left alone."""
    if not format.interlaced:
        yield from pictures
        return
    arguments = f"mode={FIELD_MODES[deinterlacer]}:parity={format.scan}:deint=all"
    for _, run in groupby(pictures, key=lambda each: (each.quantisation, [plane.shape for plane in each.planes])):
        yield from _filtered(run, deinterlacer, arguments)


def _filtered(pictures: Iterator[Picture], deinterlacer: Deinterlacer, arguments: str) -> Iterator[Picture]:
    """For pictures of one size. The filter gives a frame's fields only once it has seen the next frame."""
    graph: Graph | None = None
    waiting: deque[tuple[Picture, int]] = deque()
    for pts, picture in zip(count(), pictures):
        frame = frame_of(picture)
        frame.pts, frame.time_base = pts, Fraction(1, 25)  # any even beat will do
        graph = graph or frame_filter(frame, deinterlacer, arguments)
        graph.vpush(frame)
        waiting += [(picture, 0), (picture, 1)]
        yield from _ready(graph, waiting)
    if graph:
        graph.vpush(None)
        yield from _ready(graph, waiting)


def _ready(graph: Graph, waiting: deque[tuple[Picture, int]]) -> Iterator[Picture]:
    with suppress(av.BlockingIOError, av.EOFError):
        while waiting:
            frame, (picture, field) = graph.vpull(), waiting.popleft()
            y, *chroma = (view(plane, picture.quantisation.dtype) for plane in frame.planes)
            cb, cr = chroma or (None, None)
            time_s = picture.time_s + field * picture.format.frame_s / 2
            index, format = 2 * picture.index + field, field_rate(picture.format)
            yield Picture(y, cb, cr, time_s, index, format, quantisation=picture.quantisation)
