"""Solves in which information must cross many pixels."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu
from skimage import data

import glmimaging as gi
from glmimaging.cpu import CpuBackend
from glmimaging.operators import Differences, Identity
from glmimaging.pytorch import TorchBackend
from glmimaging.system.backend import Latent
from glmimaging.system.system import System


def laplacian(shape):
    def along(size):
        steps = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
        return steps.T @ steps

    return sparse.kronsum(along(shape[1]), along(shape[0]))


def terms_with_hole(size, hole):
    observed = np.ones((size, size))
    observed[40 : 40 + hole, 40 : 40 + hole] = 0
    likelihood = gi.Term(Identity(observed.shape), gi.factors.Normal(0.1), weights=observed)
    return [likelihood, gi.Term(Differences(observed.shape), gi.factors.Normal(1.0))], observed


def test_reach_follows_the_largest_hole():
    assert System(terms_with_hole(128, 0)[0]).reach.width == 1
    assert 20 <= System(terms_with_hole(128, 40)[0]).reach.width <= 80
    assert System(terms_with_hole(128, 0)[0][1:]).reach.width >= 128


@pytest.mark.parametrize(("hole", "limit"), [(32, 0.003), (6, 0.01)])
@pytest.mark.parametrize(
    "make", [CpuBackend, lambda system: TorchBackend(system, np.float32, "cpu")]
)
def test_a_hole_in_a_large_image_is_solved_as_well_as_the_rest(make, hole, limit):
    terms, observed = terms_with_hole(256, hole)
    backend, rng = make(System(terms)), np.random.default_rng(0)
    weights = [100 * observed[None], np.ones((1, 2, 256, 256))]
    latents = [Latent(backend.asarray(w), backend.asarray(0 * w)) for w in weights]
    right_side = sum(
        term.operator.apply_adjoint(np.sqrt(w) * rng.standard_normal(w.shape))
        for term, w in zip(terms, weights, strict=True)
    )
    matrix = laplacian(observed.shape) + sparse.diags_array(100 * observed.ravel())
    exact = splu(matrix.tocsc()).solve(right_side.ravel()).reshape(observed.shape)[observed == 0]

    solution = backend.solve(latents, backend.asarray(right_side), backend.stopping())
    found = np.asarray(solution.x)[0][observed == 0]
    assert np.linalg.norm(found - exact) < limit * np.linalg.norm(exact)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
def test_multigrid_iterations_hardly_grow_with_size():
    def iterations(size):
        draws = gi.TVPrior().sample((size, size), 1, burn_in=4, seed=0)
        return draws.diagnostics.solver_iterations

    # Without a coarse level, eight times the width takes eight times the iterations.
    assert iterations(384) < 2.5 * iterations(48)


@pytest.mark.parametrize("sigma", [1e-2, 1e-3, 1e-4])
def test_precise_data_leave_the_unobserved_modes_their_variance(sigma):
    # Both the prior's precision and the mask are diagonal in the DCT basis.
    size, n_samples = 24, 1024
    mask = gi.dct_mask((size, size), seed=0)
    along = 2 - 2 * np.cos(np.pi * np.arange(size) / size)
    variances = 1 / (mask / sigma**2 + np.add.outer(along, along) / 0.1**2)

    problem = gi.DCTInpaintingProblem(mask, sigma=sigma, prior=gi.GaussianGradientPrior(0.1))
    y = problem.simulate(np.tile(np.linspace(0, 1, size), (size, 1)), seed=0)
    found = (problem.posterior_samples(y, n_samples, chains=32, seed=0).std ** 2).sum()
    assert abs(found - variances.sum()) < 4 * np.sqrt(2 * (variances**2).sum() / n_samples)


@pytest.mark.parametrize(
    ("as_filters", "backend"), [(False, "cpu"), (True, "cpu"), (False, "torch")]
)
def test_a_mixture_keeps_its_smooth_modes_variance_where_the_image_is_flat(as_filters, backend):
    # The wide component sets the mixture's scale but is never drawn, so the posterior is Gaussian.
    size, sigma, narrow, n_samples = 16, 1.0, 0.004, 512
    mixture = {"weights": [1 - 1e-7, 1e-7], "stds": [narrow, 1000]}
    prior = gi.GMMGradientPrior(**mixture)
    if as_filters:
        right = np.array([[0, 0, 0], [0, -1, 1], [0, 0, 0]])
        prior = gi.FieldOfExpertsPrior([right, right.T], **mixture)
    along = 2 - 2 * np.cos(np.pi * np.arange(size) / size)
    variances = 1 / (1 / sigma**2 + np.add.outer(along, along) / narrow**2)

    problem, y = gi.DenoisingProblem(sigma=sigma, prior=prior), np.full((size, size), 0.5)
    found = (problem.posterior_samples(y, n_samples, seed=0, backend=backend).std ** 2).sum()
    # Over-relaxation correlates the squares, which makes their mean's variance 5/3 as large.
    assert abs(found - variances.sum()) < 4 * np.sqrt(10 / 3 * (variances**2).sum() / n_samples)


def test_a_precise_term_leaves_a_general_model_the_variance_it_does_not_see():
    matrix = np.random.default_rng(0).standard_normal((40, 100))
    terms = [gi.Term(matrix, gi.factors.Normal(1e-5)), gi.Term(np.eye(100), gi.factors.Normal())]
    found = (gi.sample(gi.ProductOfExperts(terms), 1024, chains=64, seed=0).std ** 2).sum()
    assert abs(found - 60) < 4 * np.sqrt(2 * 60 / 1024)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
def test_a_sigma_inferred_far_below_its_start_still_gets_tight_solves():
    size, sigma, n_samples = 16, 3e-4, 256
    pairs = np.kron(np.eye(size // 2), [0.5, 0.5])
    matrix = np.tile(np.kron(pairs, pairs), (2, 1))  # every block's mean is measured twice
    x = gi.GaussianGradientPrior(0.1).sample((size, size), 1, seed=0).samples
    y = np.random.default_rng(0).normal(matrix @ x.ravel(), sigma)
    prior = gi.GaussianGradientPrior(0.1)
    problem = gi.InverseProblem(matrix, shape=(size, size), sigma="auto", prior=prior)
    found = (problem.posterior_samples(y, n_samples, burn_in=30, seed=0).std ** 2).sum()
    precision = laplacian((size, size)) / 0.1**2 + matrix.T @ matrix / sigma**2
    variances = 1 / np.linalg.eigvalsh(precision)
    assert abs(found - variances.sum()) < 4 * np.sqrt(2 * (variances**2).sum() / n_samples)


def test_a_gaussian_chain_s_first_draw_is_as_good_as_the_rest():
    size, sigma, angles = 24, 1e-4, np.arange(0, 180, 20)
    problem = gi.TomographyProblem(angles, sigma=sigma, prior=gi.GaussianGradientPrior(0.1))
    y = problem.simulate(data.camera()[100:196:4, 200:296:4] / 255, seed=0)
    first = problem.posterior_samples(y, 4, chains=4, seed=0).samples.reshape(4, -1)

    matrix = gi.operators.Radon(angles, (size, size), detectors=size)(
        np.eye(size**2).reshape(-1, size, size)
    )
    matrix = matrix.reshape(size**2, -1) / sigma
    precision = laplacian((size, size)) / 0.1**2 + matrix @ matrix.T
    mean = np.linalg.solve(precision, matrix @ y.ravel() / sigma)
    found, covariance = np.sum((first - mean) ** 2) / len(first), np.linalg.inv(precision)
    assert abs(found - np.trace(covariance)) < 4 * np.sqrt(2 * np.sum(covariance**2) / len(first))
