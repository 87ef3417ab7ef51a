"""How an image is cut."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import glmimaging as gi
from glmimaging._base.boxes import slabs
from glmimaging.tiles.tiling import Tiling
from glmimaging.workflow.tiled import margins
from glmimaging.workflow.tiled.sample import brightest_place, gathered, sample_of

AXIS = st.tuples(st.integers(1, 50), st.integers(8, 30), st.integers(0, 24))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(axes=st.lists(AXIS, min_size=1, max_size=3))
def test_each_pixel_has_one_owner_and_weights_that_sum_to_one(axes):
    tiling = Tiling(*zip(*axes, strict=True))
    owners, total = np.zeros((2, *tiling.shape))
    for number in range(len(tiling)):
        owners[tiling.own(number)] += 1
        faded = tiling.grown(tiling.own(number), tiling.fades)
        total[faded] += tiling.weights(number, faded)
    assert (owners == 1).all()
    np.testing.assert_allclose(total, 1)


@pytest.mark.parametrize("most", [1, 5, 7, 40, 1000])
def test_slabs_follow_each_other_as_a_file_does(most):
    values = np.arange(3 * 4 * 7).reshape(3, 4, 7)
    parts = [values[box].ravel() for box in slabs(values.shape, most)]
    assert max(map(len, parts)) <= most
    assert np.concatenate(parts).tolist() == values.ravel().tolist()


@pytest.mark.parametrize("prior", [gi.NetworkPrior(), gi.TVPrior()])
@pytest.mark.parametrize(
    ("axes", "shape"),
    [
        ("YX", (10_000, 10_000)),
        ("YX", (100, 10**6)),
        ("YXS", (3000, 4000, 3)),
        ("ZYX", (400, 512, 512)),
        ("TYX", (50_000, 64, 64)),
        ("TZYXC", (30, 40, 2048, 2048, 2)),
    ],
)
def test_tiles_are_small_whatever_the_image_and_waste_little(prior, axes, shape):
    choices = {"axes": axes, "shape": shape, "prior": prior, "command": "denoise"}
    plan = gi.Plan({name: gi.Choice(value) for name, value in choices.items()})
    tiling = margins.tiling_for(shape, shape, plan, None)
    is_network = isinstance(prior, gi.NetworkPrior)
    assert tiling.most_values <= (2**23 if is_network else 2**21)
    assert tiling.most_values < 2.7 * math.prod(tiling.core)


def test_a_sample_holds_the_light_of_a_sparse_scene_and_not_its_padding():
    values = np.random.default_rng(0).random((2000, 1600), np.float32)
    values[1210:1250, 90:130] += 5
    values[:300] = 9
    image = gi.Image(values)
    sample = gathered(values, sample_of(image, brightest_place(image), in_one_piece=False))
    assert sample.size <= 2**20
    assert np.count_nonzero((sample > 5) & (sample < 6)) > 1500
