"""The network's check fails where its posterior is wrong, and estimates its error."""

import numpy as np
import pytest
from scipy import ndimage

import glmimaging as gi
from tests.support.scenes import photograph

X = photograph()
ROWS, COLUMNS = np.indices(X.shape)


def denoised(y, **options):
    return gi.DenoisingProblem(prior=gi.NetworkPrior(), **options).posterior_samples(y, seed=0)


@pytest.mark.parametrize(("sigma", "words"), [(0.04, "times what"), (0.16, "only 0")])
def test_a_wrong_sigma_is_named(sigma, words):
    with pytest.warns(gi.ModelWarning, match=words):
        assert not denoised(np.random.default_rng(0).normal(X, 0.08), sigma=sigma).check.passed


@pytest.mark.parametrize("seed", range(3))
def test_the_estimated_psnr_is_near_the_true_one(seed):
    post = denoised(np.random.default_rng(seed).normal(X, 0.08), sigma=0.08)
    low, high = post.check.psnr_interval
    assert post.check.passed
    assert high - low < 2
    assert abs(post.check.psnr - post.psnr(X)) < high - low


@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
@pytest.mark.parametrize(
    "x",
    [
        0.2 + 0.6 * (np.random.default_rng(1).random(X.shape) > 0.5),
        0.3 * X + 0.3 * ((ROWS + COLUMNS) % 2),
        0.5 + 0.3 * np.cos((ROWS**2 + COLUMNS**2) / 90),
    ],
    ids=["random bits", "chessboard", "zone plate"],
)
def test_a_scene_that_looks_like_noise_is_kept_or_fails(x):
    post = denoised(np.random.default_rng(0).normal(x, 0.03))
    assert np.mean(np.abs(post.mean - x) < 1.645 * post.std) > 0.8 or not post.check.passed


def test_a_pattern_that_is_taken_for_noise_fails():
    y = np.random.default_rng(0).normal(X + 0.04 * (-1.0) ** (ROWS + COLUMNS), 0.1)
    with pytest.warns(gi.ModelWarning, match="regular pattern"):
        denoised(y, sigma=0.1)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda rng: rng.normal(X + np.kron(rng.normal(0, 0.025, (16, 16)), np.ones((8, 8))), 0.04),
        lambda rng: rng.normal(X + rng.normal(0, 0.06, 256)[ROWS + COLUMNS], 0.04),
        lambda rng: ndimage.median_filter(rng.normal(X, 0.15), 3),
    ],
    ids=["offsets of blocks", "diagonal stripes", "a median filter"],
)
def test_noise_that_stays_in_the_mean_widens_the_error_bars(spoil):
    post = denoised(spoil(np.random.default_rng(0)))
    assert np.mean(np.abs(post.mean - X) < 1.645 * post.std) > 0.85
    assert "times as wide" in post.check.message


def test_known_noise_that_is_found_has_about_the_error_bars_of_stated_noise():
    y = np.random.default_rng(0).normal(X, 0.08)
    found, stated = denoised(y), denoised(y, sigma=0.08)
    assert np.median(found.std / stated.std) == pytest.approx(1, abs=0.1)
    assert "as wide" not in found.check.message


def test_an_edge_in_a_tiny_picture_is_not_taken_for_unknown_noise():
    step = np.tile(np.repeat([0.2, 0.8], 12), (16, 1))
    assert denoised(np.random.default_rng(0).normal(step, 0.05)).check.passed


def test_a_picture_whose_noise_was_hardly_found_fails():
    rng = np.random.default_rng(0)
    offsets = np.kron(rng.normal(0, 0.1, (16, 16)), np.ones((8, 8)))
    with pytest.warns(gi.ModelWarning, match="only a small part"):
        denoised(rng.normal(X + offsets, 0.02))
