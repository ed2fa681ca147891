"""What HLS playlists and DASH manifests have in common: their renditions, their segments and their limits."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from urllib.parse import urljoin

from core.errors import InputError
from video_io.inputs.location import Location
from video_io.inputs.transports.cues import Cue
from video_io.inputs.transports.http import Resource

MANIFEST_BYTES = 16 << 20
MOST_SEGMENTS = 100_000  # in a whole manifest, as is the next
URL_CHARACTERS, LONGEST_URL = 32 << 20, 16 << 10
FETCH_LENGTHS = 3  # a segment may take so many times its length
DOLBY_VISION = ("dvh1", "dvhe", "dva1", "dvav", "dav1")
NAMED_RENDITIONS = 20  # in a message


@dataclass(frozen=True)
class Segment:
    """Or a part of one, in low-latency HLS."""

    place: tuple[float, ...]  # rises from each segment to the next
    resource: Resource
    duration_s: float
    header: Resource | None = None  # of fragmented MP4
    cipher: tuple[Resource, int] | None = None  # the key and the first vector of AES-128
    shift_s: float | None = None  # as in Chunk
    independent: bool = True  # a decoder can begin here
    discontinuous: bool = field(default=False, compare=False)  # its timestamps need not follow the last one's
    cues: tuple[Cue, ...] = field(default=(), compare=False)
    due_s: float = field(default=0.0, compare=False)  # time.monotonic() at which a timetable says that it exists

    @property
    def within_s(self) -> float:
        return FETCH_LENGTHS * self.duration_s


@dataclass(frozen=True)
class Listing:
    segments: tuple[Segment, ...]
    finished: bool = False
    scheduled: bool = False  # it is a timetable, so its last segments do not exist yet
    clock_uncertainty_s: float = 0.0  # how far out a timetable's times may be
    awaits_next: bool = False  # the server holds the next request until it has more


class ManifestBudget:
    """What one reading of a manifest may still expand to. A few bytes of template can stand for gigabytes."""

    def __init__(self, location: Location) -> None:
        self.segments_left, self._characters_left, self._location = MOST_SEGMENTS, URL_CHARACTERS, location

    def check(self, count: int, most: int, things: str) -> None:
        if count > most:
            raise InputError(f"{self._location} has a manifest with over {most:,} {things}, which is the limit.")

    def spend_segments(self, count: int) -> None:
        self.segments_left -= count
        self.check(MOST_SEGMENTS - self.segments_left, MOST_SEGMENTS, "segments")

    def url(self, base: str, reference: str) -> str:
        self._characters_left -= (length := len(base) + len(reference))
        self.check(length, LONGEST_URL, "characters in one URL")
        self.check(URL_CHARACTERS - self._characters_left, URL_CHARACTERS, "characters of URLs")
        return urljoin(base, reference.strip())


class Rendition(NamedTuple):
    """Each size is 0 where the master does not state it."""

    width: int
    height: int
    bandwidth: int
    codecs: str = ""
    hdr: bool = False

    @property
    def preference(self) -> tuple[bool, bool, int, int]:
        """Without its own decoder Dolby Vision has wrong colours, and HDR has levels that no SDR source has."""
        return not any(name in self.codecs for name in DOLBY_VISION), not self.hdr, self.height, self.bandwidth


def named(renditions: Sequence[Rendition]) -> dict[str, int]:
    """The index of each, by its size. Those of one size go by rank, since some packagers keep changing bit rates."""
    names, counts = {}, Counter[str]()
    for index, one in sorted(enumerate(renditions), key=lambda pair: pair[1].preference, reverse=True):
        size = f"{one.width}x{one.height}" if one.width and one.height else "unsized"
        counts[size] += 1
        names[size if counts[size] == 1 else f"{size}-{counts[size]}"] = index
    return names


def chosen(renditions: Sequence[Rendition], name: str | None, location: Location) -> int:
    """The index of the one with that name, or else of the best."""
    names = named(renditions)
    if name is not None and name not in names:
        mend = f"It has {', '.join([*names][:NAMED_RENDITIONS])}." if names else "It lists none."
        raise InputError(f"{location} has no rendition {name}. {mend}")
    return names[name or next(iter(names))]


def described(renditions: Sequence[Rendition], index: int) -> str:
    height, bandwidth = renditions[index].height, renditions[index].bandwidth
    sizes = [f"{height} lines"] * bool(height) + [f"{bandwidth // 1000} kbit/s"] * bool(bandwidth)
    return ", ".join([f"rendition {index + 1} of {len(renditions)}", *sizes])
