"""What a link is fed: any input, a file over and over, or the generated programme."""

from collections.abc import Iterator
from dataclasses import replace

from core.choices import Matrix, Scan
from core.picture import Picture, VideoFormat
from rrcal.lab.choices import GENERATED
from rrcal.lab.programme import programme
from video_io.limits import check_rate, check_size
from video_io.live import LiveInput, Playback
from video_io.options import InputOptions, parse_rate, parse_size
from video_io.reader import VideoFile

GENERATED_SIZE, GENERATED_RATE = "640x360", 30


def open_feed(name: str, options: InputOptions, loop: bool) -> Playback:
    if name == GENERATED:
        return Playback(programme(_generated_format(options)), "The generated programme")
    return Playback(_looped(VideoFile(name, options)), name) if loop else LiveInput(name, options)


def _generated_format(options: InputOptions) -> VideoFormat:
    size, rate = parse_size(options.size or GENERATED_SIZE), parse_rate(options.rate or GENERATED_RATE)
    check_size(*size, "--size")
    check_rate(rate, "--rate")
    return VideoFormat(*size, rate, options.scan or Scan.PROGRESSIVE, options.matrix or Matrix.UNKNOWN)


def _looped(video: VideoFile) -> Iterator[Picture]:
    start_s, index = 0.0, 0
    while True:
        for picture in video:
            yield replace(picture, time_s=start_s + picture.time_s, index=index)
            index += 1
        start_s += picture.time_s + picture.format.frame_s
