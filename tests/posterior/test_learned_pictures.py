"""Frames and slices help each other where they agree, and only there."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

import glmimaging as gi
from glmimaging.network.reach import FRAMES
from glmimaging.plan import Choice
from glmimaging.results.result import record_of
from tests.support.scenes import photograph

SIGMA = 0.1
WHOLE = photograph()
X = np.stack([WHOLE[8:56, 8:56]] * 8)
Y = np.random.default_rng(0).normal(X, SIGMA)


@pytest.fixture(autouse=True)
def _few_views(monkeypatch):
    monkeypatch.setattr("glmimaging.posterior.learned_pictures.PIXELS_IN_VIEWS", 1)


def denoised(y, axes="TYX", plan=None, **options):
    problem = gi.DenoisingProblem(prior=gi.NetworkPrior(), **options)
    return problem.posterior_samples(gi.Image(y, axes), 32, seed=0, plan=plan)


def cover(post, x):
    return np.mean(np.abs(post.mean - x) < 1.645 * post.std)


def gain(y, x, axes, **options):
    post = denoised(y, axes, **options)
    assert post.check.passed
    assert 0.82 < cover(post, x) < 0.98
    return post.psnr(x) - denoised(y, "C" + axes[1:], **options).psnr(x)


@pytest.mark.parametrize("letter", "TZQ")
def test_a_still_scene_gains_from_its_other_frames(letter):
    assert gain(Y, X, letter + "YX") > 3


def test_so_does_one_in_colour():
    x = np.stack([data.astronaut()[100:148, 200:248] / 255] * 5)
    assert gain(np.random.default_rng(0).normal(x, SIGMA), x, "TYXS") > 2


def test_unrelated_frames_lose_nothing():
    x = np.stack([np.rot90(WHOLE[4 * k : 4 * k + 48, :48], k) for k in range(4)])
    assert gain(np.random.default_rng(0).normal(x, SIGMA), x, "TYX", sigma=SIGMA) > -0.1


def test_a_flash_keeps_its_brightness_and_its_frame():
    disc, y = np.hypot(*(np.indices(X.shape[1:]) - 24)) <= 5, Y.copy()
    y[4] += 3 * SIGMA * disc
    kept = (denoised(y).mean - denoised(Y).mean)[:, disc].mean(1) / (3 * SIGMA)
    assert kept[4] > 0.8
    assert np.abs(np.delete(kept, 4)).max() < 0.05


def test_faint_flashes_keep_most_of_their_brightness():
    discs = np.hypot(*(np.indices((96, 96)) % 32 - 16)) <= 5
    y = np.random.default_rng(0).normal(0.5, SIGMA, (8, 96, 96))
    y[4] += 0.65 * SIGMA * discs
    # The noise moves the mean over the discs by 6% of their height.
    assert (denoised(y, sigma=SIGMA).mean[4][discs].mean() - 0.5) / (0.65 * SIGMA) > 0.7


def test_a_pattern_that_all_frames_share_is_kept():
    rng = np.random.default_rng(0)
    pattern = rng.normal(0, SIGMA / 2, X.shape[1:])
    y = rng.normal([X[0] + pattern] * 12, SIGMA)
    kept = np.mean((denoised(y).mean[6] - X[0]) * pattern) / pattern.var()
    assert kept > 0.5  # the best linear estimate from twelve frames keeps three quarters


def test_copies_of_one_frame_are_no_surer_than_it_is():
    post = denoised(np.stack([Y[0]] * 8))
    assert post.plan.noise.along[-1] > 0.95
    assert cover(post, X) > 0.82


def test_a_repeated_frame_is_no_second_look():
    x = np.stack([np.rot90(X[0], k) for k in (0, 1, 2, 3)] + [X[0, ::-1]])
    y = np.random.default_rng(0).normal(x, SIGMA)
    twice, once = denoised(y[[0, 1, 1, 2, 3, 4]], sigma=SIGMA), denoised(y, sigma=SIGMA)
    assert twice.std[1].mean() == pytest.approx(once.std[1].mean(), rel=0.05)
    assert np.std(twice.mean[1] - once.mean[1]) < 0.1 * once.std[1].mean()


def test_a_file_with_no_label_on_its_frames_links_them(tmp_path):
    tifffile.imwrite(tmp_path / "movie.tif", np.float32(Y), metadata=None)
    assert gi.restore(tmp_path / "movie.tif").psnr(X) > denoised(Y, "CYX").psnr(X) + 3


@pytest.mark.parametrize("options", [{"prior": gi.TVPrior()}, {"prior": "auto", "bounds": (0, 1)}])
def test_what_cannot_fill_a_dropped_frame_keeps_it_as_data(options):
    y = Y[:4].copy()
    y[2] = 0
    assert "blanks" not in gi.DenoisingProblem(**options).plan(gi.Image(y, "TYX"))
    assert gi.DenoisingProblem(prior="auto").plan(gi.Image(y, "TYX"))["blanks"].value == y[2].size


def test_sums_through_the_frames_vary_in_the_draws_as_much_as_they_err():
    post = denoised(Y)
    ratio = np.std((post.mean - X).sum(0)) / np.std((post.samples - post.mean).sum(1))
    assert 0.75 < ratio < 1.25  # independent frames would give over two


def test_noise_that_slices_share_is_found_and_enters_sums(tmp_path):
    x = np.stack([ndimage.gaussian_filter(X[0], 1)] * 16)
    taps = np.array([1, 2, 1]) / np.sqrt(6)
    white = np.random.default_rng(0).normal(0, SIGMA, x.shape)
    post = denoised(x + ndimage.convolve1d(white, taps, 0, mode="wrap"), "ZYX")
    assert post.plan.noise.along[:3] == pytest.approx([4 / 6, 1 / 6, 0], abs=0.06)
    assert 0.82 < cover(post, x) < 0.98
    post.save(tmp_path / "result.npz")
    labels = np.zeros(x.shape, int)
    labels[4:12, 20:26, 20:26] = 1
    exact = SIGMA * np.sqrt(36 * np.sum(np.convolve(np.ones(8), taps) ** 2))
    measured = gi.load(tmp_path / "result.npz").measure(labels)
    assert measured["sum_std"] == pytest.approx([exact], rel=0.15)


@pytest.mark.parametrize("seed", range(4))
def test_shared_noise_is_found_in_a_volume_that_was_enlarged_along_all_axes(seed):
    x = np.stack([WHOLE[8 * seed :, :40][:40]] * 8)
    x, y = (
        ndimage.zoom(a, 1.6, order=1) for a in (x, np.random.default_rng(seed).normal(x, SIGMA))
    )
    noise = gi.DenoisingProblem(prior="auto").plan(gi.Image(y, "ZYX")).noise
    exact = np.mean((y - x)[1:] * (y - x)[:-1]) / np.var(y - x)
    assert noise.along[0] == pytest.approx(exact, abs=0.1)


@pytest.mark.parametrize("blank", [0.0, 0.5, np.nan])
def test_a_dropped_frame_is_unobserved_and_named(blank):
    y = Y.copy()
    y[[0, 5]] = blank
    with pytest.warns(UserWarning, match="counted from 0: 0, 5"):
        post = denoised(y)
    assert np.std((post.mean - X)[[0, 5]]) < SIGMA / 2
    assert np.mean((np.abs(post.mean - X) < 1.645 * post.std)[[0, 5]]) > 0.82


def test_a_flat_slice_among_bright_ones_leaves_a_residual_that_can_be_shown():
    z, rows, columns = np.ogrid[:10, :32, :40]
    cell = 2500 * np.exp(-((z - 4) ** 2 / 3 + (rows - 20) ** 2 / 30 + (columns - 12) ** 2 / 30))
    y = np.random.default_rng(0).normal(cell - 200, 3 * np.sqrt(cell)).clip(0).round()
    assert not y[-1].any()
    assert np.nanmax(np.abs(record_of(denoised(y, "ZYX")).residual)) < 1000


def test_a_frame_depends_only_on_those_within_reach():
    y = np.random.default_rng(0).normal([X[0, :32, :32]] * (FRAMES + 3), SIGMA)
    whole = denoised(y, sigma=SIGMA)
    plan = whole.plan.adding(wanted=Choice((0, 1)))
    part = denoised(y[: FRAMES + 1], plan=plan, sigma=SIGMA)
    np.testing.assert_allclose(part.mean[0], whole.mean[0], atol=1e-5)
    assert part.check.passed
