import numpy as np
import pytest

from core.features.cells import AT_ONCE, CELL_COLUMNS, CELL_ROWS, cell_means, visible_cells
from core.media.raster import Raster
from core.precise.warp import AxisWarp, Warp

ROWS, COLUMNS = 96, 150


def ramp(offset):
    """Its level rises by one with each row and each column."""
    return Raster.of(np.add.outer(np.arange(ROWS), np.arange(COLUMNS) + offset).astype(np.uint8))


@pytest.mark.parametrize("warp", [Warp(), Warp(AxisWarp(-1.1, 0.03), AxisWarp(1.6, -0.1))], ids=["still", "moved"])
def test_a_cell_on_a_ramp_has_the_level_at_its_centre_in_frames_and_in_either_field(warp):
    parts = slice(0, None, 1), slice(0, None, 2), slice(1, None, 2)
    pictures = [ramp(n % 11).field(parts[n % 3]) for n in range(3 * AT_ONCE + 4)]
    rows, columns = warp.cell_grids()
    at_centres = np.add.outer(rows.centres() * ROWS - 0.5, columns.centres() * COLUMNS - 0.5).ravel()
    inside = visible_cells(rows, columns)
    for n, means in enumerate(cell_means(pictures, rows, columns)):
        assert means[inside] == pytest.approx(at_centres[inside] + n % 11, abs=0.15)


def test_no_pictures_have_no_means():
    assert cell_means([]).shape == (0, CELL_ROWS * CELL_COLUMNS)
