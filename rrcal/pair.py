"""A source file and the processed file made from it, with messages that name each end's own flags."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path

from core.errors import InputError
from core.media.picture import Picture, differing_tags
from core.media.samples import Samples
from core.results.result import Notice
from rrcal.feature_files import is_feature_file, wire_bytes
from video_io.files.reader import VideoFile
from video_io.inputs.options import InputOptions

_NAMES = "|".join(field.name.replace("_", "-") for field in fields(InputOptions))
_INPUT_FLAG = re.compile(rf"(?<!\S)--({_NAMES})(?![\w-])")


class EndFile(VideoFile):
    """The video at one end of a link, source or processed. Its errors and warnings name that end's flags."""

    def __init__(self, end: str, path: Path, options: InputOptions | None) -> None:
        self._end = end
        with self._rewording():
            super().__init__(path, options)

    def features(self) -> Iterator[bytes]:
        """What a source agent would send of it."""
        return wire_bytes(self.with_sound())

    def _read(self, *, with_sound: bool, as_stored: bool = False) -> Iterator[Picture | Samples]:
        with self._rewording():
            yield from super()._read(with_sound=with_sound, as_stored=as_stored)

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
    shared_source: EndFile | None = None  # already open, where several pairs have one source

    @property
    def paths(self) -> tuple[Path, Path]:
        return self.source, self.processed

    def videos(self) -> tuple[VideoFile, VideoFile]:
        check_has_pixels(self.source)
        source = self.shared_source or EndFile("source", self.source, self.source_options)
        return source, EndFile("processed", self.processed, self.processed_options)


def check_has_pixels(source: Path) -> None:
    if is_feature_file(source):
        raise InputError(f"{source} holds only features, and this needs every pixel. Give the source video.")


def warnings_of(source: VideoFile, processed: VideoFile) -> list[Notice]:
    """Those of each video so far, and of the two together."""
    found = [*source.warnings, *processed.warnings]
    if names := differing_tags(source.format, processed.format):
        words = f"The two videos state different {' and '.join(names)}, so they will not be shown alike."
        found.append(Notice(code="tags_differ", message=f"{words} Check the tags along the link."))
    return found


def for_one_of_two(words: str, end: str) -> str:
    """For a command that reads two videos. `end` is source or processed."""
    return _INPUT_FLAG.sub(rf"--{end}-\1", words)


def for_no_options(words: str) -> str:
    """For a command that takes no input options: other advice in place of the sentences that name one."""
    sentences = re.split(r"(?<=\.) ", words)
    kept = [sentence for sentence in sentences if not _INPUT_FLAG.search(sentence)]
    return words if kept == sentences else " ".join([*kept, "Convert it to a file that states its own format."])
