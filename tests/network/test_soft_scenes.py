"""The Wiener filter gets a share in soft pictures, and none in others."""

import numpy as np
import pytest
from scipy import ndimage

import glmimaging as gi
from glmimaging.posterior import learned_pictures
from tests.support.scenes import photograph, sky

FIELD = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 1, (128, 128)), 3)


def gain(x, monkeypatch):
    """In dB, over the network alone."""
    y = np.random.default_rng(1).normal(x, 0.1)
    problem = gi.DenoisingProblem(sigma=0.1, prior=gi.NetworkPrior())
    blended = problem.posterior_samples(y, 1).psnr(x)
    monkeypatch.setattr(learned_pictures, "towards_wiener", lambda *planes: 0.0)
    return blended - problem.posterior_samples(y, 1).psnr(x)


def test_a_gaussian_field_gains_from_the_filter_that_is_best_for_it(monkeypatch):
    assert gain(FIELD, monkeypatch) > 0.1


@pytest.mark.parametrize(
    "x", [photograph(64), ndimage.gaussian_filter(sky()[0] / 30, 2)], ids=["edges", "soft stars"]
)
def test_scenes_in_which_it_would_ring_lose_nothing(x, monkeypatch):
    assert gain(x, monkeypatch) > -0.03
