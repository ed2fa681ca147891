"""Which records are old enough to delete.

A wall clock that is two months ahead looks just like two months of absence. So a record ages only while the agent runs,
which bounds the disk all the same, and goes only once the wall clock also says that it is old. Times are Unix ms.
"""

import logging
import math
import os
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pydantic import TypeAdapter

log = logging.getLogger(__name__)

FILE_NAME = "uptime.json"
SAME_RUN_MS = 300_000  # a shorter absence, or step of the clock, counts as running
SAVE_EVERY_MS = 60_000
TELL_EVERY_S = 3600.0
FOR_EVER_MS = 2**62
_EPOCH, _MILLISECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)
_SPANS = TypeAdapter(list[tuple[int, int]])


def to_ms(time: datetime) -> int:
    """A time with no zone is taken as UTC."""
    return ((time if time.tzinfo else time.replace(tzinfo=UTC)) - _EPOCH) // _MILLISECOND


def from_ms(time_ms: int) -> datetime:
    return _EPOCH + time_ms * _MILLISECOND


@dataclass(frozen=True)
class Expired:
    """Ranges of time, each without its end, whose records are to go."""

    ranges: tuple[tuple[int, int], ...] = ()

    @classmethod
    def before(cls, time: datetime) -> "Expired":
        return cls(((-FOR_EVER_MS, to_ms(time)),))

    def __contains__(self, time_ms: int) -> bool:
        return any(start_ms <= time_ms < end_ms for start_ms, end_ms in self.ranges)


class Uptime:
    """The spans of the wall clock in which agents ran on this folder, in the order of their running."""

    def __init__(self, data_dir: Path, last_stored: datetime | None) -> None:
        """Without a record of its own, it takes the agent to have run all the time until `last_stored`."""
        self._path, self._saved_ms = data_dir / FILE_NAME, -FOR_EVER_MS
        self._spans = [(-FOR_EVER_MS, to_ms(last_stored))] if last_stored and not self._path.exists() else []
        with suppress(OSError, ValueError):
            self._spans = _SPANS.validate_json(self._path.read_bytes())

    def note(self, now: datetime) -> None:
        """Call it every few seconds."""
        now_ms = to_ms(now)
        if self._spans and abs(now_ms - self._spans[-1][1]) <= SAME_RUN_MS:
            self._spans[-1] = self._spans[-1][0], max(self._spans[-1][1], now_ms)
        else:
            if self._spans:
                leap = timedelta(seconds=round((now_ms - self._spans[-1][1]) / 1000))
                words = "The clock reads %s %s than when the agent last looked. No record expires on that account."
                log.warning(words, abs(leap), "later" if leap > timedelta() else "earlier")
            self._spans.append((now_ms, now_ms))
        if abs(now_ms - self._saved_ms) >= SAVE_EVERY_MS:
            self._saved_ms = now_ms
            self._save()

    def expired(self, retention: timedelta) -> Expired:
        """As of the last `note`."""
        retention_ms = left_ms = retention // _MILLISECOND
        kept = [(self._spans[-1][1] - retention_ms, FOR_EVER_MS)]
        for start_ms, end_ms in reversed(self._spans):
            # Records from just before a span was first noted, or after it was last saved, belong to it.
            reached = end_ms - start_ms >= left_ms
            kept.append((end_ms - left_ms if reached else start_ms - SAME_RUN_MS, end_ms + SAME_RUN_MS))
            if reached:
                return Expired(_between(kept))
            left_ms -= end_ms - start_ms
        return Expired()

    def _save(self) -> None:
        scratch = self._path.with_suffix(".part")
        with suppress(OSError):  # the next start then counts less time, and so deletes less
            with open(scratch, "wb", opener=lambda name, flags: os.open(name, flags | os.O_NOFOLLOW, 0o600)) as file:
                file.write(_SPANS.dump_json(self._spans))
            scratch.replace(self._path)


def _between(kept: list[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    gaps, reached_ms = [], -FOR_EVER_MS
    for start_ms, end_ms in sorted(kept):
        if start_ms > reached_ms:
            gaps.append((reached_ms, start_ms))
        reached_ms = max(reached_ms, end_ms)
    return tuple(gaps)


class DeletionLog:
    """Logs what was deleted: the first at once, and then a sum every hour."""

    def __init__(self, why: str) -> None:
        self._why, self._told_s = why, -math.inf
        self._counts: Counter[str] = Counter()

    def add(self, **counts: int) -> None:
        self._counts += Counter(counts)
        if time.monotonic() - self._told_s >= TELL_EVERY_S:
            self.tell()

    def tell(self) -> None:
        if self._counts:
            counts, self._counts, self._told_s = self._counts, Counter(), time.monotonic()
            log.info("Deleted %s %s.", " and ".join(f"{count:,} {what}" for what, count in counts.items()), self._why)
