"""Adapting the prior on patches to one noisy image."""

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import glmimaging as gi
from glmimaging._base.products import one_blas_thread
from glmimaging.learning.patches import adapting
from glmimaging.learning.patches.statistics import tally
from tests.support.patches import FLIPS, coefficients, patch_at, random_expert
from tests.support.scenes import photograph

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")


@pytest.mark.parametrize("planes", [1, 3])
def test_the_tally_mirrors_each_patch_back_to_its_component(planes):
    generator, expert = np.random.default_rng(0), random_expert(planes=planes)
    x, drawn = generator.normal(size=(planes, 2, 4, 5)), generator.integers(8, size=(2, 4, 5))
    shares, moments = np.zeros(2), np.zeros(expert.roots.shape)
    for (crop, row, column), component in np.ndenumerate(drawn):
        flip, own = divmod(component, 2)
        shares[own] += 1 / drawn.size
        for plane in range(planes):
            c = coefficients(np.flip(patch_at(x[plane, crop], row, column, 3, 1), FLIPS[flip]))
            moments[own, plane] += np.outer(c, c) / drawn.size
    found = tally(expert, x, drawn.ravel())
    np.testing.assert_allclose(found.shares, shares)
    np.testing.assert_allclose(found.moments, moments, atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1, 300, 400), (3, 1, 24, 5000), (1, 40, 30, 30)])
def test_a_large_image_costs_no_more_than_its_distinct_tiles(shape):
    tiles = adapting._tiles(np.arange(np.prod(shape)).reshape(shape))
    most = adapting.MOST_TILES * adapting.SIDE**2
    assert 0.9 * most < tiles[0].size <= most
    assert len(np.unique(tiles)) == tiles.size


def test_stripes_are_restored_better_than_by_the_shipped_prior():
    x = np.tile(0.5 + 0.12 * np.sign(np.sin(np.arange(64) ** 1.3 / 4)), (64, 1))
    x[:, :24] = photograph(64)[:, :24]
    y = np.random.default_rng(0).normal(x, 0.1)
    shipped = gi.PatchMixturePrior()
    expert = adapting.adapted_expert(shipped.grey[0], y[None, None], np.full((1, 1, 64, 64), 0.1))
    before, after = (
        gi.DenoisingProblem(sigma=0.1, prior=prior).posterior_samples(y, 64, seed=0).psnr(x)
        for prior in (shipped, gi.PatchMixturePrior([expert]))
    )
    assert after > before + 0.3


@pytest.mark.parametrize("channel_axis", [None, -1])
def test_the_automatic_prior_is_adapted_and_can_be_saved(channel_axis, tmp_path, monkeypatch):
    monkeypatch.setattr(adapting, "STEPS", 3)
    x = photograph(48) if channel_axis is None else np.stack([photograph(48)] * 3, axis=-1)
    y = np.random.default_rng(0).normal(255 * x, 15)

    def run(prior, seed=0):
        units = {"sigma": 15, "data_range": 255, "channel_axis": channel_axis}
        problem = gi.DenoisingProblem(prior=prior, **units)
        return problem.posterior_samples(y, 8, burn_in=2, seed=seed)

    (post := run("auto")).save(tmp_path / "result.npz")
    saved = gi.load(tmp_path / "result.npz").prior
    assert saved.parameters()["grey" if channel_axis is None else "colour"]
    assert saved.parameters() == run("auto", seed=1).prior.parameters()
    np.testing.assert_array_equal(run(saved).mean, post.mean)


@pytest.mark.parametrize("height", [1e6, 1e12])
def test_a_hot_pixel_leaves_the_prior_sound(height, monkeypatch):
    monkeypatch.setattr(adapting, "STEPS", 12)
    y, (shipped,) = (
        np.random.default_rng(0).normal(photograph(32), 0.05),
        gi.PatchMixturePrior().grey,
    )
    y[5, 7] = height
    expert = adapting.adapted_expert(shipped, y[None, None], np.full((1, 1, 32, 32), 0.05))
    assert np.linalg.norm(expert.roots - shipped.roots) < 0.2 * np.linalg.norm(shipped.roots)
    assert np.abs(expert.log_heights - shipped.log_heights).max() < 1


def test_a_checkpoint_resumes_where_learning_would_end_elsewhere(tmp_path, monkeypatch):
    def run(y):
        problem = gi.DenoisingProblem(sigma=0.06, prior="auto")
        return problem.posterior_samples(y, 8, burn_in=2, seed=0, checkpoint=tmp_path / "run")

    y = np.random.default_rng(0).normal(photograph(48), 0.06)
    monkeypatch.setattr(adapting, "STEPS", 3)
    first = run(y)
    monkeypatch.setattr(adapting, "STEPS", 4)
    np.testing.assert_array_equal(run(y).mean, first.mean)
    with pytest.raises(ValueError, match="belongs to another run"):
        run(y.T)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_learning_holds_blas_to_one_thread_and_lets_go(monkeypatch):
    seen = []
    monkeypatch.setattr(adapting, "STEPS", 1)
    monkeypatch.setattr(adapting, "tally", lambda *of: seen.append(blas_threads()) or tally(*of))
    y = np.random.default_rng(0).normal(size=(1, 1, 24, 24))
    with threadpool_limits(2, "blas"):
        adapting.adapted_expert(gi.PatchMixturePrior().grey[0], y, np.ones_like(y))
        assert (seen, blas_threads()) == ([{1}, {1}], {2})


def test_the_last_of_overlapping_calls_gives_blas_its_threads_back():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(2, "blas"):
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert blas_threads() == {1}
        assert blas_threads() == {2}
