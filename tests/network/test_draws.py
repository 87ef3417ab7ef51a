"""Draws have unit variance, and blocks whose means vary as the given Haar bands imply."""

import numpy as np
import pytest
import torch
from scipy import ndimage

from glmimaging.network.draws import ErrorField
from tests.support.monte_carlo import assert_agree, over_chains


def band_powers(images):
    """For each image, over the grid of whole squares."""
    powers = []
    for _ in range(4):
        a, b, c, d = (images[:, i::2, j::2] for i in (0, 1) for j in (0, 1))
        images = (a + b + c + d) / 2
        powers += [(a + b - c - d) / 2, (a - b + c - d) / 2, (a - b - c + d) / 2]
    return np.stack([np.mean(each**2, (1, 2)) for each in [*powers, images]], 1)


@pytest.mark.parametrize("widths", [(1, 1), (0.7, 2.5)])
def test_draws_have_the_block_means_of_a_known_field(widths):
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.normal(size=(200, 64, 64)), (0, *widths), mode="wrap")
    field = field / field.std() + 0.6 * rng.normal(size=field.shape)
    wanted = band_powers(field / field.std()).mean(0)
    errors = ErrorField(
        torch.tensor(np.log(wanted), dtype=torch.float32)[None, :, None, None].expand(
            1, 13, 32, 32
        ),
        (64, 64),
    )
    draws = np.concatenate([errors.draw(rng) for _ in range(200)])
    assert_agree(over_chains(draws[:, 16:48, 16:48].reshape(200, -1) ** 2), 1.0)
    # The smooth details cannot make every spectrum, so their fit is only close.
    for side in (2, 4, 8, 16):
        found, true = (
            each.reshape(200, -1, side, 64 // side, side).mean((2, 4)).std()
            for each in (draws, field / field.std())
        )
        assert found == pytest.approx(true, rel=0.07)
