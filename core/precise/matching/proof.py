"""Whether a freeze or a jump on the path is really needed to explain what was seen.

An encoder leaves out change that is small beside its own error, and the cheapest path then shows a freeze or a lag
that the link never had. So each departure from the line in force is set against playing on, in units of the error
that this link makes when it is healthy. What does not win clearly is put back on the line.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from core.maths.least_squares import median
from core.media.picture import Flags, Floats, Ints
from core.precise.matching.following import Following
from core.precise.matching.path import Path
from core.precise.matching.window import Recent

SAME_LINE = 0.6  # of a source slot
NOISE_S = 30.0  # how long the link's errors are remembered
NOISE_PERCENTILE = 90
LEAST_NOISE = 1.0  # levels squared: the tracks' quantiser, at its usual step
ERROR_LASTS_S = 0.5  # rows closer than this share their coding error, and count as one
# Natural logarithms of a ratio of errors. docs/benchmarks.md gives the most that healthy links have reached.
PROOF = 2.0
TRAILING = 0.7  # an encoder may trail a slow movement by this much for as long as it lasts, so it never adds up
MIN_REPEATS, REPEAT_PROOF = 4, 0.2  # for the usual repeat of a cadence
PROOF_AGAIN, STUTTER_S = 1.0, 0.5  # for a freeze this soon after a proven one


class LinkNoise:
    """The tracks' mean squared error on this link's matched pictures."""

    def __init__(self) -> None:
        self._errors = Recent(NOISE_S)

    def add(self, found: Following) -> None:
        self._errors.revise(found.output.times_s, found.errors, found.matched & ~found.output.blank)

    @property
    def usual(self) -> float:
        """In levels squared."""
        errors = self._errors.values
        return LEAST_NOISE + (float(np.percentile(errors, NOISE_PERCENTILE)) if len(errors) else 0.0)


def proven(found: Following, noise: float) -> Following:
    """The path with only those freezes and jumps that the evidence demands. `noise` is `LinkNoise.usual`."""
    raw, lines, times_s = found.path, found.lines, found.output.times_s
    path = Path(raw.columns.copy(), raw.lines.copy(), raw.held.copy(), raw.stepped.copy())
    edges = np.flatnonzero(raw.stepped[1:] | (raw.held[1:] & ~raw.held[:-1])) + 1
    line, frozen = lines.known, bool(found.anchor and found.anchor.frozen)
    refused, froze_s = None, None  # the rows of a freeze that was just refused; when the last proven one ended
    pieces = list(pairwise([0, *edges.tolist(), len(raw.held)]))
    repeats = _proven_repeats(found, pieces, noise)
    for start, stop in pieces:
        rows, held = np.arange(start, stop), bool(raw.held[start])
        if held:
            again = froze_s is not None and times_s[start] - froze_s < STUTTER_S
            keep = frozen or start in repeats
            keep = keep or _evidence(found, rows, line, noise) > (PROOF_AGAIN if again else PROOF)
            path.lines[rows], froze_s = line, times_s[stop - 1] if keep else froze_s
        elif frozen:
            keep = True
        elif abs(raw.lines[start] - line) < SAME_LINE * lines.phases:
            keep, path.stepped[start] = True, False
        else:
            keep = _evidence(found, rows, line, noise) > PROOF
            if keep and refused is not None and raw.columns[start] - raw.columns[start - 1] <= 1:
                # The lag that follows a short freeze proves the freeze too.
                path.columns[refused], path.held[refused] = raw.columns[refused], True
        if not keep:
            path.columns[rows], path.lines[rows] = lines.columns[rows, line], line
            path.held[rows] = path.stepped[rows] = False
        line, frozen, refused = int(path.lines[stop - 1]), held and keep, rows if held and not keep else None
    unchanged = (path.columns == raw.columns).all() and (path.held == raw.held).all()
    return _with_cadence_held(replace(found, path=path) if unchanged else found.along(path), noise)


def _with_cadence_held(found: Following, noise: float) -> Following:
    """The repeats that lie on the line are freezes too, where they can be seen and the source moves on."""
    path = found.path
    again = found.on_beat & found.cadenced & found.matched & ~path.held
    rows = np.flatnonzero(again)
    if len(rows) < MIN_REPEATS:
        return found
    due = found.costs.error[rows, found.slots.nearest(found.line_s[rows])]
    real = median(_log_ratios(due, found.errors[rows], noise)) > REPEAT_PROOF
    return replace(found, path=replace(path, held=path.held | again)) if real else found


def rules_out_trailing(found: Following) -> bool:
    """Whether some picture fits the source's next one worse than an encoder that trails slow motion would make it."""
    rows = np.flatnonzero(found.fresh)
    noise = LEAST_NOISE / 2 + float(np.percentile(found.errors[found.matched], NOISE_PERCENTILE))
    return bool(
        _log_ratios(found.costs.error[rows, found.pictures.after[rows]], found.errors[rows], noise).max() > TRAILING
    )


def gaps_that_hide_change(found: Following, noise: float) -> Flags:
    """By row: whether the picture before it, which stayed up until it came, was by then far from the source's."""
    rows, columns = np.arange(len(found.output) - 1), found.path.columns
    due = found.slots.nearest(found.line_s[:-1] + np.diff(found.output.times_s) - found.output.format.instant_s)
    stale, own = found.costs.error[rows, due], found.costs.error[rows, columns[:-1]]
    return np.append(False, _log_ratios(stale, own, noise) > PROOF)


def _proven_repeats(found: Following, pieces: list[tuple[int, int]], noise: float) -> set[int]:
    """The first rows of a cadence's repeats. Each may say little, so they are judged together."""
    path, output = found.path, found.output
    short_holds = path.held & found.cadenced
    evidence = {
        start: _evidence(found, np.arange(start, stop), int(path.lines[start]), noise)
        for start, stop in pieces
        if short_holds[start] and stop - start < output.showings[start] * output.format.instants_per_frame
    }
    real = len(evidence) >= MIN_REPEATS and median(np.array(list(evidence.values()))) > REPEAT_PROOF
    return set(evidence) if real else set()


def _evidence(found: Following, rows: Ints, line: int, noise: float) -> float:
    """How much better the path explains these rows than the line does, as the logarithm of a ratio of errors."""
    on_line = found.costs.error[rows, found.lines.columns[rows, line]]
    ratios = _log_ratios(on_line, found.errors[rows], noise) * (found.matched & ~found.output.blank)[rows]
    beyond_trailing = float((ratios - np.clip(ratios, 0, TRAILING)).sum())
    return max(float(ratios.max()), beyond_trailing * found.output.format.instant_s / ERROR_LASTS_S)


def _log_ratios(errors: Floats, others: Floats, noise: float) -> Floats:
    """0 where either is of a part of the source that is not at hand."""
    both = np.isfinite(errors + others)
    return np.log((np.where(both, errors, 0) + noise) / (np.where(both, others, 0) + noise))
