"""How a scene's columns are shared out among tiles."""

import numpy as np
import pytest

from mccli.inference.scenes.tiles import _boxes

MARGIN = 8


def columns(width, depth):
    return np.indices((width, depth), np.int32).reshape(2, -1).T


@pytest.mark.parametrize(("width", "depth"), [(126, 126), (400, 30), (200, 330)])
@pytest.mark.parametrize("is_even", [True, False])
def test_every_column_is_in_one_tile_that_fits(width, depth, is_even):
    places = columns(width, depth)
    loads = np.ones(len(places)) if is_even else 0.2 + 3 * places[:, 0] / width
    boxes = list(_boxes(places, places, loads, 5500, MARGIN))
    assert (sum(box.holds(places).astype(int) for box in boxes) == 1).all()
    assert max(loads[box.grown(MARGIN).holds(places)].sum() for box in boxes) <= 5500


def test_a_square_that_fits_in_quarters_is_cut_into_no_more():
    places = columns(126, 126)
    assert len(list(_boxes(places, places, np.ones(len(places)), 72 * 72, MARGIN))) == 4
