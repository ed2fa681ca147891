"""Pictures as every algorithm sees them."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.choices import Matrix, Scan

Plane = NDArray[np.uint8]
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

BLACK = 16
WHITE = 235
NEUTRAL_CHROMA = 128

MIN_SIDE = 64
MAX_SIDE = 4096
MAX_RATE = 120


@dataclass(frozen=True)
class VideoFormat:
    width: int
    height: int
    rate: Fraction  # nominal frames per second
    scan: Scan = Scan.PROGRESSIVE
    matrix: Matrix = Matrix.UNKNOWN
    hdr: bool = False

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
