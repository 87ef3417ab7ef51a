"""Where the data sees only a part of each region."""

import numpy as np
import pytest
from scipy import ndimage

import glmimaging as gi
from glmimaging.measure import sight
from glmimaging.measure.evidence import Evidence
from glmimaging.problems.recorded import likelihood_of

SIDE = 48
ROWS, COLUMNS = np.indices((SIDE, SIDE))
# As the seeds of a sunflower, which form no lattice.
CENTRES = 3.9 * np.sqrt(np.arange(24) + 0.5) * np.exp(2.4j * np.arange(24)) + 24 + 24j
SPOTS = np.tensordot(np.arange(1, 25), abs(ROWS + 1j * COLUMNS - CENTRES[:, None, None]) < 2.2, 1)
SCENE = 0.3 * (np.hypot(ROWS - 24, COLUMNS - 24) < 23.5) + 0.008 * SPOTS
KERNEL = gi.gaussian_kernel(1.2)
PROBLEMS = {
    "blur": lambda **options: gi.DeblurringProblem(KERNEL, **options),
    "super-resolution": lambda **options: gi.SuperResolutionProblem(3, **options),
    "inpainting": lambda **options: gi.InpaintingProblem((ROWS + 2 * COLUMNS) % 5 < 2, **options),
    "dct": lambda **options: gi.DCTInpaintingProblem(gi.dct_mask(SCENE.shape, seed=0), **options),
    "mri": lambda **options: gi.MRIProblem(gi.cartesian_mask(SCENE.shape, 3, seed=0), **options),
    "ct": lambda **options: gi.TomographyProblem(np.arange(0, 180, 12), **options),
}


def posterior(quickly, name, x=SCENE, sigma=0.02, **options):
    problem = PROBLEMS[name](**{"sigma": sigma, "data_range": 1} | options)
    return quickly(problem, problem.simulate(x, seed=0))


@pytest.mark.parametrize(
    "noise",
    [
        {"sigma": 0.05},
        {"sigma": 0.05, "noise": gi.CorrelatedNoise(1.0, white=0.2)},
        {"sigma": np.broadcast_to(np.geomspace(0.02, 0.2, 12), (10, 12))},
    ],
)
def test_the_solves_give_the_best_combination_of_the_data(quickly, monkeypatch, noise):
    monkeypatch.setattr(sight, "TOLERANCE", 1e-5)
    rng, shape = np.random.default_rng(0), (10, 12)
    problem = gi.DeblurringProblem(KERNEL, boundary="reflect", **noise)
    likelihood = likelihood_of(quickly(problem, rng.normal(0.5, 0.05, shape)))
    residual, w, spread = rng.normal(size=(3, *shape))
    seen = sight.SolvedSight(Evidence(likelihood, likelihood.signal - residual, False), 0.1)

    pixels = np.eye(120).reshape(120, *shape)
    a = np.array([ndimage.convolve(pixel, KERNEL).ravel() for pixel in pixels]).T
    std = np.sqrt(likelihood.variance(residual)).ravel()
    correlation = np.array([likelihood.correlate(pixel).ravel() for pixel in pixels])
    loose = a * np.ravel(seen._slack * seen._relative) ** 2
    u = np.linalg.solve(loose @ a.T + np.diag(std**2), loose @ w.ravel())
    r = w.ravel() - a.T @ u
    assert np.sum(w * seen.correction) == pytest.approx(u @ residual.ravel(), rel=1e-3)
    np.testing.assert_allclose(seen.unseen(w).ravel(), r, atol=1e-3)
    error = np.sum(w * seen.error(w, seen.unseen(w), spread))
    assert error == pytest.approx(
        (u * std) @ correlation @ (u * std) + r @ spread.ravel(), rel=1e-3
    )


@pytest.mark.parametrize("name", PROBLEMS)
def test_regions_that_share_solves_get_what_each_would_alone(quickly, tmp_path, name):
    posterior(quickly, name).save(tmp_path / "post.npz")
    post = gi.load(tmp_path / "post.npz")
    table = post.measure(SPOTS, background="ring")
    exact = quickly(gi.DenoisingProblem(sigma=0.02, data_range=1), SCENE)
    truth = exact.measure(SPOTS, background="ring")["mean"]
    assert np.median(np.abs(table["mean"] - truth) / table["mean_std"]) < 1.5
    table, some = post.measure(SPOTS), np.unique(SPOTS)[1::3]
    alone, rows = post.measure(SPOTS * np.isin(SPOTS, some)), np.isin(table["label"], some)
    assert np.all(np.abs(table["sum"][rows] - alone["sum"]) < 0.3 * alone["sum_std"])
    np.testing.assert_allclose(table["sum_std"][rows], alone["sum_std"], rtol=0.2)
    np.testing.assert_allclose(table["determined"][rows], alone["determined"], atol=0.08)


def test_hundreds_of_regions_take_the_solves_of_ten(quickly, monkeypatch):
    post, solves, solve = posterior(quickly, "blur"), [], sight.cg
    monkeypatch.setattr(sight, "cg", lambda *a, **k: solves.append(1) or solve(*a, **k))
    post.measure(SPOTS * np.isin(SPOTS, np.unique(SPOTS)[:11]))
    of_ten = len(solves)
    assert len(post.measure(1 + ROWS // 2 * 24 + COLUMNS // 2)["sum"]) == 576
    assert len(solves) == 2 * of_ten


def test_all_of_k_space_is_as_good_as_the_pixels(quickly):
    problem = gi.MRIProblem(np.ones(SCENE.shape, bool), sigma=0.1, data_range=1)
    y = problem.simulate(SCENE, seed=0)
    table = quickly(problem, y).measure(SPOTS)
    plain = ndimage.sum(
        np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(y), norm="ortho")).real, SPOTS, table["label"]
    )
    assert table["determined"].min() > 0.95
    assert np.abs(table["sum"] - plain).max() < 0.1 * table["sum_std"].min()
    np.testing.assert_allclose(table["sum_std"], 0.1 * np.sqrt(table["area"]), rtol=0.03)


def test_of_a_complex_image_it_is_the_magnitude(quickly):
    problem = PROBLEMS["mri"](sigma=0.02, data_range=1, complex_image=True)
    table = quickly(problem, problem.simulate(SCENE * np.exp(0.08j * ROWS), seed=0)).measure(SPOTS)
    truth = 0.3 + 0.008 * table["label"]
    assert np.mean((table["mean_low"] < truth) & (truth < table["mean_high"])) > 0.7
    assert np.median(table["mean_std"]) < 0.04


def test_what_lies_in_a_hole_is_marked_as_a_guess_and_may_be_anything(quickly):
    x = SCENE + 0.2 * (SPOTS == 15)
    problem = gi.InpaintingProblem(~ndimage.binary_dilation(SPOTS == 15), sigma=0.02, data_range=1)
    table = quickly(problem, problem.simulate(x, seed=0)).measure(SPOTS)
    hidden = table["label"] == 15
    assert table["determined"].tolist() == (1 - hidden).tolist()
    assert table["mean_std"][hidden] > 0.15
    np.testing.assert_allclose(table["mean_std"][~hidden], 0.02 / np.sqrt(table["area"][~hidden]))


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_units_change_nothing(quickly, unit):
    plain = posterior(quickly, "blur").measure(SPOTS)
    post = posterior(quickly, "blur", unit * (SCENE + 50), 0.02 * unit, data_range=unit)
    table = post.measure(SPOTS)
    assert np.all(np.abs(table["mean"] / unit - 50 - plain["mean"]) < plain["mean_std"])
    assert np.median(table["mean_std"] / unit / plain["mean_std"]) == pytest.approx(1, abs=0.1)


def test_channels_are_measured_each_by_itself(quickly):
    x = np.stack([SCENE, 0.6 - SCENE, np.full_like(SCENE, 0.3)], axis=-1)
    table = posterior(quickly, "blur", x, channel_axis=-1).measure(SPOTS)
    truth = [
        x[label == SPOTS, c].mean()
        for label, c in zip(table["label"], table["channel"], strict=True)
    ]
    assert np.mean((table["mean_low"] < truth) & (truth < table["mean_high"])) > 0.8
    assert np.median(table["mean_std"]) < 0.03


def test_a_users_operator_is_measured_but_cannot_be_saved(quickly, tmp_path):
    def blurred(x):
        return ndimage.gaussian_filter(np.asarray(x), 1.2, mode="wrap")

    problem = gi.InverseProblem(
        blurred, shape=SCENE.shape, adjoint=blurred, sigma=0.02, data_range=1
    )
    post = quickly(problem, problem.simulate(SCENE, seed=0))
    table = post.measure(SPOTS)
    assert np.median(np.abs(table["mean"] - 0.3 - 0.008 * table["label"]) / table["mean_std"]) < 1.5
    post.save(tmp_path / "post.npz")
    with pytest.raises(ValueError, match="operator"):
        gi.load(tmp_path / "post.npz").measure(SPOTS)
