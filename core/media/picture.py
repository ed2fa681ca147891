"""Pictures as every algorithm sees them."""

from dataclasses import dataclass, field, replace
from enum import Flag
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.choices import Matrix, Scan
from core.media.quantisation import BLACK as BLACK
from core.media.quantisation import LEVELS, Quantisation
from core.media.quantisation import NEUTRAL_CHROMA as NEUTRAL_CHROMA
from core.media.quantisation import WHITE as WHITE

Plane = NDArray[np.uint8]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

MIN_SIDE = 64
MAX_SIDE = 4096
MAX_RATE = 120

# Codes of ITU-T H.273 that mean what another does: BT.601 and BT.2020 have BT.709's curve.
_SAME_TRANSFER, _SAME_PRIMARIES = {6: 1, 14: 1, 15: 1}, {7: 6}
ASPECT_SLACK = 0.005  # a container may round the displayed width to a pixel


class Captions(Flag):
    """Kinds of caption. The values are those of the protocol."""

    CEA_608 = 1
    CEA_708 = 2
    DVB_SUBTITLES = 4
    TELETEXT = 8
    OTHER = 16  # a track of text, or of another kind of bitmap


NO_CAPTIONS = Captions(0)


@dataclass(frozen=True)
class Tags:
    """What a video states about its display, which changes no measurement. None where it states nothing."""

    transfer: int | None = None  # by the codes of ITU-T H.273
    primaries: int | None = None
    pixel_aspect: Fraction | None = None
    full_range: bool = False  # as stored; a Picture's levels are limited all the same


@dataclass(frozen=True)
class VideoFormat:
    width: int
    height: int
    rate: Fraction  # nominal frames per second
    scan: Scan = Scan.PROGRESSIVE
    matrix: Matrix = Matrix.UNKNOWN
    hdr: bool = False
    tags: Tags = field(default=Tags(), compare=False)  # features do not carry them

    def __hash__(self) -> int:
        """Formats key caches that are asked about every frame, and a Fraction is slow to hash."""
        return hash((self.width, self.height))

    @property
    def interlaced(self) -> bool:
        return self.scan is not Scan.PROGRESSIVE

    @cached_property
    def frame_s(self) -> float:
        return float(1 / self.rate)

    @property
    def field_rows(self) -> tuple[slice, ...]:
        """The rows of each instant in a frame, earlier first: two fields, or the whole frame."""
        top, bottom = slice(0, None, 2), slice(1, None, 2)
        if not self.interlaced:
            return (slice(0, None, 1),)
        return (top, bottom) if self.scan is Scan.TOP_FIRST else (bottom, top)

    @property
    def instants_per_frame(self) -> int:
        return 2 if self.interlaced else 1

    @cached_property
    def instant_s(self) -> float:
        """The time from one field to the next, or from one progressive frame to the next."""
        return self.frame_s / self.instants_per_frame


def differing_tags(source: VideoFormat, processed: VideoFormat) -> list[str]:
    """The names of those that both videos state, and state differently."""

    def differ(one: int | None, other: int | None, same: dict[int, int]) -> bool:
        return one is not None and other is not None and same.get(one, one) != same.get(other, other)

    before, after = source.tags, processed.tags
    ratio = before.pixel_aspect / after.pixel_aspect if before.pixel_aspect and after.pixel_aspect else 1
    same_size = (source.width, source.height) == (processed.width, processed.height)
    found = {
        "transfer curves": differ(before.transfer, after.transfer, _SAME_TRANSFER),
        "colour primaries": differ(before.primaries, after.primaries, _SAME_PRIMARIES),
        "pixel aspects": same_size and abs(float(ratio) - 1) > ASPECT_SLACK,
    }
    return [name for name, differs in found.items() if differs]


@dataclass(frozen=True)
class Picture:
    """One frame in 8-bit limited-range levels. Planes may be views of a decoder's memory: never write to them."""

    y: Plane
    cb: Plane | None  # at any subsampling; None for grey video
    cr: Plane | None
    time_s: float  # presentation time from the input's first frame; always rises
    index: int  # frames decoded before this one
    format: VideoFormat
    damaged: bool = False  # since the picture before, data was lost or could not be decoded
    captions: Captions = NO_CAPTIONS  # those that have carried text since the picture before
    quantisation: Quantisation = LEVELS  # another only from `VideoFile.as_stored`; over 8 bits, planes are uint16

    @property
    def planes(self) -> tuple[Plane, ...]:
        return (self.y,) if self.cb is None or self.cr is None else (self.y, self.cb, self.cr)

    def requantised(self, wanted: Quantisation) -> "Picture":
        if wanted == self.quantisation:
            return self
        y, *colour = (
            wanted.stored(plane, *self.quantisation.scale(chroma=at > 0), chroma=at > 0)
            for at, plane in enumerate(self.planes)
        )
        cb, cr = colour or (None, None)
        return replace(self, y=y, cb=cb, cr=cr, quantisation=wanted)
