"""The mean VMAF of a file, or of a live link's last seconds."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from core.features.details import PROBES
from core.media.ignored import NOTHING_IGNORED, Ignored
from core.media.picture import Floats
from core.precise.levels.fit import LevelFit
from core.precise.pooling.measurements import Measurements
from core.precise.quality.vmaf.model import GROUP_FRAMES, shipped_model
from core.precise.quality.vmaf.sampling import DetailOffer, DetailSample
from core.precise.quality.vmaf.statistics import statistics
from core.results import notices
from core.results.reading import Measurement

MIN_FRAMES = 6
MAX_UNMATCHED = 1500  # pictures
MIN_OFFERED = 0.8  # of the pictures; the seconds that have no room for details are the busy ones
MIN_SEEN = 0.4  # of a frame's details
# Pictures count 2 to 3 s after they are shown. So that a step is followed within 10 s, those from before it go early.
FRESH_S, STEP = 7.0, 10.0
# A gain of 1 % is worth 2 points, and is also how well gain is measured. So one that is near to 1 is left as it is.
LEFT_GAIN, UNDONE_GAIN = 0.015, 0.03


@dataclass(frozen=True)
class VmafEstimate:
    measurement: Measurement
    score: float | None = None
    uncertainty: float | None = None


@dataclass(frozen=True)
class _Counted:
    time_s: float
    offered: bool | None  # whether its message had details; None from an older source
    sample: DetailSample | None
    bent: bool


@dataclass(frozen=True)
class _Group:
    """Neighbouring frames, which are enough for one score."""

    weight_s: float
    frames: int
    score: float
    strangeness: float


class VmafMeter:
    def __init__(self, *, live: bool) -> None:
        self._live = live
        self._recent: list[_Counted] = []
        self._unmatched: deque[_Counted] = deque(maxlen=MAX_UNMATCHED)
        self._overlay = NOTHING_IGNORED
        self._retired: list[_Group] = []  # of a file
        self._waiting: list[DetailSample] = []  # retired too, and too few for a group
        self._tally = np.zeros(4)  # of a file's retired pictures
        self._last_source_s = -math.inf

    def add(self, pictures: list[tuple[float, bool, DetailOffer]], measured: Measurements) -> None:
        """Settled pictures, each with its processed time and whether it matches."""
        shape, aim, levels = measured.shape(), measured.aim(), measured.levels.fit
        gain, bent = _gain_to_undo(levels), bool(levels and levels.curve)
        # The valid region leaves out the source's own bars too, and they count.
        region = shape.valid_region if notices.ADDED_BARS in shape.warnings else None
        for time_s, matched, offer in pictures:
            sample = offer.sample
            if sample and shape.geometry and sample.aim.serves(aim) and sample.source_s != self._last_source_s:
                self._last_source_s = sample.source_s  # a link may show a frame twice
                sample = replace(sample, seen=sample.seen / gain)
                sample = sample.within(region) if region else sample
            else:
                sample = None
            (self._recent if matched else self._unmatched).append(_Counted(time_s, offer.offered, sample, bent))

    def add_damage(self, start_s: float, end_s: float) -> None:
        """Pictures that did not match have turned out to be the right ones."""
        damaged = (each for each in self._unmatched if start_s - 1e-3 < each.time_s < end_s)
        self._recent = sorted([*self._recent, *damaged], key=lambda each: each.time_s)

    def retire(self, until_s: float, overlay: Ignored) -> None:
        self._overlay = overlay
        old = [each for each in self._recent if each.time_s <= until_s]
        self._recent = [each for each in self._recent if each.time_s > until_s]
        if not self._live:
            self._tally += _tally(old)
            self._waiting += self._samples(old)
            if whole := len(self._waiting) // GROUP_FRAMES * GROUP_FRAMES:
                self._retired += _groups(self._waiting[:whole])
                del self._waiting[:whole]

    def estimate(self) -> VmafEstimate:
        pictures, knowing, offered, bent = self._tally + _tally(self._recent)
        if offered < MIN_OFFERED * pictures:
            return VmafEstimate(Measurement.void("no_room" if knowing > pictures / 2 else "older_source"))
        groups = self._live_groups() if self._live else self._file_groups()
        if (frames := sum(group.frames for group in groups)) < MIN_FRAMES:
            return VmafEstimate(Measurement.void("acquiring"))
        weights, scores, strangeness = np.array([(g.weight_s, g.score, g.strangeness) for g in groups]).T
        score, strange = (float(np.average(each, weights=weights)) for each in (scores, strangeness))
        measurement = Measurement(uncertainty=strange, cause="unlike_fitted")
        if bent > pictures / 2:  # no one gain undoes a curve
            measurement = Measurement.void(notices.NONLINEAR_LEVELS.code)
        return VmafEstimate(measurement, score, shipped_model().uncertainty(score, frames, strange))

    def _samples(self, counted: Iterable[_Counted]) -> list[DetailSample]:
        """The overlay is taken out only now, so it also goes from the pictures that came before it was found."""
        clear = (each.sample.outside(self._overlay) for each in counted if each.sample)
        return [each for each in clear if np.isfinite(each.seen).mean() >= MIN_SEEN]

    def _file_groups(self) -> list[_Group]:
        return self._retired + _groups(self._waiting + self._samples(self._recent))

    def _live_groups(self) -> list[_Group]:
        fresh_s = max((each.time_s for each in self._recent), default=0) - FRESH_S
        old = self._samples(each for each in self._recent if each.time_s <= fresh_s)
        fresh = self._samples(each for each in self._recent if each.time_s > fresh_s)
        if min(len(old), len(fresh)) < MIN_FRAMES // 2:
            return _groups(old + fresh)
        before, since = _groups(old), _groups(fresh)
        stepped = abs(np.mean([each.score for each in before]) - np.mean([each.score for each in since])) > STEP
        return since if stepped and len(fresh) >= MIN_FRAMES else before + since


def _gain_to_undo(levels: LevelFit | None) -> float:
    if not (levels and (luma := levels.levels.y) and luma.gain > 0):
        return 1.0
    return 1 + (luma.gain - 1) * float(np.interp(abs(luma.gain - 1), (LEFT_GAIN, UNDONE_GAIN), (0, 1)))


def _tally(counted: list[_Counted]) -> Floats:
    """How many pictures there are, and how many of a source that knows details, with details, and under a curve."""
    rows = [(1, each.offered is not None, bool(each.offered), each.bent) for each in counted]
    return np.asarray(np.array(rows, float).reshape(-1, 4).sum(axis=0))


def _groups(samples: list[DetailSample]) -> list[_Group]:
    if not samples:
        return []
    parts = np.array_split(np.arange(len(samples)), max(round(len(samples) / GROUP_FRAMES), 1))
    sent, seen = np.full((2, len(parts), len(parts[0]), len(PROBES)), np.nan)
    weights_s, motion = np.zeros((2, len(parts), len(parts[0])))
    for group, part in enumerate(parts):
        for place, sample in enumerate(samples[at] for at in part):
            sent[group, place], seen[group, place] = sample.sent, sample.seen
            weights_s[group, place], motion[group, place] = sample.weight_s, sample.motion
    inputs = statistics(sent, seen, np.array([samples[part[0]].spacing for part in parts]))
    model = shipped_model()
    scores = np.average(model.scores(inputs, motion), weights=weights_s, axis=1)
    return list(map(_Group, weights_s.sum(axis=1), map(len, parts), scores, model.strangeness(inputs)))
