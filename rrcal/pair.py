"""A source file and the processed file made from it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from core.errors import InputError
from core.media.picture import Picture
from core.media.samples import Samples
from rrcal.advice import for_one_of_two
from rrcal.feature_files import is_feature_file
from video_io.files.reader import VideoFile
from video_io.inputs.options import InputOptions


class EndFile(VideoFile):
    """The video at one end of a link, source or processed. Its errors and warnings name that end's flags."""

    def __init__(self, end: str, path: Path, options: InputOptions | None) -> None:
        self._end = end
        with self._rewording():
            super().__init__(path, options)

    def __iter__(self) -> Iterator[Picture]:
        with self._rewording():
            yield from super().__iter__()

    def with_sound(self) -> Iterator[Picture | Samples]:
        with self._rewording():
            yield from super().with_sound()

    @contextmanager
    def _rewording(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(for_one_of_two(str(error), self._end)) from None
        for at, notice in enumerate(self.warnings):
            self.warnings[at] = notice.model_copy(update={"message": for_one_of_two(notice.message, self._end)})


@dataclass(frozen=True)
class Pair:
    source: Path
    processed: Path
    source_options: InputOptions | None = None
    processed_options: InputOptions | None = None

    @property
    def paths(self) -> tuple[Path, Path]:
        return self.source, self.processed

    def videos(self) -> tuple[VideoFile, VideoFile]:
        if is_feature_file(self.source):
            raise InputError(f"{self.source} holds only features, and this needs every pixel. Give the source video.")
        source = EndFile("source", self.source, self.source_options)
        return source, EndFile("processed", self.processed, self.processed_options)
