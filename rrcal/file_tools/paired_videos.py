"""Two videos read side by side, with all their bits, and corrected."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from core.choices import Deinterlacer, Scan
from core.full_reference.pairing import FramePair, Planes, Shown, frame_for_frame, paired_frames
from core.full_reference.resampling import subsampling
from core.media.picture import Picture, VideoFormat
from core.media.quantisation import LEVELS, Quantisation
from core.results.result import Geometry, Levels, Region
from rrcal.file_tools.correcting import on_chroma_grid
from rrcal.file_tools.deinterlacing import deinterlaced, field_rate
from rrcal.progress import Progress
from video_io.decode.planes import bicubic
from video_io.files.reader import VideoFile

Watcher = Callable[[Picture], object]


@dataclass(frozen=True)
class Correction:
    shown: Shown
    region: Region  # in source pixels
    geometry: Geometry = field(default_factory=Geometry)
    levels: Levels = field(default_factory=Levels)


@dataclass(frozen=True)
class PairedVideos:
    source: VideoFile
    processed: VideoFile
    deinterlacer: Deinterlacer | None = None
    size: tuple[int, int] | None = None  # the width and height that the source's whole picture is brought to
    progress: Progress | None = None

    @property
    def formats(self) -> tuple[VideoFormat, VideoFormat]:
        source, processed = self.source.format, self.processed.format
        return (field_rate(source), field_rate(processed)) if self.deinterlacer else (source, processed)

    @property
    def quantisation(self) -> Quantisation:
        """The greater depth, and the source's range."""
        source = self.source.quantisation
        return replace(source, bits=max(source.bits, self.processed.quantisation.bits))

    def in_levels(self, shown: Shown, geometry: Geometry) -> Iterator[FramePair]:
        """Whole pictures on the source's grid, in 8-bit levels."""
        source, processed = self._pictures(self.source), self._pictures(self.processed)
        return _paired(source, processed, self.formats[0], shown, geometry, LEVELS)

    def as_given(self) -> Iterator[FramePair]:
        """Frame n beside frame n, as a tool that knows of no delay has them."""
        format = self.source.format
        if self.size:
            format = replace(format, width=self.size[0], height=self.size[1], scan=Scan.PROGRESSIVE)
        source, processed = self.source.as_stored(), self._reported(self.processed.as_stored())
        return _paired(source, processed, format, frame_for_frame(format), Geometry(), self.quantisation)

    def corrected(self, correction: Correction, watcher: Watcher | None = None) -> Iterator[FramePair]:
        """`watcher` sees each processed picture before any correction."""
        format, region = self.formats[0], self.scored_region(correction.region)
        source, processed = self._pictures(self.source), self._pictures(self.processed, watcher)
        direct = correction.geometry == Geometry()  # so that each video is resized only once
        if direct and self.size:
            format = replace(format, width=self.size[0], height=self.size[1])
        for pair in _paired(source, processed, format, correction.shown, correction.geometry, self.quantisation):
            pair = pair.cropped(region) if direct else _resized(pair.cropped(correction.region), region)
            yield pair.levelled(correction.levels)

    def scored_region(self, region: Region) -> Region:
        """A region of the source, at the size that is scored."""
        if not self.size:
            return region
        (width, height), source = self.size, self.source.format
        top, bottom = (round(edge * height / source.height) for edge in (region.top, region.bottom))
        left, right = (round(edge * width / source.width) for edge in (region.left, region.right))
        scaled = Region(top=top, left=left, bottom=bottom, right=right)
        return scaled if (scaled.width, scaled.height) == self.size else on_chroma_grid(scaled)

    def _pictures(self, video: VideoFile, watcher: Watcher | None = None) -> Iterator[Picture]:
        pictures = self._reported(video.as_stored()) if video is self.processed else video.as_stored()
        for picture in deinterlaced(pictures, video.format, self.deinterlacer) if self.deinterlacer else pictures:
            if watcher:
                watcher(picture)
            yield picture

    def _reported(self, pictures: Iterable[Picture]) -> Iterator[Picture]:
        for picture in pictures:
            if self.progress:
                self.progress(picture.index + 1, self.processed.frame_count)
            yield picture


def _paired(
    source: Iterable[Picture],
    processed: Iterable[Picture],
    format: VideoFormat,
    shown: Shown,
    geometry: Geometry,
    quantisation: Quantisation,
) -> Iterator[FramePair]:
    def alike(pictures: Iterable[Picture]) -> Iterator[Picture]:
        return (picture.requantised(quantisation) for picture in pictures)

    resize = partial(bicubic, bits=quantisation.bits)
    return paired_frames(alike(source), alike(processed), format, shown, geometry, resize)


def _resized(pair: FramePair, like: Region) -> FramePair:
    def resize(planes: Planes) -> Planes:
        steps = (subsampling(plane, planes[0].shape) for plane in planes)
        shapes = [(-(-like.height // down), -(-like.width // across)) for down, across in steps]
        return tuple(bicubic(*each, pair.quantisation.bits) for each in zip(planes, shapes, strict=True))

    if pair.source[0].shape == (like.height, like.width):
        return pair
    return replace(pair, source=resize(pair.source), processed=resize(pair.processed))
