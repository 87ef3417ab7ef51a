import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmimaging as gi
from tests.support.instruments import coil_maps, complex_noise, exact_sum, head, radial, spiral
from tests.support.monte_carlo import assert_gaussian
from tests.support.references import difference_matrix, gaussian_posterior, matrix_of

GOLDEN = np.pi * (5**0.5 - 1) / 2
SHAPE = (24, 24)
SPOKES, ARMS = radial(19, SHAPE, turn=GOLDEN), spiral(4, SHAPE, 4, power=1, samples=200)


def scanned(x, trajectory):
    y = exact_sum(x, trajectory)
    return y + complex_noise(y.shape, 1)


@pytest.mark.parametrize("backend", ["cpu", "torch"])
def test_the_posterior_is_that_of_the_dense_matrix(backend, tmp_path):
    shape = (9, 8)
    trajectory, maps = radial(3, shape, 1), coil_maps(2, shape)
    options = {"sigma": 0.1, "prior": gi.GaussianGradientPrior(0.2), "data_range": 1}
    problem = gi.NonCartesianMRIProblem(trajectory, coil_maps=maps, **options)
    y = problem.simulate(np.eye(*shape), seed=0)
    post = problem.posterior_samples(y, 128, chains=16, seed=0, backend=backend)
    matrix, rows = (
        matrix_of(lambda x: exact_sum(maps * x, trajectory), shape),
        difference_matrix(shape),
    )
    parts = np.vstack([matrix.real, matrix.imag]), np.concatenate([y.real, y.imag])
    assert_gaussian(post.samples, *gaussian_posterior(*parts, 0.1, rows.T @ rows / 0.04))
    post.save(tmp_path / "post.npz")
    labels = np.eye(*shape, dtype=int)
    assert_allclose(
        gi.load(tmp_path / "post.npz").measure(labels)["sum"], post.measure(labels)["sum"]
    )


@pytest.mark.parametrize("has_phase", [False, True])
def test_a_phase_is_found(has_phase):
    y = scanned(head(24) if has_phase else abs(head(24)), SPOKES)
    assert bool(gi.NonCartesianMRIProblem(SPOKES, sigma=1).plan(y).complex_image) == has_phase


def test_gridding_gives_the_image_in_its_units():
    x, trajectory = np.exp(-np.sum((np.indices(SHAPE) - 11) ** 2, 0) / 20), radial(40, SHAPE)
    problem = gi.NonCartesianMRIProblem(trajectory, sigma=1e-9)
    y = problem.simulate(x, seed=0)
    naive = problem.naive_estimate(
        problem.forward_operator(SHAPE), np.stack([y.real, y.imag]), 1, SHAPE
    )
    assert_allclose(naive, x, atol=0.05)


@pytest.mark.parametrize(
    ("true", "stated", "cause"),
    [
        (SPOKES, radial(19, SHAPE), "where readouts cross"),
        (SPOKES, np.random.default_rng(0).permutation(SPOKES), "where readouts cross"),
        (SPOKES, SPOKES / 3, "where readouts cross"),
        (ARMS, ARMS[:, ::-1], "its peak is not at the centre"),
        (SPOKES, SPOKES.transpose(1, 0, 2).reshape(SPOKES.shape), ""),
    ],
)
def test_another_trajectory_than_the_datas_is_refused(true, stated, cause):
    y, options = scanned(head(24), true), {"complex_image": True, "sigma": 1}
    gi.NonCartesianMRIProblem(true, SHAPE, **options).plan(y)
    with pytest.raises(gi.Mistake, match=f"does not match trajectory: {cause}"):
        gi.NonCartesianMRIProblem(stated, SHAPE, **options).plan(y)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"trajectory": SPOKES[1:]}, r"needs \(18, 48\).*samples of trajectory"),
        ({"trajectory": SPOKES / 24}, "looks normalised"),
        ({"trajectory": SPOKES / 24 * 2 * np.pi}, "looks normalised"),
        ({"trajectory": SPOKES / 24, "shape": SHAPE}, "looks normalised"),
        ({"trajectory": SPOKES * 1e9}, "at most 4,096"),
        ({"coil_maps": coil_maps(2, (16, 16))}, "trajectory reaches"),
        ({"channel_axis": 0}, "takes no channel_axis"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gi.NonCartesianMRIProblem(**{"trajectory": SPOKES} | arguments).plan(np.ones((19, 48)) * 1j)
