"""The source's details, taken from the output as if it had been brought to the source's size and place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from core.features.details import ACROSS, DOWN, REACHES, SCALES, DetailPlaces, filtered, taps
from core.features.layout import layout_of
from core.history.aim import ON_PIXEL, Aim
from core.history.sites import SitePatches
from core.media.picture import Floats, Ints, VideoFormat
from core.media.raster import Grid, Raster

ALL_ROWS = slice(0, None, 1)
UNMOVED = 0.35  # of a pixel in which geometry is measured; a smaller shift is more often its error than the link's
BICUBIC = -0.6  # FFmpeg's, with which the field brings a rendition to size
LOBES, UNDROOP = 4, 0.04  # Lanczos's, and a lift that undoes the averaging which made a working picture
_STEPS = 256  # of a kernel's table, in one sample


@dataclass(frozen=True)
class HeldLuma:
    """What is left of one output frame, or of one field."""

    format: VideoFormat
    working: Raster  # of the whole frame
    sites: SitePatches | None  # None where the working picture has the full size
    rows: slice


def steadied(aim: Aim, output: VideoFormat) -> Aim:
    """Without a move so near to none, or to whole pixels, that undoing it would only add the geometry's error."""
    source = aim.source
    coarsest = max(layout_of(source).factor_x, layout_of(output).factor_x * source.width / output.width)

    def steady(grid: Grid) -> Grid:
        straight = Grid.across(grid.count)
        moves = (grid.ends() - straight.ends()) * grid.count
        if np.abs(moves).max() < UNMOVED * coarsest:
            return straight
        whole = round(moves.mean())
        near = np.abs(moves - whole).max() < ON_PIXEL
        return Grid(straight.start + whole * straight.step, straight.step, grid.count) if near else grid

    return Aim(source, steady(aim.rows), steady(aim.columns))


def read_details(shown: Sequence[HeldLuma], aim: Aim, probes: Ints, places: DetailPlaces) -> Floats:
    """NaN where the output does not hold one. libvmaf takes an interlaced frame whole, so each field adds its lines."""
    fields = zip(shown, aim.source.field_rows, strict=True)
    return np.asarray(sum(_of_lines(held, aim, probes, places, lines) for held, lines in fields))


def _of_lines(held: HeldLuma, aim: Aim, probes: Ints, places: DetailPlaces, lines: slice) -> Floats:
    details = np.empty(len(probes))
    for scale, reach in enumerate(REACHES):
        own = np.flatnonzero(SCALES[probes] == scale)
        offsets, sites = np.arange(-reach, reach + 1), places.sites[own]
        rows, columns = places.rows[own, None] + offsets, places.columns[own, None] + offsets
        down = taps(scale)[DOWN[probes[own]]] * (rows % lines.step == lines.start)
        across, (y, x) = taps(scale)[ACROSS[probes[own]]], aim.shares(rows, columns)
        steps = aim.rows.step, aim.columns.step
        if held.sites and sites[0] >= 0:
            found = _from_sites(held, held.sites, sites, (y, x), (down, across), steps)
        else:
            found = _from_working(held, (y, x), (down, across), steps)
        details[own] = np.where(
            (np.abs(y - 0.5) < 0.5).all(axis=1) & (np.abs(x - 0.5) < 0.5).all(axis=1), found, np.nan
        )
    return details


Pair = tuple[Floats, Floats]  # down and across, each by detail and tap


def _from_working(held: HeldLuma, shares: Pair, weights: Pair, steps: tuple[float, float]) -> Floats:
    luma, layout = held.working.field(held.rows), layout_of(held.format)
    corners, moved = [], []
    for axis, (grid, factor) in enumerate(((luma.rows, layout.factor_y), (luma.columns, layout.factor_x))):
        at, stretch = grid.index(shares[axis]), max(abs(steps[axis]) / grid.step, 1)
        reach = (2 if factor == 1 else LOBES + 1) * stretch
        side = min(int(np.ptp(at[0]) + 2 * reach) + 2, grid.count)
        corners.append(np.floor(at.min(axis=1) - reach + 1).clip(0, grid.count - side).astype(int))
        kernel = _bicubic if factor == 1 else _undrooped
        moved.append(_moved(weights[axis], at - corners[-1][:, None], side, stretch, kernel))
    return filtered(luma.values, corners[0], corners[1], moved[0], moved[1])


def _from_sites(
    held: HeldLuma, kept: SitePatches, sites: Ints, shares: Pair, weights: Pair, steps: tuple[float, float]
) -> Floats:
    patches, moved, fits = kept.patches[sites][:, held.rows], [], np.ones(len(sites), bool)
    grids = Grid.across(held.format.height).sliced(held.rows), Grid.across(held.format.width)
    for axis, corners in enumerate((kept.tops[sites] // held.rows.step, kept.lefts[sites])):
        at, side = grids[axis].index(shares[axis]) - corners[:, None], patches.shape[axis + 1]
        fits &= (np.abs(at - (side - 1) / 2) < (side + 1) / 2).all(axis=1)
        moved.append(_moved(weights[axis], at, side, max(abs(steps[axis]) / grids[axis].step, 1), _bicubic))
    return np.where(fits, (moved[0][:, None] @ patches @ moved[1][:, :, None]).ravel(), np.nan)


def _moved(weights: Floats, at: Floats, side: int, stretch: float, kernel: Callable[[Floats], Floats]) -> Floats:
    """Weights on `side` samples that do what these do on the picture interpolated at `at`."""
    table = _table(kernel)
    wanted, held = (
        np.rint(each * _STEPS / stretch).astype(np.intp) for each in (at.clip(0, side - 1), np.arange(side))
    )
    interpolation = table.take(np.abs(wanted[:, :, None] - held), mode="clip")
    return np.asarray(((weights / interpolation.sum(axis=2))[:, None] @ interpolation)[:, 0], np.float32)


@lru_cache
def _table(kernel: Callable[[Floats], Floats]) -> Floats:
    return kernel(np.arange((LOBES + 2) * _STEPS) / _STEPS).astype(np.float32)


def _bicubic(x: Floats) -> Floats:
    near, far = ((BICUBIC + 2) * x - BICUBIC - 3) * x**2 + 1, BICUBIC * (x - 1) * (x - 2) ** 2
    return np.where(x < 1, near, far * (x < 2))


def _undrooped(x: Floats) -> Floats:
    before, here, after = (np.sinc(x + n) * np.sinc((x + n) / LOBES) * (np.abs(x + n) < LOBES) for n in (-1, 0, 1))
    return np.asarray(here + UNDROOP * (2 * here - before - after))
