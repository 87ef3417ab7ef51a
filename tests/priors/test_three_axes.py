"""The shipped gradient priors on volumes."""

import numpy as np
import pytest
from skimage import data

import glmimaging as gi
from glmimaging.priors.base import replaced

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
KINDS = [gi.GMMGradientPrior, gi.TVPrior, gi.StudentTGradientPrior, gi.GaussianGradientPrior]


def test_a_volume_beats_its_slices_and_is_covered():
    x = np.stack([data.camera()[100 + z : 124 + z, 200:224] / 255 for z in range(8)])
    y = gi.DenoisingProblem(sigma=0.1).simulate(x, seed=0)
    whole, slices = (
        gi.DenoisingProblem(sigma=0.1, channel_axis=axis).posterior_samples(y, 128, seed=0)
        for axis in (None, 0)
    )
    assert whole.psnr(x) > slices.psnr(x)
    assert 0.85 < np.mean(np.abs(whole.mean - x) < 1.645 * whole.std) < 0.96


@pytest.mark.parametrize("kind", KINDS)
def test_only_a_shipped_factor_is_weakened_and_only_in_a_volume(kind, tmp_path):
    def fall(prior, shape):
        x = 0.1 * np.random.default_rng(0).random(shape)
        model = gi.ProductOfExperts(prior.unit_terms(shape, 0))
        return model.log_density(0 * x) - model.log_density(x)

    kind().save(tmp_path / "prior.json")
    shipped, given = gi.load(tmp_path / "prior.json"), replaced(kind(), axes=None)
    for shape in [(9,), (6, 7), (1, 6, 7)]:
        assert fall(shipped, shape) == fall(given, shape)
    assert fall(shipped, (5, 6, 7)) < 0.8 * fall(given, (5, 6, 7))
