"""Tiles and views give what the whole image gives."""

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.network.colour import COLOUR_SIZE, colour_of, cosine_power
from glmimaging.network.picture import Picture
from tests.support.scenes import photograph


def picture(y):
    return Picture(gi.NetworkPrior().networks(), y[None], np.ones((1, *y.shape), bool), False)


def test_tiles_leave_no_seam(monkeypatch):
    y = np.random.default_rng(0).normal(np.tile(photograph(), (1, 2))[:, :203], 0.1)
    level, colour = picture(y).survey()
    mean, std, *_ = picture(y).restore(level, colour, 1)
    monkeypatch.setattr("glmimaging.network.inference._TILE", 72)
    np.testing.assert_allclose(picture(y).survey()[0], level, rtol=1e-3)
    tiled_mean, tiled_std, *_ = picture(y).restore(level, colour, 1)
    assert np.abs((tiled_mean - mean) / std).max() < 0.2
    np.testing.assert_allclose(tiled_std, std, rtol=0.05)


def test_eight_views_make_the_result_turn_with_the_image():
    rng = np.random.default_rng(0)
    y = rng.normal(photograph(48)[:, :40], 0.05) + rng.normal(0, 0.05, 40)
    colour = rng.normal(0, 0.3, (1, COLOUR_SIZE))
    turned = np.concatenate([colour[:, :-2].reshape(6, 6).T.reshape(1, -1), colour[:, :-3:-1]], 1)
    mean = picture(y).restore(np.array(0.07), colour, 8)[0][0]
    other = picture(y.T).restore(np.array(0.07), turned, 8)[0][0]
    np.testing.assert_allclose(other.T, mean, atol=1e-4)


def test_a_stated_correlation_becomes_its_spectrum():
    noise, impulse = gi.CorrelatedNoise(0.8, white=0.3), np.zeros((33, 33))
    transform, spread = noise.whitening(impulse.shape)
    impulse[16, 16] = 1
    colour = colour_of(transform.H(spread**2 * transform(impulse))[None])
    expected = spread**2 / np.mean(spread**2)
    assert cosine_power(colour, impulse.shape)[0] == pytest.approx(expected, rel=0.15)


def test_half_precision_changes_a_small_part_of_the_std(monkeypatch):
    y = np.random.default_rng(0).normal(photograph(), 0.05) + 1000
    noise = np.array(0.05), np.zeros((1, COLOUR_SIZE)), 1
    full = picture(y).restore(*noise)
    monkeypatch.setattr("glmimaging.network.precision._LARGE", 0)
    half = picture(y).restore(*noise)
    assert np.std((half.mean - full.mean) / full.std) < 0.05
    np.testing.assert_allclose(half.std, full.std, rtol=0.1)
