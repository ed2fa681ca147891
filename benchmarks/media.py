"""The videos that the speed benchmark reads. Each is made once, and kept under build/."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, cycle, islice, product, takewhile
from pathlib import Path

import av
import cv2
import numpy as np

from core.choices import Scan
from core.media.picture import BLACK, WHITE, Picture
from core.results.result import Geometry, Level
from rrcal.lab import programme
from rrcal.lab.playout import impair
from rrcal.output import new_file
from tests.support.footage import CLIPS, clip_path, woven
from video_io.encode.video import LOSSLESS_MUXERS, Coding, VideoWriter, h264, mpeg2
from video_io.files.reader import VideoFile

MUXERS = {**LOSSLESS_MUXERS, ".mp4": "mp4", ".ts": "mpegts"}
FOLDER = Path(__file__).parents[1] / "build" / "bench"
FAULTS = Geometry(shift_x=4, shift_y=-2, scale_x=1.02, scale_y=1.02), Level(gain=0.9, offset=6), Level(gain=1, offset=0)
LIP_SYNC_MS = 20
GRAIN_LEVELS, GRAINS = 4, 7


@dataclass(frozen=True)
class Codings:
    source: Coding
    processed: Coding


LIGHT = Codings(h264(20), h264(26))
HEAVY = Codings(*(Coding("libx264", {"b": rate, "preset": "superfast"}, "yuv420p") for rate in ("25M", "15M")))
BROADCAST_SD = Codings(mpeg2(2), mpeg2(6))  # H.264 cannot hold 486i


def real_footage(video):
    """2,008 pictures that do not repeat: the test clips forwards and backwards, and then both as negatives.

    A mirrored copy would not do, since a link may mirror.
    """
    sizes = (video.width, video.height), *2 * [(video.width // 2, video.height // 2)]
    clips = list(chain.from_iterable(VideoFile(clip_path(name)) for name in CLIPS))
    for negative, direction in product((False, True), (1, -1)):
        for picture in clips[::direction]:
            luma = cv2.subtract(BLACK + WHITE, picture.y) if negative else picture.y
            planes = zip((luma, picture.cb, picture.cr), sizes, strict=True)
            yield Picture(*(cv2.resize(plane, size) for plane, size in planes), 0, 0, video)


def grainy_footage(video):
    """The same with film grain, which gives an encoder something to spend a high rate on."""
    grains = np.random.default_rng(1).normal(0, GRAIN_LEVELS, (GRAINS, video.height, video.width)).astype(np.int8)
    for picture, grain in zip(real_footage(video), cycle(grains)):
        yield replace(picture, y=cv2.add(picture.y, grain, dtype=cv2.CV_8U))


def stored(name, video, pictures, coding=None):
    path = FOLDER / name
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        with new_file(path, False, []) as scratch, VideoWriter(scratch, video, coding, MUXERS[path.suffix]) as writer:
            for index, picture in enumerate(pictures):
                writer.write(replace(picture, time_s=index * video.frame_s))
    return path


def pair(name, video, reel, frames, delay_frames, codings=LIGHT):
    """A source with stereo sound, and the same delayed, moved, scaled, dimmed and coded harder, with its sound late.

    `reel` gives the pictures anew.
    """
    instants = replace(video, scan=Scan.PROGRESSIVE, rate=video.rate * video.instants_per_frame)
    source = islice(_frames(reel(instants), video), delay_frames, delay_frames + frames)
    # Impaired before it is woven, since scaling a woven frame blends its two fields.
    processed = islice(_frames((impair(picture, *FAULTS) for picture in reel(instants)), video), frames)
    ends = (
        (f"{name}-in", source, codings.source, 1 + delay_frames * video.frame_s),
        (f"{name}-out", processed, codings.processed, 1 - LIP_SYNC_MS / 1000),
    )
    for stem, pictures, coding, sound_from_s in ends:
        if not (path := FOLDER / f"{stem}.mp4").exists():
            silent = stored(f"{stem}-silent.mp4", video, pictures, coding)
            _add_sound(silent, path, _sound(sound_from_s, frames * video.frame_s))
            silent.unlink()
    return tuple(FOLDER / f"{end[0]}.mp4" for end in ends)


def _frames(pictures, video):
    if not video.interlaced:
        return pictures
    return (woven(fields, video.scan)[0] for fields in zip(pictures, pictures, strict=False))


def _sound(start_s, length_s):
    blocks = takewhile(lambda block: block.time_s < start_s + length_s, programme.soundtrack(seed=1))
    return np.hstack([block.values for block in blocks])[:, round(start_s * programme.RATE) :]


def _add_sound(silent, path, values):
    with (
        new_file(path, False, []) as scratch,
        av.open(silent) as source,
        av.open(scratch, "w", format=MUXERS[path.suffix]) as output,
    ):
        video = output.add_stream_from_template(source.streams.video[0])
        sound, given = output.add_stream("aac", programme.RATE, layout="stereo"), 0
        for packet in filter(lambda packet: packet.size, source.demux()):
            if given < (due := min(round((packet.dts * packet.time_base + 0.1) * programme.RATE), values.shape[1])):
                frame = av.AudioFrame.from_ndarray(values[:, given:due].copy(), "fltp", "stereo")
                frame.rate, frame.time_base, frame.pts = programme.RATE, Fraction(1, programme.RATE), given
                output.mux(sound.encode(frame))
                given = due
            packet.stream = video
            output.mux(packet)
        output.mux(sound.encode(None))
