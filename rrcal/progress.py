"""Telling a caller how far a file has been read."""

from collections.abc import Callable, Iterator

from core.media.picture import Picture
from core.media.samples import Samples
from video_io.files.reader import VideoFile

Progress = Callable[[int, int | None], None]  # frames done, and frames in all if that is known


def reported(video: VideoFile, progress: Progress | None) -> Iterator[Picture]:
    for picture in video:
        if progress:
            progress(picture.index + 1, video.frame_count)
        yield picture


def reported_with_sound(video: VideoFile, progress: Progress | None) -> Iterator[Picture | Samples]:
    for item in video.with_sound():
        if progress and isinstance(item, Picture):
            progress(item.index + 1, video.frame_count)
        yield item
