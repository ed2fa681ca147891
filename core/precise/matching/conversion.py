"""How a link converts the frame rate, where that is more than repeating or dropping the odd frame."""

import math

import numpy as np

from core.media.picture import Floats
from core.precise.matching.following import Following
from core.precise.matching.window import Recent
from core.results import notices
from core.results.result import Notice

REMEMBERED_S = 30.0
MIN_ROWS = 20
CLEAR_CHANGE = 30.0  # between two source pictures, over what their best blend leaves: its share is then good to 0.1
LEAST_SHARE = 0.15
# An encoder trails a fade or a dissolve, and its pictures then lie between the source's too.
FADE = 0.5  # the share of a picture's change that is a change of its mean
LONGEST_DISSOLVE_S = 2
# Of the rows. Pulldown that is taken for progressive mixes two frames in five, where a blend would mix four.
HABIT, WOVEN_ROWS = 0.25, 0.6
# Of the line's way between pictures. An encoder also smears pictures together, but pays no heed to the line.
INTERPOLATES, MAY_BLEND = 0.7, 0.4
PULLDOWN_FIELDS, PULLDOWN_FRAMES = 2.5, 1.25  # for each frame of film


class Conversion:
    def __init__(self) -> None:
        self._shares, self._copies = Recent(REMEMBERED_S), Recent(REMEMBERED_S)
        self._followed, self._due = Recent(REMEMBERED_S), Recent(REMEMBERED_S)
        self._interpolates = False
        self.notice: Notice | None = None

    def shown_s(self, found: Following) -> Floats:
        """By row: the source time that it shows.

        A link that repeats pictures shows each from its first row on. One that blends or interpolates comes up to
        each over several rows, so its line is placed by where they all lie between the source's pictures.
        """
        if not self._interpolates:
            return found.source_s
        places, clarity = places_between(found)
        off_line = _mean_by_line(places - _line_places(found), np.minimum(clarity, CLEAR_CHANGE), found)
        return found.line_s + off_line * found.slots.period_s

    def add(self, found: Following) -> None:
        self.notice, self._interpolates = None, False
        source_frame_s, video = found.slots.frame_s / found.output.speed, found.output.format
        source_instant_s = found.slots.period_s / found.output.speed
        # A deinterlacer that makes a frame of each field draws on its neighbours, but converts no rate.
        periods_s = (source_frame_s, video.frame_s), (source_instant_s, video.instant_s)
        if any(math.isclose(*pair, rel_tol=1e-4) for pair in periods_s):
            return
        places, clarity = places_between(found)
        followed = self._share_followed(found, places, clarity)
        self._interpolates = followed > INTERPOLATES
        self._shares.revise(found.output.times_s, 0.5 - np.abs(np.abs(places) - 0.5), clarity > CLEAR_CHANGE)
        had_copy = found.pictures.after > found.pictures.first + 1
        self._copies.revise(found.output.times_s, 1.0 * had_copy, found.margins.min(axis=1) > 0)
        shares, copies = self._shares.values, self._copies.values
        fields_per_frame = found.slots.period_s / video.instant_s
        if len(copies) >= MIN_ROWS and copies.mean() > HABIT and _is(1 / fields_per_frame, PULLDOWN_FIELDS):
            self.notice = notices.PULLDOWN
        elif followed > MAY_BLEND and (blended := self._blended_share()) > HABIT:
            woven = blended < WOVEN_ROWS and _is(source_frame_s / video.frame_s, PULLDOWN_FRAMES)
            self.notice = notices.PULLDOWN if woven else notices.BLENDED_FRAMES
        elif len(shares) >= MIN_ROWS and _is(fields_per_frame, PULLDOWN_FIELDS):
            self.notice = notices.PULLDOWN

    def _share_followed(self, found: Following, places: Floats, clarity: Floats) -> float:
        """How far rows move between the source's pictures as their line does: 0 for repeats, and 1 for blends."""
        times_s, weights = found.output.times_s, np.minimum(clarity, CLEAR_CHANGE) ** 2
        due = _line_places(found)
        due -= _mean_by_line(due, weights, found)
        self._followed.revise(times_s, weights * due * places, weights > 0)
        self._due.revise(times_s, weights * due**2, weights > 0)
        return float(self._followed.values.sum() / (self._due.values.sum() + 1))

    def _blended_share(self) -> float:
        """Of the rows that can tell; 0 until there are more of them than one dissolve would make."""
        blended = self._shares.values > LEAST_SHARE
        seconds = len(np.unique(np.floor(self._shares.times_s[blended])))
        return float(blended.mean()) if len(blended) >= MIN_ROWS and seconds > LONGEST_DISSOLVE_S + 1 else 0.0


def places_between(found: Following) -> tuple[Floats, Floats]:
    """By row: how far it lies towards the next source picture (negative for the one before), and how clearly.

    A row that lies a share `a` of the way from its picture to the next, which is `m` away in mean square, has errors
    of `a * a * m` and `(1 - a) ** 2 * m` against them, beside the coding error that both have.
    """
    rows, columns, costs = np.arange(len(found.output)), found.path.columns, found.costs
    before, after = np.maximum(columns - 1, 0), np.minimum(columns + 1, len(costs.known) - 1)
    usable = found.matched & ~found.path.held & (found.slots.batch[before] == found.slots.batch[after])
    means, changes = found.slots.feature("ymean"), found.slots.feature("ti2")
    usable &= np.abs(means[after] - means[before]) < FADE * (changes[columns] + changes[after])
    places, clarity = np.zeros((2, len(rows)))
    for way, beside in ((-1, before), (1, after)):
        apart = costs.slot_motion[np.maximum(beside, columns)] + 1e-6
        own, other = (np.where(usable, costs.error[rows, each], 0) for each in (columns, beside))
        share = np.clip((own - other + apart) / (2 * apart), 0, 1)
        left = np.maximum(own - share**2 * apart, 0)
        better = share >= np.abs(places)
        clarity = np.where(better, usable * apart / (left + 1), clarity)
        places = np.where(better, way * share, places)
    return places, clarity


def _line_places(found: Following) -> Floats:
    """By row: how far its line lies past its source picture, in slots."""
    return np.asarray((found.line_s - found.slots.times_s[found.path.columns]) / found.slots.period_s)


def _mean_by_line(values: Floats, weights: Floats, found: Following) -> Floats:
    lines = found.path.lines
    return np.asarray((np.bincount(lines, weights * values) / (np.bincount(lines, weights) + 1e-9))[lines])


def _is(ratio: float, wanted: float) -> bool:
    return math.isclose(ratio, wanted, rel_tol=0.002)  # 24 and 24000/1001 alike
