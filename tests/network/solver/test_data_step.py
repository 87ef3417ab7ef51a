"""The data step and what it sees, against dense linear algebra."""

import numpy as np
import pytest
import torch

import glmimaging as gi
from glmimaging.network.solver.data_step import DataStep
from glmimaging.network.solver.evidence import Evidence
from glmimaging.operators import DCT, Convolution, Fourier, Identity, Radon

SIDE = 16
GRID, SHAPE = (SIDE, SIDE), (1, 1, SIDE, SIDE)
OPERATORS = {
    "gaps": Identity(GRID),
    "blur": Convolution(gi.gaussian_kernel(1.0), GRID, boundary="reflect"),
    "margins": Convolution(gi.motion_kernel(5, 30), GRID),
    "coarse": Convolution(np.full((2, 2), 0.25), GRID, stride=2),
    "cosines": DCT(GRID),
    "k-space": Fourier(GRID),
    "sinogram": Radon(np.arange(0, 180, 20), GRID),
}


def problem(name):
    operator, rng = OPERATORS[name], np.random.default_rng(0)
    weights = rng.uniform(100, 400, operator.out_shape) * (rng.random(operator.out_shape) < 0.7)
    data, mean = operator(rng.random(GRID)), rng.random(SHAPE)
    variances = np.exp(rng.normal(-4, 0.5, SHAPE))
    matrix = operator(np.eye(SIDE**2).reshape(-1, *GRID)).reshape(SIDE**2, -1)
    hessian, pull = (matrix * weights.ravel()) @ matrix.T, matrix @ (weights * data).ravel()

    def exact(mean, variances):
        precision = torch.tensor(hessian) + torch.diag(1 / variances.ravel())
        target = torch.tensor(pull) + (mean / variances).ravel()
        return torch.linalg.solve(precision, target).view(SHAPE), precision

    step = DataStep(Evidence(operator, data, weights, SHAPE))
    return step, exact, torch.tensor(mean), torch.tensor(variances)


@pytest.mark.parametrize("name", OPERATORS)
def test_a_step_comes_within_a_small_part_of_the_posterior_std(name):
    step, exact, mean, variances = problem(name)
    wanted, precision = exact(mean, variances)

    def distance(scene):
        return float((error := (scene - wanted).ravel()) @ precision @ error / SIDE**2) ** 0.5

    assert distance(step(mean.float(), variances.float())) < min(0.15, distance(mean) / 5)
    assert step.sight.is_pointwise == (name == "gaps") == (step.iterations == 0)


@pytest.mark.parametrize("name", OPERATORS)
def test_its_gradients_are_those_of_the_exact_solve(name, monkeypatch):
    monkeypatch.setattr("glmimaging.network.solver.data_step._SETTLED", 1e-6)
    step, exact, *inputs = problem(name)
    direction = torch.randn(SHAPE, generator=torch.Generator().manual_seed(0))
    gradients = []
    for solve, dtype in ((lambda *each: exact(*each)[0], torch.float64), (step, torch.float32)):
        own = [each.to(dtype).clone().requires_grad_() for each in inputs]
        gradients.append(torch.autograd.grad((solve(*own) * direction).sum(), own))
    for wanted, found in zip(*gradients, strict=True):
        assert (found - wanted).norm() < 0.1 * wanted.norm()


def sight_of(operator, weights):
    data, shape = np.zeros(operator.out_shape), (1, 1, *operator.in_shape)
    return DataStep(Evidence(operator, data, np.asarray(weights), shape)).sight


def test_a_mask_of_frequencies_is_told_from_a_blur():
    half = np.random.default_rng(0).random((96, 96)) < 0.5
    of_mask = sight_of(DCT(half.shape), 400.0 * (half | np.eye(96, dtype=bool)))
    np.testing.assert_allclose(of_mask.strength, 400, rtol=0.01)
    means, sizes = of_mask.spectrum[0, :, 2:].mean(-1)
    np.testing.assert_allclose(means, 0.5, atol=0.1)
    np.testing.assert_allclose(sizes, 1, atol=0.1)

    of_blur = sight_of(Convolution(gi.gaussian_kernel(1.0), half.shape), 400.0)
    passed = of_blur.spectrum[0, 0].mean(-1) * of_blur.strength[0, 0, 48, 48] / 400
    middles = np.array([0.06, 0.11, 0.17, 0.24])
    np.testing.assert_allclose(passed[1:5], np.exp(-((2 * np.pi * middles) ** 2)), rtol=0.15)


def test_a_hole_has_no_coverage_but_the_strength_of_its_surroundings():
    weights = np.pad(np.zeros((30, 30)), 17, constant_values=2500.0)
    sight = sight_of(Identity(weights.shape), weights)
    np.testing.assert_allclose(sight.coverage[0, 0], weights > 0, atol=1e-4)
    np.testing.assert_allclose(sight.strength, 2500, rtol=1e-4)


def test_the_slices_of_a_volume_that_are_seen_alike_are_told_so():
    kernel, shape = (
        gi.gaussian_kernel(1.0)[None] * np.reshape([1, 2, 1], (3, 1, 1)) / 4,
        (6, 48, 48),
    )
    blur = Convolution(kernel, shape, boundary="circular")
    evidence = Evidence(blur, np.zeros(shape), np.ones(shape), (6, 1, 48, 48))
    one, many = (DataStep(evidence, links_slices=each).sight.spectrum for each in (False, True))
    # The scatter of 24 probes should be a fifth of that of one.
    assert many[:, 0, 1:4].log().std(0).mean() < one[:, 0, 1:4].log().std(0).mean() / 3
