"""The prior on patches, against dense matrices and importance sampling."""

import numpy as np
import pytest
from scipy import linalg, special

import glmimaging as gi
from glmimaging.chains import choice
from glmimaging.cpu.pixels.patches.edges import PatchEdges
from glmimaging.cpu.pixels.random import STATE_WORDS, seed
from glmimaging.factors.multivariate import from_precisions, tables_of
from glmimaging.observation.colour import OPPONENT_TO_RGB
from glmimaging.operators.patches import Patches
from glmimaging.system.joint import JointBackend
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.stream import Stream
from glmimaging.system.system import System
from tests.correctness.test_pixel_updates import exact_posterior
from tests.support.backends import BACKENDS, CPU, KEY, TORCH64
from tests.support.measurements import CASES
from tests.support.monte_carlo import (
    Estimate,
    assert_agree,
    assert_counts,
    assert_gaussian,
    over_chains,
)
from tests.support.patches import gaussian_expert, log_density, patch_matrix, random_expert

pytestmark = pytest.mark.filterwarnings("ignore")

SHAPES = [(1, 5), (3, 2), (7, 9), (4, 29)]
BOUNDARIES = ["reflect", "circular"]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(("size", "dilation"), [(5, 1), (3, 3)])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_operator_is_its_definition(shape, size, dilation, boundary):
    operator = Patches(shape, size, dilation=dilation, boundary=boundary)
    x, matrix = (
        np.random.default_rng(0).normal(size=shape),
        patch_matrix(shape, size, dilation, boundary),
    )
    np.testing.assert_allclose(
        operator(x).reshape(size**2 - 1, -1).T, matrix @ x.ravel(), atol=1e-12
    )
    y = np.random.default_rng(1).normal(size=operator.out_shape)
    expected = np.einsum("pcx,cp->x", matrix, y.reshape(len(y), -1))
    np.testing.assert_allclose(operator.H(y).ravel(), expected, atol=1e-12)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("planes", [1, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_kernels_and_the_plain_code_give_the_dense_precision(shape, planes, boundary):
    experts = [random_expert(5, 1, planes=planes), random_expert(3, 3, (1, 2, 3), planes)]
    host = CPU.values[0].make([expert.term((3, *shape), boundary) for expert in experts])
    x, gains = np.random.default_rng(0).normal(0, 0.1, (2, 3, *shape)), np.array([[1, 1], [0.5, 2]])
    engine = host.for_joint_terms()
    latents, _ = engine.draw_latents(engine.asarray(x), gains, Stream(KEY, 0, 0))

    dense = np.zeros((3, x[0, 0].size, x[0, 0].size))
    for expert, term, latent, gain in zip(experts, host.terms, latents, gains[1], strict=True):
        matrix, rows = patch_matrix(shape, *expert[:2], boundary), expert.size**2 - 1
        chosen = np.broadcast_to(latent.components[1].reshape(-1, len(matrix)), dense.shape[:2])
        for plane, components in enumerate(chosen):
            own = slice(plane % planes * rows, (plane % planes + 1) * rows)
            blocks = tables_of(term.factor).precisions[components][:, own, own]
            dense[plane] += gain**2 * np.sum(matrix.mT @ blocks @ matrix, axis=0)
    expected = (dense @ x[1].reshape(3, -1, 1)).ravel()
    for each in (engine, JointBackend(host)):
        multiply, diagonal = each.joint_matrix(latents)
        for product in (multiply(each.asarray(x)), -each.perturb(latents, 1, 0, Stream(KEY, 0, 0))):
            np.testing.assert_allclose(
                product[1].ravel(), expected, atol=1e-4 * abs(expected).max()
            )
        np.testing.assert_allclose(diagonal[1].ravel(), np.einsum("pii->pi", dense).ravel(), 1e-4)


@pytest.mark.parametrize("is_mirrored", [True, False])
@pytest.mark.parametrize("planes", [1, 3])
def test_the_kernel_draws_and_reflects_components_with_their_probabilities(planes, is_mirrored):
    tile = np.random.default_rng(0).normal(0, 0.1, (planes, 3, 3))
    x = np.tile(tile, (1, 60, 61)).astype(np.float32)
    term = random_expert(3, 1, (0.4, 0.6, 1.0), planes).term(x.shape, "circular")
    if not is_mirrored:
        parts = tables_of(term.factor).heights.value[1:], tables_of(term.factor).precisions[1:]
        term.factor = from_precisions(*parts)
    u = 1.5 * np.concatenate([patch_matrix((3, 3), 3, 1, "circular")[0] @ t.ravel() for t in tile])
    probabilities = special.softmax(
        tables_of(term.factor).heights.value - 0.5 * u @ tables_of(term.factor).precisions @ u
    )

    edges, states, drawn = PatchEdges(System([term]).terms), np.empty((1, STATE_WORDS), "u4"), []
    seed(states, Stream(KEY, 0, 0))
    for reflects in (False, True):
        edges.draw_term(0, 0, x, 1.5, states[0], reflects)
        drawn.append(edges.components(0, 0).reshape(x.shape[1:])[::3, ::3].ravel())
        assert_counts(np.bincount(drawn[-1], minlength=len(probabilities)), probabilities)
    stiffness = np.linalg.slogdet(tables_of(term.factor).precisions)[1]
    assert np.corrcoef(stiffness[drawn])[0, 1] < -0.3


def test_a_component_that_is_all_but_impossible_is_not_reflected_to_another_such():
    """Chains that start far from the posterior hold such, and would heat up without end."""
    stds, x = np.array([1e-3, 0.1, 1e3]), np.random.default_rng(0).normal(0, 0.1, (1, 12, 12))
    term = gi.Term(
        Patches(x.shape, 3),
        from_precisions(-8 * np.log(stds), np.eye(8) / stds[:, None, None] ** 2),
        grouped=True,
    )
    edges, states = PatchEdges(System([term]).terms), np.empty((1, STATE_WORDS), "u4")
    seed(states, Stream(KEY, 0, 0))
    edges.set_components(0, 0, np.full(x.size, 2))
    edges.draw_term(0, 0, x.astype(np.float32), 1.0, states[0], True)
    assert set(edges.components(0, 0)) == {1}


def gaussian_prior(shape, boundary="free"):
    experts = [gaussian_expert(3, 1, 0.3), gaussian_expert(3, 2, 1.0)]
    mode = "reflect" if boundary == "free" else boundary
    rows = [e.roots[0, 0] @ patch_matrix(shape, e.size, e.dilation, mode) for e in experts]
    return gi.PatchMixturePrior(experts, boundary=boundary), np.reshape(rows, (-1, np.prod(shape)))


@pytest.mark.parametrize(
    ("name", "solves"),
    [
        *((name, False) for name, case in CASES.items() if len(case.shape) == 2),
        ("deblurring", True),
    ],
)
def test_every_problem_has_its_dense_posterior(name, solves, monkeypatch):
    if solves:
        monkeypatch.setattr(choice, "has_local_form", lambda system: False)
    problem, y, mean, covariance = exact_posterior(CASES[name], gaussian_prior, 0.1)
    post = problem.posterior_samples(y, 128, chains=128, burn_in=6 if solves else 20, seed=0)
    assert not solves or "gradients" in post.settings["solver"]
    draws = np.asarray(post)
    draws = np.stack([draws.real, draws.imag], 1) if CASES[name].is_complex else draws
    assert_gaussian(draws.astype(np.float64), mean, linalg.inv(covariance))


@pytest.mark.parametrize("backend", [CPU, TORCH64])
def test_colour_has_its_dense_posterior(backend):
    shape, expert = (4, 5), gaussian_expert(3, 1, 0.3, planes=3)
    y = np.random.default_rng(0).random((3, *shape))
    problem = gi.DenoisingProblem(
        sigma=0.1, prior=gi.PatchMixturePrior(colour=[expert]), channel_axis=0
    )
    rows = [np.vstack(root @ patch_matrix(shape, 3, 1)) for root in expert.roots[0]]
    rows = linalg.block_diag(*rows) @ np.kron(OPPONENT_TO_RGB.T, np.eye(20))
    precision = rows.T @ rows + np.eye(y.size) / 0.1**2
    draws = backend.posterior_draws(problem, y, chains=256, draws=1, burn_in=8)[:, 0]
    assert_gaussian(draws, linalg.solve(precision, y.ravel() / 0.1**2), precision)


@pytest.mark.parametrize("step", ["pixels", "solves", "bounds"])
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_true_mixture_agrees_with_importance_sampling(backend, step, monkeypatch):
    if step == "solves":
        monkeypatch.setattr(choice, "has_local_form", lambda system: False)
    experts, generator = [random_expert(3, 1, (0.25, 1.0))], np.random.default_rng(0)
    y, low = np.array([[0.3, 0.5, 0.4], [0.6, 0.45, 0.7]]), 0.35 if step == "bounds" else None
    proposals = y + 0.1 * generator.normal(size=(30_000, *y.shape))
    weights = special.softmax(log_density(experts, proposals))
    weights *= (proposals >= (low or -np.inf)).all(axis=(1, 2))
    weights /= weights.sum()

    def statistics(x):
        return np.concatenate([x, (x - x.mean(axis=(-2, -1), keepdims=True)) ** 2], axis=-1)

    mean = np.tensordot(weights, statistics(proposals), 1)
    error = np.tensordot(weights**2, (statistics(proposals) - mean) ** 2, 1) ** 0.5
    bounds = {"bounds": (low, None)} if low else {}
    problem = gi.DenoisingProblem(sigma=0.1, prior=gi.PatchMixturePrior(experts), **bounds)
    monkeypatch.setattr(choice, "plan_sweeps", lambda *_: Plan(2, 1, -0.3))
    draws = backend.posterior_draws(problem, y, chains=512, draws=2, burn_in=4)
    assert_agree(over_chains(statistics(draws)), Estimate(mean, error))
