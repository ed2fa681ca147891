import numpy as np
import pytest

from core.choices import Matrix
from core.precise.levels.colour import untagged_conversion

# The published coefficients, by Y, Cb and Cr.
TO_709 = np.array([[1, -0.11555, -0.20794], [0, 1.01864, 0.11462], [0, 0.07505, 1.02533]])
TO_601 = np.array([[1, 0.09931, 0.1917], [0, 0.98985, -0.11065], [0, -0.07245, 0.9834]])


def dull_blocks(mixing, seed):
    """Sepia, in which a matrix moves luma by less than the blocks scatter."""
    rng = np.random.default_rng(seed)
    luma = rng.uniform(20, 220, 600)
    source = np.column_stack([luma, rng.normal(-luma / 20, 2), rng.normal(luma / 25, 2)])
    return source, source @ np.transpose(mixing) + rng.normal(0, 0.7, source.shape)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gains", [(1, 1, 1), (0.9, 1.1, 1.1)])
def test_a_change_of_matrix_is_found_in_dull_colours(seed, gains):
    found = [untagged_conversion(*dull_blocks(np.diag(gains) @ mixing, seed)) for mixing in (TO_709, TO_601)]
    assert found == [(Matrix.BT601, Matrix.BT709), (Matrix.BT709, Matrix.BT601)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "mixing",
    [np.eye(3), np.diag([1, 0.8, 0.8]), [[1, 0, 0], [0, 0.99, 0.11], [0, -0.11, 0.99]], [TO_709[0], *np.eye(3)[1:]]],
    ids=["nothing", "saturation", "hue", "luma alone"],
)
def test_other_changes_of_colour_are_no_matrix(seed, mixing):
    assert untagged_conversion(*dull_blocks(mixing, seed)) is None


@pytest.mark.filterwarnings("error")
def test_grey_blocks_show_no_matrix():
    grey = np.outer(np.arange(20.0, 220), [1, 0, 0])
    assert untagged_conversion(grey, grey) is None
