"""The step that needs no solve, against dense posteriors.

A mixture of two equal Gaussians is Gaussian, but only the test knows that, so the default call
takes it through its latents and pixel updates.
"""

import itertools
from functools import partial

import numpy as np
import pytest
import scipy.fft
from scipy import linalg, ndimage, signal

import glmimaging as gi
from glmimaging.chains import choice
from glmimaging.observation.colour import OPPONENT_STRENGTHS
from glmimaging.problems.planning import target_of
from glmimaging.system import local
from glmimaging.system.pixel_updates import Plan, colouring
from glmimaging.system.stream import Stream
from glmimaging.system.system import System
from tests.support.backends import BACKENDS, CPU, KEY, TORCH64, skip_unless_slow_tests_run
from tests.support.measurements import CASES, Case, centred_fft
from tests.support.monte_carlo import assert_agree, assert_gaussian, over_chains
from tests.support.references import difference_matrix, gaussian_posterior, matrix_of

pytestmark = pytest.mark.filterwarnings("ignore")

SCALE = 0.1
FILTERS = np.random.default_rng(0).normal(size=(4, 3, 3))
FILTERS -= FILTERS.mean(axis=(1, 2), keepdims=True)


def gradient_prior(shape, boundary="free"):
    prior = gi.GMMGradientPrior([1, 1], [SCALE] * 2, boundary=boundary)
    return prior, difference_matrix(shape, boundary) / SCALE


def filter_prior(shape, boundary="free", filters=FILTERS):
    prior = gi.FieldOfExpertsPrior(filters, [1, 1], [4 * SCALE] * 2, boundary=boundary)
    mode = "reflect" if boundary == "free" else "wrap"
    rows = matrix_of(lambda x: [ndimage.correlate(x, f, mode=mode) for f in filters], shape)
    return prior, rows / (4 * SCALE)


def as_real(array):
    return np.stack([array.real, array.imag]) if np.iscomplexobj(array) else array


def exact_posterior(case, make_prior, sigma):
    """The problem, its data, and the mean and covariance of the image within the frame."""
    inside = np.pad(np.ones(case.shape, bool), case.margins)
    shape = (1 + case.is_complex, *inside.shape)

    def measure(scene):
        return case.measure(scene[0] + 1j * scene[1] if case.is_complex else scene[0])

    scene = ndimage.gaussian_filter(np.random.default_rng(1).random(shape), 1)
    observed = np.broadcast_to(case.observed, (y := measure(scene)).shape)
    forward = matrix_of(lambda x: as_real(measure(x)[observed]), shape)
    prior, rows = make_prior(inside.shape)
    of_prior = np.kron(np.eye(shape[0]), rows.T @ rows)
    mean, precision = gaussian_posterior(forward, as_real(y[observed]), sigma, of_prior)
    kept = np.broadcast_to(inside, shape).ravel()
    problem = case.problem(sigma=sigma, prior=prior)
    return problem, y, mean[kept], linalg.inv(precision)[np.ix_(kept, kept)]


def check_last_draws(backend, case, make_prior=gradient_prior, sigma=0.1, chains=256, burn_in=None):
    problem, y, mean, covariance = exact_posterior(case, make_prior, sigma)
    options = {"chains": chains, "burn_in": burn_in, "seed": 0, "backend": backend.name}
    post = problem.posterior_samples(backend.data(y) if np.isrealobj(y) else y, chains, **options)
    assert post.settings["solver"] == "pixel updates"
    draws = np.asarray(post)
    draws = np.stack([draws.real, draws.imag], 1) if case.is_complex else draws
    assert_gaussian(draws.astype(np.float64), mean, linalg.inv(covariance))


def large_cases(side=32):
    shape, kernel = (side, side), gi.gaussian_kernel(1.0)
    margin = len(kernel) // 2
    masks = gi.dct_mask(shape, seed=0), gi.random_mask(shape, 0.5, seed=0)
    lines, angles = gi.cartesian_mask(shape, 3, seed=0), np.arange(0, 180, 15)
    slope = np.linspace(0.3, 1, side)
    coils = np.stack(
        [np.outer(slope, np.exp(1j * slope)), np.outer(np.exp(2j * slope), slope[::-1])]
    )
    motion = gi.motion_kernel(5, 30)
    return {
        "denoising": Case(gi.DenoisingProblem, lambda x: x, shape),
        "dct": Case(
            partial(gi.DCTInpaintingProblem, masks[0]),
            partial(scipy.fft.dctn, norm="ortho"),
            shape,
            masks[0],
        ),
        "inpainting": Case(partial(gi.InpaintingProblem, masks[1]), lambda x: x, shape, masks[1]),
        "blur": Case(
            partial(gi.DeblurringProblem, kernel),
            lambda x: signal.convolve2d(x, kernel, "valid"),
            shape,
            margins=margin,
        ),
        "motion": Case(
            partial(gi.DeblurringProblem, motion, boundary="reflect"),
            lambda x: ndimage.convolve(x, motion),
            shape,
        ),
        "super-resolution": Case(
            partial(gi.SuperResolutionProblem, 2),
            lambda x: x.reshape(side // 2, 2, -1, 2).mean(axis=(1, 3)),
            shape,
        ),
        "mri": Case(partial(gi.MRIProblem, lines), centred_fft, shape, lines),
        "coils": Case(
            partial(gi.MRIProblem, lines, coil_maps=coils),
            lambda x: centred_fft(coils * x),
            shape,
            lines,
        ),
        # Other tests hold this operator to exact line integrals.
        "tomography": Case(
            partial(gi.TomographyProblem, angles),
            gi.operators.Radon(angles, shape, detectors=side),
            shape,
        ),
    }


LARGE = large_cases()


@pytest.mark.parametrize("sigma", [0.1, 0.01, 0.001])
@pytest.mark.parametrize("name", LARGE)
@pytest.mark.parametrize("backend", [CPU])
def test_every_problem_at_32_by_32_with_the_burn_in_that_it_finds(backend, name, sigma):
    is_scan = name == "tomography"  # whose data are sums of about ten pixels
    check_last_draws(backend, LARGE[name], sigma=sigma * (10 if is_scan else 1), chains=24)


@pytest.mark.parametrize("name", ["denoising", "blur"])
@pytest.mark.parametrize("backend", [CPU])
def test_filters_at_34_by_34(backend, name):
    check_last_draws(backend, large_cases(34)[name], filter_prior, sigma=0.02, chains=48)


@pytest.mark.parametrize("name", [name for name in CASES if name != "matrix"])
def test_every_problem_on_every_backend(backend, name):
    if backend.is_interpreted and name not in ("inpainting", "deblurring-reflect"):
        skip_unless_slow_tests_run()
    check_last_draws(backend, CASES[name], burn_in=8)


@pytest.mark.parametrize("boundary", ["free", "circular"])
@pytest.mark.parametrize("shape", [(19,), (2, 9), (7, 1), (5, 17), (3, 4, 5), (2, 3, 2, 3)])
@pytest.mark.parametrize("backend", [CPU, TORCH64])
def test_differences_on_any_axes(backend, shape, boundary):
    case = Case(gi.DenoisingProblem, lambda x: x, shape)
    check_last_draws(backend, case, partial(gradient_prior, boundary=boundary), 0.2, burn_in=10)


@pytest.mark.parametrize("boundary", ["free", "circular"])
@pytest.mark.parametrize("shape", [(75,), (3, 37), (29, 37)])
@pytest.mark.parametrize("backend", [CPU])
def test_rows_that_fill_no_whole_vectors(backend, shape, boundary):
    case = Case(gi.DenoisingProblem, lambda x: x, shape)
    check_last_draws(backend, case, partial(gradient_prior, boundary=boundary), 0.2, burn_in=10)


@pytest.mark.parametrize("boundary", ["free", "circular"])
@pytest.mark.parametrize(
    ("shape", "window"), [((7, 19), (3, 3)), ((2, 34), (3, 3)), ((10, 8), (2, 3))]
)
@pytest.mark.parametrize("backend", [CPU, TORCH64])
def test_filters_with_any_window(backend, shape, window, boundary):
    if backend.name == "torch" and shape != (10, 8):
        skip_unless_slow_tests_run()
    filters = FILTERS[:, : window[0], : window[1]]
    prior = partial(
        filter_prior, boundary=boundary, filters=filters - filters.mean((1, 2), keepdims=True)
    )
    check_last_draws(backend, Case(gi.DenoisingProblem, lambda x: x, shape), prior, 0.2, burn_in=10)


@pytest.mark.parametrize("name", ["inpainting", "super-resolution-kernel", "tomography"])
@pytest.mark.parametrize("backend", BACKENDS[-1:])
def test_filters_in_strips(backend, name):
    if backend.is_interpreted and name != "inpainting":
        skip_unless_slow_tests_run()
    filters = FILTERS[:, :2, :2] - FILTERS[:, :2, :2].mean((1, 2), keepdims=True)
    check_last_draws(backend, CASES[name], partial(filter_prior, filters=filters / 4), burn_in=4)


@pytest.mark.parametrize("backend", BACKENDS[-1:])
def test_the_gpu_takes_them_for_a_gaussian_prior_too(backend, monkeypatch):
    def gaussian_prior(shape):
        return gi.GaussianGradientPrior(SCALE), difference_matrix(shape) / SCALE

    monkeypatch.setattr(choice, "MIN_DRAWS_TO_RETRY", 1)  # the interpreter is slow
    check_last_draws(backend, CASES["deblurring-reflect"], gaussian_prior)


@pytest.mark.parametrize("name", ["blur", "motion", "super-resolution", "tomography"])
@pytest.mark.parametrize("backend", [CPU])
def test_a_sweep_gives_the_energy_that_it_began_with(backend, name):
    y = LARGE[name].measure(
        np.random.default_rng(0).random(np.add(LARGE[name].shape, 2 * LARGE[name].margins))
    )
    system = target_of(LARGE[name].problem(sigma=0.05, prior=gi.TVPrior()), y).system
    x, gains = (
        np.random.default_rng(1).normal(0, 0.1, (2, *system.shape)),
        np.array([[1, 1], [0.5, 2]]),
    )
    updates = (engine := backend.make(system.terms)).pixel_updates(local.local_model(engine.system))
    given = gains, np.ones(2), Plan(2, 2, -0.5), Stream(KEY, 0, 0), False
    data, prior = ((t.operator.apply(x) - t.loc) * t.inverse_scale for t in system.terms)
    parts = [each.reshape(2, -1).sum(axis=1) for each in (data**2 / 2, np.abs(prior))]
    expected = gains[:, 0] ** 2 * parts[0] + gains[:, 1] * parts[1]
    np.testing.assert_allclose(
        updates.sweep(engine.asarray(x), None, *given).energy, expected, 1e-5
    )


@pytest.mark.parametrize("backend", [CPU])
def test_a_majorant_that_is_too_small_is_caught(backend, monkeypatch):
    monkeypatch.setattr(local, "MAJORANT_MARGIN", 0.7)
    with pytest.raises((AssertionError, FloatingPointError)):
        check_last_draws(backend, CASES["deblurring"], sigma=0.02, burn_in=8)


@pytest.mark.parametrize(
    "name", [name for name in CASES if name not in ("denoising", "inpainting", "matrix")]
)
def test_the_majorant_bounds_the_data(name):
    problem = CASES[name].problem(sigma=1.0)
    operator = problem.forward_operator(CASES[name].shape)
    weights = np.random.default_rng(0).random(operator.out_shape)
    terms = [
        gi.Term(operator, gi.factors.Normal(), weights=weights),
        gi.Term(gi.operators.Differences(operator.in_shape), gi.factors.Laplace()),
    ]
    rows = matrix_of(operator, operator.in_shape) * weights.reshape(-1, 1)
    majorant = local.local_model(System(terms)).majorant
    assert linalg.eigvalsh(np.diag(majorant.ravel()) - rows.T @ rows).min() > 0


@pytest.mark.parametrize("boundary", ["free", "circular"])
def test_no_two_linked_pixels_share_a_colour(boundary):
    for shape in itertools.product([1, 2, 3, 4, 5, 7], [2, 3, 8]):
        for make in (gradient_prior, filter_prior):
            prior, rows = make(shape, boundary)
            data = gi.Term(gi.operators.Identity(shape), gi.factors.Normal())
            colours = colouring(
                local.local_model(System([data, *prior.unit_terms(shape, 0)]))
            ).ravel()
            one, other = np.nonzero(np.triu(np.abs(rows.T) @ np.abs(rows), 1))
            assert (colours[one] != colours[other]).all(), (shape, make)


def repeated_moments(problem, y, backend, repeats=12, **options):
    runs = [
        problem.posterior_samples(
            y, 64, chains=8, burn_in=6, seed=seed, backend=backend.name, **options
        )
        for seed in range(repeats)
    ]
    return np.array([[np.asarray(run.mean), np.asarray(run.std) ** 2] for run in runs]), runs[0]


@pytest.mark.parametrize("step", ["pixel updates", "conjugate gradients"])
@pytest.mark.parametrize("name", ["denoising", "deblurring", "mri-coils"])
@pytest.mark.parametrize("backend", [CPU, TORCH64])
def test_rao_blackwellised_moments_are_right(backend, name, step, monkeypatch):
    if backend.name == "torch" and name != "denoising":
        skip_unless_slow_tests_run()
    if step != "pixel updates":
        monkeypatch.setattr(choice, "plan_sweeps", lambda *_: None)
    case = CASES[name]
    problem, y, mean, covariance = exact_posterior(case, gradient_prior, 0.1)
    found, first = repeated_moments(problem, y, backend, moments="rao-blackwell")
    assert first.settings["solver"].startswith(step)
    means = (
        np.stack([as_real(m).ravel() for m in found[:, 0]])
        if case.is_complex
        else found[:, 0].reshape(len(found), -1)
    )
    variances = found[:, 1].real.reshape(len(found), -1)
    exact = np.diag(covariance).reshape(1 + case.is_complex, -1).sum(axis=0)
    assert_agree(over_chains(means[:, None]), mean)
    assert_agree(over_chains(variances[:, None]), exact)
    assert_agree(over_chains((variances / exact).mean(axis=1)[:, None]), 1.0)


@pytest.mark.parametrize(
    "prior", [gi.TVPrior(), gi.GaussianGradientPrior()], ids=["pixel updates", "solves"]
)
@pytest.mark.parametrize("backend", [CPU])
def test_they_come_from_the_same_draws_and_are_less_noisy(backend, prior):
    problem, y = (
        gi.DenoisingProblem(sigma=0.1, prior=prior),
        np.random.default_rng(0).random((9, 9)) / 3,
    )
    plain, one = repeated_moments(problem, y, backend, moments="samples")
    averaged, other = repeated_moments(problem, y, backend, moments="rao-blackwell")
    np.testing.assert_array_equal(one.samples, other.samples)
    assert averaged[:, 1].var(axis=0).mean() < plain[:, 1].var(axis=0).mean() / 2


@pytest.mark.parametrize("backend", [CPU])
def test_with_no_burn_in_and_one_draw_a_chain_they_are_those_of_the_draws(backend):
    case = CASES["deblurring"]
    problem = case.problem(sigma=0.1, prior=gi.TVPrior(), noise="student-t")
    y = problem.simulate(np.full(case.shape, 0.5), seed=0)
    post = problem.posterior_samples(y, 4, chains=4, burn_in=0, seed=0)
    assert post.settings["solver"].startswith("conjugate gradients")
    np.testing.assert_allclose(post.std, post.samples.std(axis=0, ddof=1), 1e-3)
    assert "single precision" not in post.diagnostics.message


@pytest.mark.parametrize("backend", [CPU, TORCH64])
def test_they_are_right_in_colour(backend):
    opponent = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
    prior, rows = gradient_prior(shape := (4, 5))
    of_prior = np.kron(rows.T @ rows, opponent.T @ np.diag(OPPONENT_STRENGTHS**2) @ opponent)
    y = np.random.default_rng(0).random((*shape, 3))
    mean, precision = gaussian_posterior(np.eye(y.size), y, 0.1, of_prior)
    problem = gi.DenoisingProblem(sigma=0.1, prior=prior, channel_axis=-1)
    found, _ = repeated_moments(problem, y, backend, moments="rao-blackwell")
    assert_agree(
        over_chains(found.reshape(len(found), 1, 2, -1)),
        np.stack([mean, np.diag(linalg.inv(precision))]),
    )
