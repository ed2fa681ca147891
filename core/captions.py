"""Which captions each end carries, and whether the link has lost them."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from core.features.batch import FeatureBatch
from core.media.picture import Captions, Picture
from core.results.notices import CAPTIONS_LOST
from core.results.reading import Measurement, Part, Reading
from core.results.result import CaptionKind, CarriedCaptions, FileResult, Status

RECENT_S = 30.0  # a live end carries what it has carried this lately, since people pause
RETIMED_S = 6.0  # a link may move captions this far against the pictures, either way
LOST_S = 2.0  # from the first missing caption to the last, so that one alone is no fault
EDGE_S = 1.0  # of a file, where a cut may have taken a caption
EXPECTED = ~Captions.OTHER  # a text track will do at the output, but transcoders leave them out as a rule


class _Sent(NamedTuple):
    """A message of the source that had captions."""

    start_s: float
    end_s: float
    captions: Captions


class CaptionWatch:
    """Any kind at the output will do, since links convert one to another."""

    def __init__(self, keep_s: float, *, live: bool) -> None:
        self._live = live
        self._sent: deque[_Sent] = deque(maxlen=round(2 * keep_s) if live else None)
        self._source_s: float | None = None  # how far the source has said what it carries
        self._seen_s: dict[Captions, float] = {}  # when the output last carried each kind
        self._first_s: float | None = None
        self._picture_s = 0.0
        self._lag_s: float | None = None
        self._excused_s = -math.inf  # until then the output had captions, or was not known to show the source
        self._ever_lost = False

    def add_features(self, batch: FeatureBatch) -> None:
        self._source_s = None if batch.captions is None else batch.end_s
        if batch.captions:
            self._sent.append(_Sent(batch.start_s, batch.end_s, batch.captions))

    def add_picture(self, picture: Picture) -> None:
        self._picture_s = picture.time_s
        if self._first_s is None:
            self._first_s = self._excused_s = picture.time_s
        if picture.captions:
            self._seen_s |= dict.fromkeys(picture.captions, picture.time_s)
            self._excused_s = picture.time_s

    def restart_video(self) -> None:
        self._seen_s, self._first_s, self._lag_s = {}, None, None

    def update(self, reading: Reading) -> Reading:
        if match := reading.match:
            self._lag_s = match.processed_s - match.source_s
        elif reading.result.status is not Status.STILL:
            self._excused_s = self._picture_s
        lost, source, result = self._lost(), None, reading.result
        self._ever_lost |= lost
        if (source_s := self._source_s) is not None:
            source_s = source_s if self._lag_s is None else min(source_s, self._picture_s - self._lag_s)
            source = _names([sent.captions for sent in self._sent if 0 <= source_s - sent.start_s < RECENT_S])
        output = [kind for kind, seen_s in self._seen_s.items() if self._picture_s - seen_s < RECENT_S]
        if lost:
            self._seen_s, output, result = {} if self._live else self._seen_s, [], result.warned(CAPTIONS_LOST)
            reading = reading.resting_on({Part.CAPTIONS: Measurement((self._picture_s - RETIMED_S, self._picture_s))})
        carried = CarriedCaptions(source=source, output=_names(output))
        return replace(reading, result=result.model_copy(update={"captions": carried}))

    def summary(self, result: FileResult) -> FileResult:
        lag_s = result.delay.ms / 1000 if result.delay else 0.0
        first_s, last_s = (self._first_s or 0.0) + EDGE_S - lag_s, self._picture_s - EDGE_S - lag_s
        due = any(sent.captions & EXPECTED and first_s < sent.end_s and sent.start_s < last_s for sent in self._sent)
        if self._ever_lost or (due and not self._seen_s and result.status is not Status.MISMATCH):
            result = result.warned(CAPTIONS_LOST)
        source = None if self._source_s is None else _names([sent.captions for sent in self._sent])
        return result.model_copy(update={"captions": CarriedCaptions(source=source, output=_names([*self._seen_s]))})

    def _lost(self) -> bool:
        if self._lag_s is None or self._source_s is None:
            return False
        since_s, now_s = self._excused_s + RETIMED_S - self._lag_s, self._picture_s - self._lag_s
        missing_s = [sent.start_s for sent in self._sent if sent.captions & EXPECTED and since_s < sent.start_s < now_s]
        return bool(missing_s) and missing_s[0] < min(now_s - RETIMED_S, missing_s[-1] - LOST_S)


def _names(carried: list[Captions]) -> tuple[CaptionKind, ...]:
    return tuple(name for name in CaptionKind if any(Captions[name.name] in each for each in carried))
