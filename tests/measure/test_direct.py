"""Where each pixel is measured by itself, against plain sums and simulated noise."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import glmimaging as gi

COLUMNS = ["label", "area"]
COLUMNS += [name + end for name in ("sum", "mean") for end in ("", "_std", "_low", "_high")]
ROWS, COLS = np.indices((24, 32))
LABELS = 3 * (np.hypot(ROWS - 8, COLS - 8) < 3) + 70_000 * ((ROWS > 19) & (COLS > 25))


def denoiser(**options):
    return gi.DenoisingProblem(**{"sigma": 0.1, "prior": gi.TVPrior(), "data_range": 1} | options)


def noisy(shape):
    return np.random.default_rng(0).normal(0.5, 0.1, shape)


def tiles(shape, side):
    rows, columns = np.indices(shape) // side
    return 1 + rows * (shape[1] // side) + columns


def assert_covers(table, truth, least=0.9, most=0.9):
    """Within three standard errors."""
    share = np.mean((table["mean_low"] <= truth) & (truth <= table["mean_high"]))
    margin = 3 * math.sqrt(0.09 / len(table["mean"]))
    assert least - margin < share < most + margin


@pytest.fixture(scope="module")
def post(quickly):
    return quickly(denoiser(), noisy(LABELS.shape), keep_samples=False)


def test_it_is_the_plain_sum_and_its_noise(post):
    table, y = post.measure(LABELS, level=0.95), noisy(LABELS.shape)
    assert list(table) == [*COLUMNS, "determined"]
    assert table["label"].tolist() == [3, 70_000]
    assert table["area"].tolist() == [25, 24]
    assert table["determined"].tolist() == [1, 1]
    np.testing.assert_allclose(table["sum"], ndimage.sum(y, LABELS, [3, 70_000]))
    np.testing.assert_allclose(table["mean_std"], 0.1 / np.sqrt([25, 24]))
    np.testing.assert_allclose(table["sum_high"] - table["sum"], 1.959964 * table["sum_std"], 1e-6)
    np.testing.assert_allclose(
        table["mean"] - table["mean_low"], 1.959964 * table["mean_std"], 1e-6
    )
    assert pytest.importorskip("pandas").DataFrame(table).shape == (2, 11)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 999), count=st.integers(1, 12), share=st.floats(0.05, 1))
def test_any_weights_give_their_sums(post, seed, count, share):
    rng = np.random.default_rng(seed)
    maps = rng.normal(size=(count, *LABELS.shape)) * (rng.random(LABELS.shape) <= share)
    table = post.measure(maps)
    np.testing.assert_allclose(table["sum"], np.sum(maps * noisy(LABELS.shape), axis=(1, 2)))
    np.testing.assert_allclose(table["sum_std"], 0.1 * np.linalg.norm(maps, axis=(1, 2)))


def test_the_mean_of_a_difference_is_the_difference_of_the_means(post):
    one, other = (label == LABELS for label in (3, 70_000))
    table = post.measure([one / one.sum() - other / other.sum()], background="ring")
    np.testing.assert_allclose(table["mean"], -np.diff(post.measure(LABELS)["mean"]))


def test_a_saved_result_and_a_tensors_give_the_same(post, quickly, tmp_path):
    post.save(tmp_path / "post.npz")
    of_tensor = quickly(denoiser(), torch.as_tensor(noisy(LABELS.shape)))
    for table in gi.load(tmp_path / "post.npz").measure(LABELS), of_tensor.measure(LABELS):
        for name, column in post.measure(torch.as_tensor(LABELS)).items():
            np.testing.assert_allclose(table[name], column)


def test_a_ring_takes_off_a_slope_and_avoids_other_regions(quickly):
    labels = 1 * (np.hypot(ROWS - 12, COLS - 12) < 3) + 2 * (np.hypot(ROWS - 12, COLS - 19) < 3)
    x = 0.3 + 0.01 * ROWS + np.array([0, 0.1, 0.4])[labels]
    post = quickly(denoiser(), x)
    table = post.measure(labels, background="ring")
    np.testing.assert_allclose(table["mean"], [0.1, 0.4])
    assert np.all(table["sum_std"] > 1.05 * post.measure(labels)["sum_std"])


def test_a_region_with_no_free_surroundings_has_no_value(quickly):
    labels = np.zeros((48, 96), int)
    labels[:, :60], labels[20:23, 5:8] = 1, 2
    post = quickly(denoiser(), noisy(labels.shape))
    with pytest.warns(UserWarning, match="such as 2, have no free pixels"):
        table = post.measure(labels, background="ring")
    assert np.isnan(table["mean_low"]).tolist() == [False, True]
    with pytest.raises(ValueError, match="no pixels around them"):
        post.measure(labels + 1, background="ring")


def test_a_map_of_sigma_gives_each_region_its_own_error(quickly):
    sigma = 0.02 + 0.005 * COLS
    table = quickly(denoiser(sigma=sigma), noisy(sigma.shape)).measure(LABELS)
    np.testing.assert_allclose(table["sum_std"] ** 2, ndimage.sum(sigma**2, LABELS, [3, 70_000]))


def test_white_noise_that_bright_patches_show_is_left_white(quickly):
    y = np.random.default_rng(0).normal(np.where(tiles((64, 64), 16) % 3, 100, 5000), 10)
    table = quickly(gi.DenoisingProblem(prior=gi.TVPrior()), y).measure(tiles((64, 64), 4))
    np.testing.assert_allclose(table["sum_std"], 40, rtol=0.1)


def test_found_noise_that_varies_across_the_frame_is_followed(quickly):
    sigma, labels = np.broadcast_to(np.geomspace(0.02, 0.1, 128), (128, 128)), tiles((128, 128), 8)
    y = np.random.default_rng(0).normal(0.5, sigma)
    post = quickly(gi.DenoisingProblem(prior="auto"), y)
    errors = post.measure(labels)["sum_std"]
    of_map = np.sqrt(ndimage.sum(post.plan.sigma**2, labels, np.unique(labels)))
    assert np.ptp(of_map) > 2 * of_map.min()
    assert np.all(np.abs(np.quantile(errors / of_map, [0.05, 0.95]) - 1) < 0.1)


def test_the_floor_of_a_magnitude_image_is_not_measured(quickly):
    x = np.where(tiles((64, 64), 16) % 3, 0.15, 0.8)
    problem = gi.DenoisingProblem(noise="rician", sigma=0.1)
    y = problem.simulate(x, seed=0)
    table = quickly(problem, y).measure(x < 0.5)
    assert abs(table["mean"] - 0.15) < (y[x < 0.5].mean() - 0.15) / 3


def test_correlated_noise_has_the_error_that_simulating_it_gives(quickly):
    noise = gi.CorrelatedNoise((1.0, 0.5, 2.0), white=0.1, levels=(1.0, 0.3, 0.6))
    problem, x = denoiser(noise=noise, channel_axis=-1), np.full((32, 32, 3), 0.5)
    table = quickly(problem, problem.simulate(x, seed=0)).measure(tiles((32, 32), 4))
    frames = np.array([problem.simulate(x, seed=seed) for seed in range(400)])
    spread = frames.reshape(400, 8, 4, 8, 4, 3).sum(axis=(2, 4)).std(axis=0).ravel()
    assert spread.min() > 2 * 0.1 * 4 * 0.7  # twice that of white noise
    np.testing.assert_allclose(table["sum_std"], spread, rtol=5 / math.sqrt(2 * 400))
    assert np.mean(table["sum_std"] / spread) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("photons", "most"), [(0.1, 0.97), (30, 0.9)])
def test_photons_are_covered_however_few(quickly, photons, most):
    exposure = np.broadcast_to(np.linspace(0.5, 2, 96), (96, 96))
    noise = gi.PhotonNoise(gain=2, offset=100, background=0.1, exposure=exposure)
    problem, labels = gi.DenoisingProblem(noise=noise, prior=gi.TVPrior()), tiles((96, 96), 4)
    levels = 100 + 2 * photons * np.random.default_rng(0).uniform(0.2, 3, labels.max())
    post = quickly(problem, problem.simulate(levels[labels - 1], seed=0))
    assert_covers(post.measure(labels), levels, most=most)


@pytest.mark.parametrize("noise", ["student-t", "laplace"])
def test_outliers_are_set_aside(quickly, noise):
    problem, labels = denoiser(sigma=0.02, noise=noise), tiles((96, 96), 6)
    y = problem.simulate(np.full((96, 96), 0.5), seed=0)
    y[::7, ::5] += 30 * (noise == "student-t")
    table = quickly(problem, y).measure(labels)
    assert_covers(table, 0.5, most=0.99)
    assert np.abs(table["mean"] - 0.5).max() < 0.04


def test_saturated_pixels_are_not_taken_at_their_word(quickly):
    y = noisy(LABELS.shape).clip(max=0.55)
    table = quickly(denoiser(saturation=0.55), y).measure(np.ones(y.shape, bool))
    assert table["determined"] == pytest.approx(np.mean(y < 0.55), abs=1e-3)
    assert abs(table["mean"] - 0.5) < min(3 * table["mean_std"], abs(y.mean() - 0.5) / 2)


def test_each_channel_and_frame_has_its_row(quickly):
    y, labels = noisy((4, 24, 32, 2)), LABELS
    table = quickly(denoiser(), gi.Image(y, "TYXC")).measure(labels)
    keys = list(zip(table["label"], table["channel"], table["frame"], strict=True))
    assert keys == [(k, c, t) for k in (3, 70_000) for c in range(2) for t in range(4)]
    np.testing.assert_allclose(table["sum"], [y[t, labels == k, c].sum() for k, c, t in keys])


def test_labels_may_move_from_frame_to_frame(quickly):
    y = noisy((3, 24, 32))
    labels = np.stack([LABELS, np.roll(LABELS, 3, axis=1), LABELS % 70_000])
    post = quickly(denoiser(), gi.Image(y, "TYX"))
    table = post.measure(labels)
    keys = list(zip(table["label"], table["frame"], strict=True))
    assert keys == [(3, 0), (3, 1), (3, 2), (70_000, 0), (70_000, 1)]
    np.testing.assert_allclose(table["sum"], [y[t, labels[t] == k].sum() for k, t in keys])
    ringed = post.measure(labels, background="ring")["sum"]
    assert ringed[0] == pytest.approx(post.measure(LABELS, background="ring")["sum"][0])


@pytest.mark.parametrize("shape", [(40,), (12, 8, 10)])
def test_signals_and_volumes_have_regions_too(quickly, shape):
    y, labels = noisy(shape), np.zeros(shape, np.uint8)
    labels[2:5] = 1
    post = quickly(denoiser(), y)
    assert post.measure(labels)["sum"] == pytest.approx([y[2:5].sum()])
    assert abs(post.measure(labels, background="ring")["mean"]) < 0.2
