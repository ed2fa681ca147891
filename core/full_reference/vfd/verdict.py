"""Which matches to believe. The paper gives every processed frame a match, even one that shows something else."""

import numpy as np

from core.full_reference.vfd.surface import Surface
from core.media.picture import Flags, Floats, Ints

NOISE_FLOOR = 0.1  # squared levels: about what rounding to 8 bits leaves
FOREIGN_SHARE = 0.4  # of a picture's variance; the error at a correlation of 0.8
FOREIGN_FLOOR = 25.0  # squared levels, so that coding noise on a flat picture is not other content
OUTLIER = 4.0  # times the usual error
DISTINCT = 1.5  # an error this many times another belongs to a different picture
SAME = 1.1


def within_source(surface: Surface, path: Ints) -> Ints:
    """Bring a path that runs past the source's ends back to them."""
    rows, columns = np.nonzero(np.isfinite(surface.errors))
    held = surface.first[rows] + columns
    return np.clip(path, held.min(), held.max()) if len(held) else path


def at_search_limit(surface: Surface, path: Ints) -> Flags:
    """A better match may lie just outside the window."""
    return np.asarray((path <= surface.first) | (path >= surface.first + surface.errors.shape[1] - 1))


def resembles(surface: Surface, path: Ints) -> Flags:
    """Rows near enough to their match to be a copy of it."""
    columns = np.clip(path - surface.first, 0, surface.errors.shape[1] - 1)
    variance = surface.source_variance[np.arange(len(path)), columns]
    return np.asarray(surface.at(path) < FOREIGN_SHARE * variance + FOREIGN_FLOOR)


def shows_motion(surface: Surface) -> Flags:
    """Rows for which some source instants are plainly worse than the best."""
    return _worst(surface) > SAME * surface.at(surface.best) + NOISE_FLOOR


def believable(surface: Surface, path: Ints, drop_replays: bool, usual_error: float = np.inf) -> Flags:
    """`usual_error` is that of true matches, where it is known from other rows than these."""
    sound = resembles(surface, path) & ~at_search_limit(surface, path)
    if not sound.any():
        return sound
    error = surface.at(path) + NOISE_FLOOR
    outlier = error > OUTLIER * min(float(np.median(error[sound])), usual_error + NOISE_FLOOR)
    no_dip = shows_motion(surface) & (error * DISTINCT > _worst(surface))  # the same scene, outside the search
    replayed = drop_replays & (error > OUTLIER * (surface.at(surface.best) + NOISE_FLOOR))
    return np.asarray(sound & ~(outlier & (no_dip | replayed)) & ~_beyond_source(surface, path))


def _worst(surface: Surface) -> Floats:
    return np.asarray(np.where(np.isfinite(surface.errors), surface.errors, 0).max(axis=1))


def _beyond_source(surface: Surface, path: Ints) -> Flags:
    """Pictures from before the source starts, or after it ends, pile up on its end. Only a plain freeze stays."""
    beyond = np.zeros(len(path), bool)
    error = surface.at(path) + NOISE_FLOOR
    for outward, innermost in ((-1, -1), (1, 0)):
        at_end = np.isfinite(error) & np.isinf(surface.at(path + outward)) & ~at_search_limit(surface, path)
        if len(rows := np.flatnonzero(at_end)):
            frozen = (error <= SAME * error[rows].min()) & (surface.at(path - outward) > DISTINCT * error)
            doubtful = at_end & ~frozen
            doubtful[rows[innermost]] = False
            beyond |= doubtful
    return beyond
