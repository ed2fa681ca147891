"""What a link is fed: any input, a file over and over, or the generated programme."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from core.choices import GENERATED, Matrix, Scan
from core.media.picture import Picture, VideoFormat
from core.media.samples import Samples
from rrcal.lab.programme import programme, soundtrack
from video_io.files.reader import VideoFile
from video_io.inputs.limits import check_rate, check_size
from video_io.inputs.options import InputOptions, parse_rate, parse_size
from video_io.live.input import LiveInput, Playback

GENERATED_SIZE, GENERATED_RATE = "640x360", 30


def open_feed(name: str, options: InputOptions, loop: bool) -> Playback:
    if name == GENERATED:
        return Playback(_generated(options), "The generated programme", has_sound=not options.no_sound)
    if not loop:
        return LiveInput(name, options, with_sound=True)
    video = VideoFile(name, options)
    return Playback(looped(video), name, has_sound=video.has_sound)


def _generated(options: InputOptions) -> Iterable[Picture | Samples]:
    pictures: Iterator[Picture | Samples] = programme(_generated_format(options))
    return pictures if options.no_sound else heapq.merge(pictures, soundtrack(), key=lambda item: item.time_s)


def _generated_format(options: InputOptions) -> VideoFormat:
    size, rate = parse_size(options.size or GENERATED_SIZE), parse_rate(options.rate or GENERATED_RATE)
    check_size(*size, "--size")
    check_rate(rate, "--rate")
    return VideoFormat(*size, rate, options.scan or Scan.PROGRESSIVE, options.matrix or Matrix.UNKNOWN)


def looped(video: VideoFile) -> Iterator[Picture | Samples]:
    """Sound that outlasts the pictures is cut off, or it would take the place of the next round's."""
    start_s, end_s, index = 0.0, 0.0, 0
    while True:
        held: deque[Samples] = deque()
        for item in video.with_sound():
            if isinstance(item, Samples):
                held += [] if item.stream else [replace(item, time_s=start_s + item.time_s)]  # a feed has one
            else:
                yield replace(item, time_s=start_s + item.time_s, index=index)
                end_s, index = start_s + (item.time_s + item.format.frame_s), index + 1
            yield from _up_to(end_s, held)
        start_s = end_s


def _up_to(end_s: float, held: deque[Samples]) -> Iterator[Samples]:
    while held and (length := round((end_s - held[0].time_s) * held[0].rate)) > 0:
        samples = held.popleft()
        yield (part := replace(samples, values=samples.values[:, :length]))
        if length < samples.values.shape[1]:
            held.appendleft(replace(samples, values=samples.values[:, length:], time_s=part.end_s))
