"""Every part of the code reads a model the same way, however it was stated."""

import numpy as np
import pytest
import torch
from scipy import sparse

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging.problems.planning import target_of
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.samplers.sampler import State
from glmimaging.system.backend import Latent
from glmimaging.system.conjugate_gradient import conjugate_gradient
from glmimaging.system.stopping import Stopping
from glmimaging.system.stream import Stream
from tests.support.backends import CPU, KEY, TORCH64, BackendCase
from tests.support.monte_carlo import assert_gaussian
from tests.support.references import difference_matrix, gaussian_posterior, matrix_of

RAMP = np.add.outer(np.linspace(0.2, 0.5, 24), np.linspace(0, 0.3, 24))


@pytest.mark.parametrize("stretch", [0.01, 100])
def test_the_stopping_rule_does_not_depend_on_where_a_scale_is_stated(stretch):
    def rule(prior):
        problem = gi.DenoisingProblem(sigma=0.5, prior=prior)
        return target_of(problem, np.zeros((8, 8))).system.stopping()

    field = gi.FieldOfExpertsPrior()
    same = gi.FieldOfExpertsPrior(stretch * field.filters, field.weights, stretch * field.stds)
    assert rule(same) == pytest.approx(rule(field))


def test_large_filters_with_wide_experts_leave_the_mean_its_variance():
    field = gi.FieldOfExpertsPrior()
    prior = gi.FieldOfExpertsPrior(100 * field.filters, field.weights, 100 * field.stds)
    problem = gi.DenoisingProblem(sigma=1.0, prior=prior)
    with pytest.warns(gi.ConvergenceWarning):  # one draw of each chain cannot be checked
        post = problem.posterior_samples(
            np.zeros((8, 8)), 128, chains=128, burn_in=6, seed=0, backend="torch"
        )
    # The prior ignores the mean, so only the data's 64 pixels hold it.
    assert_gaussian(post.samples.mean(axis=(1, 2))[:, None], 0.0, np.array([[64.0]]))


def matrix_with_zero_rows():
    rows = np.arange(2 * RAMP.size) % 2 == 0
    return sparse.eye_array(RAMP.size).tocsr()[np.arange(len(rows)) // 2] * rows[:, None], {}


def masking_function():
    mask = np.random.default_rng(1).random(RAMP.shape) < 0.6
    return (lambda x: mask * x), {"adjoint": lambda y: mask * y}


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.parametrize("dead_rows_hold", ["zeros", "noise"])
@pytest.mark.parametrize("make", [matrix_with_zero_rows, masking_function])
def test_rows_that_see_nothing_do_not_count_towards_sigma(make, dead_rows_hold):
    operator, options = make()
    options |= {"shape": RAMP.shape, "prior": gi.GaussianGradientPrior(0.02)}
    exact = gi.InverseProblem(operator, sigma=1e-30, **options).simulate(1 + RAMP / 4, seed=0)
    is_live = np.abs(exact) > 1e-9
    y = exact + 0.1 * np.random.default_rng(0).standard_normal(exact.shape)
    y = y * is_live if dead_rows_hold == "zeros" else y
    post = gi.InverseProblem(operator, sigma="auto", **options).posterior_samples(y, seed=0)
    assert post.settings["sigma"] == pytest.approx(0.1, rel=4 / np.sqrt(2 * is_live.sum()))


def doubled(kind):
    class Doubled(kind):
        def apply(self, x):
            return 2 * super().apply(x)

        def apply_adjoint(self, y):
            return 2 * super().apply_adjoint(y)

    return Doubled


@pytest.mark.parametrize("backend", [CPU, TORCH64])
@pytest.mark.parametrize(
    "make",
    [
        lambda shape: doubled(operators.Fourier)(shape),
        lambda shape: doubled(operators.Identity)(shape),
        lambda shape: doubled(operators.DCT)(shape),
        lambda shape: doubled(operators.FilterBank)([[[1.0, 0.5]]], shape),
        lambda shape: doubled(operators.Matrix)(np.eye(20), in_shape=shape),
    ],
    ids=["Fourier", "Identity", "DCT", "FilterBank", "Matrix"],
)
def test_a_subclass_that_changes_the_map_is_sampled_as_changed(backend, make):
    operator = make(shape := (4, 5))
    y = np.random.default_rng(0).normal(size=operator.out_shape)
    data = gi.Term(operator, factors.Normal(0.5, loc=y))
    prior = gi.Term(operators.Differences(shape), factors.Normal(1.0))
    draws = gi.sample(gi.ProductOfExperts([data, prior]), 1024, backend=backend.name, seed=0)
    rows = difference_matrix(shape)
    assert_gaussian(
        draws.samples, *gaussian_posterior(matrix_of(operator, shape), y, 0.5, rows.T @ rows)
    )


def test_direct_sampling_does_not_take_such_a_subclass_for_orthogonal():
    model = gi.ProductOfExperts([gi.Term(doubled(operators.DCT)(4), factors.Normal())])
    assert_gaussian(gi.sample(model, 1024, method="direct", seed=0).samples, 0.0, 4 * np.eye(4))


def test_changed_attributes_take_effect():
    def draws(prior):
        return gi.DenoisingProblem(sigma=0.1, prior=prior).posterior_samples(RAMP, seed=0).mean

    prior = gi.TVPrior(0.05)
    prior.isotropic = True
    np.testing.assert_array_equal(draws(prior), draws(gi.TVPrior(0.05, isotropic=True)))

    term = gi.Term(np.eye(2), factors.Laplace(3.0))
    model = gi.ProductOfExperts([term])
    term.factor, term.operator = factors.Normal(1.0), 2 * np.eye(2)
    term.factor.std = 0.5
    assert_gaussian(gi.sample(model, 1024, seed=0).samples, 0.0, 16 * np.eye(2))

    problem = gi.MRIProblem(np.ones(RAMP.shape), sigma=0.1)
    problem.complex_image = True
    assert np.iscomplexobj(problem.posterior_samples(problem.simulate(RAMP, seed=0), seed=0).mean)


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (factors.GaussianMixture([1, 1], 0, [1, 2]), "stds", [2, 3]),
        (factors.SymmetricGamma(2), "beta", 3),
        (operators.Convolution(np.ones(3), 8), "kernel", np.ones(2)),
        (operators.FilterBank([[1, -1]], 8), "boundary", "circular"),
        (operators.Differences((4, 4)), "axes", (0,)),
        (operators.Radon([0, 90], (4, 4)), "angles", [0, 45]),
    ],
)
def test_or_they_are_refused(owner, name, value):
    with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
        setattr(owner, name, value)


def test_the_reference_solver_fails_with_a_preconditioner_that_is_not_positive():
    right_side, signs = np.ones((2, 3)), np.array([[-1.0, -1, -1], [1, 1, -1]])
    stopping, matrix = Stopping(1e-2), np.array([1.0, 2, 3])
    solution = conjugate_gradient(lambda x: matrix * x, lambda r: signs * r, right_side, stopping)
    assert not solution.converged.any()


@pytest.mark.parametrize("data", [operators.Identity, operators.DCT])
@pytest.mark.parametrize("prior", ["differences", "filters"])
def test_so_does_every_backend(backend, data, prior):
    shape = (9, 10)
    local = operators.Differences(shape)
    if prior == "filters":
        local = operators.FilterBank([[[1.0, -1.0]], [[1.0, 1.0]]], shape)
    terms = [gi.Term(data(shape), factors.Laplace()), gi.Term(local, factors.Laplace())]
    engine = backend.make(terms)
    weights = [np.full((1, *shape), -1e3), np.full((1, *local.out_shape), 1e-3)]
    latents = [Latent(engine.asarray(w), engine.asarray(0 * w)) for w in weights]
    right_side = engine.asarray(np.random.default_rng(0).normal(size=(1, *shape)))
    solution = engine.solve(latents, right_side, Stopping(1e-2))
    # A factorisation that floors its pivots stays positive, and may then solve this system.
    residual = np.asarray(right_side - engine.multiply(latents, solution.x))
    assert not solution.converged.any() or np.abs(residual).max() < 0.1


def test_an_inferred_strength_gets_the_rule_of_that_strength(monkeypatch):
    def target(strength):
        prior = gi.TVPrior(strength=strength)
        return target_of(gi.DenoisingProblem(sigma=0.05, prior=prior), RAMP)

    inferred, rules = target("auto"), []
    engine = BackendCase("cpu", np.float32).make(inferred.system.terms)
    solve = engine.solve_blocks
    monkeypatch.setattr(engine, "solve_blocks", lambda *a: rules.append(a[2]) or solve(*a))
    state = State(engine.asarray(inferred.start[None]), np.array([[10.0]]))
    state, _ = Gibbs(inferred, engine).step(state, Stream(KEY, 0, 0), True)

    def bound(rule):
        return rule.tolerance**2 / rule.tightening

    wanted = target(state.parameters.item()).system.stopping()
    assert bound(wanted) < bound(target(1.0).system.stopping()) / 5
    assert 0.4 < bound(rules[0]) / bound(wanted) < 2.5  # gains are rounded to half an octave


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_torch_samples_in_the_precision_of_the_tensors(dtype):
    term = gi.Term(2 * operators.Matrix(torch.ones(2, 1, dtype=dtype)), factors.Laplace())
    draws = gi.sample(gi.ProductOfExperts([term]), backend="torch", seed=0)
    assert draws.mean.dtype == torch.as_tensor(draws._record.draws.raw).dtype == dtype


def test_the_result_records_the_choices():
    post = gi.DenoisingProblem(sigma=0.1, prior=gi.GaussianGradientPrior()).posterior_samples(RAMP)
    assert post.settings["method"] == "gibbs"
    assert post.settings["solver"] == "conjugate gradients with incomplete Cholesky"
    assert post.settings["tolerance"] == 0.015
