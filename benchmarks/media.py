"""The videos that the speed benchmark reads. Each is made once, and kept under build/."""

from dataclasses import replace
from itertools import chain, islice, product
from pathlib import Path

import cv2

from core.choices import Scan
from core.picture import Picture
from core.result import Geometry, Level
from rrcal.lab.impair import impair
from rrcal.output import new_file
from tests.support.footage import CLIPS, clip_path, woven
from video_io.reader import VideoFile
from video_io.writer import VideoWriter, h264, mpeg2

FOLDER = Path(__file__).parents[1] / "build" / "bench"
FAULTS = Geometry(shift_x=4, shift_y=-2, scale_x=1.02, scale_y=1.02), Level(gain=0.9, offset=6), Level(gain=1, offset=0)


def real_footage(video):
    """2,008 pictures that do not repeat: the test clips, mirrored each of four ways."""
    sizes = (video.width, video.height), *2 * [(video.width // 2, video.height // 2)]
    for down, across in product((1, -1), repeat=2):
        for picture in chain.from_iterable(VideoFile(clip_path(name)) for name in CLIPS):
            planes = zip((picture.y, picture.cb, picture.cr), sizes, strict=True)
            yield Picture(*(cv2.resize(plane[::down, ::across], size) for plane, size in planes), 0, 0, video)


def stored(name, video, pictures, coding=None):
    path = FOLDER / name
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        with new_file(path, False, []) as scratch, VideoWriter(scratch, video, coding) as writer:
            for index, picture in enumerate(pictures):
                writer.write(replace(picture, time_s=index * video.frame_s))
    return path


def pair(name, video, reel, frames, delay_frames):
    """A source, and the same delayed, moved, scaled, dimmed and coded harder. `reel` gives the pictures anew."""
    instants = replace(video, scan=Scan.PROGRESSIVE, rate=video.rate * video.instants_per_frame)
    source = islice(_frames(reel(instants), video), delay_frames, delay_frames + frames)
    # Impaired before it is woven, since scaling a woven frame blends its two fields.
    processed = islice(_frames((impair(picture, *FAULTS) for picture in reel(instants)), video), frames)
    fine, coarse = (mpeg2(2), mpeg2(6)) if video.interlaced else (h264(20), h264(26))  # H.264 cannot hold 486i
    return stored(f"{name}-in.mp4", video, source, fine), stored(f"{name}-out.mp4", video, processed, coarse)


def _frames(pictures, video):
    if not video.interlaced:
        return pictures
    return (woven(fields, video.scan)[0] for fields in zip(pictures, pictures, strict=False))
