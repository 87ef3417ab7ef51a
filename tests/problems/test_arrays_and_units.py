"""Every problem keeps the rules on arrays and on units."""

import pickle
import warnings

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import glmimaging as gi
from tests.support.measurements import CASES

pytestmark = [
    pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning"),
    pytest.mark.filterwarnings("error::glmimaging.UnitsWarning"),
]
every_problem = pytest.mark.parametrize("name", CASES)


def build(name, sigma=0.1, **options):
    return CASES[name].problem(sigma=sigma, prior=gi.TVPrior(), **options)


def image(name, channels=()):
    return np.random.default_rng(0).random(CASES[name].shape + channels)


def sample(problem, y, seed=0, **options):
    return problem.posterior_samples(y, 8, burn_in=2, seed=seed, **options)


@every_problem
def test_any_kind_of_array_gives_the_same_draws_and_is_left_alone(name):
    problem = build(name)
    y = problem.simulate(image(name), seed=0)
    original, expected = y.copy(), sample(problem, y).samples
    assert isinstance(expected, np.ndarray)
    assert_array_equal(y, original)

    original.flags.writeable = False
    for variant in (
        original,
        np.repeat(y[::-1], 2, axis=0)[::-2],
        np.asfortranarray(y),
        y.astype(y.dtype.newbyteorder(">")),
        y.tolist(),
    ):
        assert_array_equal(sample(problem, variant).samples, expected)
    assert_array_equal(sample(pickle.loads(pickle.dumps(problem)), y).samples, expected)
    assert not np.array_equal(sample(problem, y, seed=1).samples, expected)

    post = sample(problem, torch.tensor(y, requires_grad=True))
    for result in (post.mean, post.std, post.samples, *post.interval()):
        assert isinstance(result, torch.Tensor)
        assert not result.requires_grad
    assert_array_equal(post.samples.numpy(), expected)


@every_problem
def test_simulate_keeps_the_kind_of_array_and_its_precision(name):
    problem, x = build(name), image(name)
    y = problem.simulate(torch.tensor(x, dtype=torch.float32, requires_grad=True), seed=0)
    assert y.real.dtype == torch.float32
    assert_allclose(y.numpy(), problem.simulate(x, seed=0), atol=1e-5)
    assert sample(problem, y).std.dtype == torch.float32


@every_problem
def test_global_random_state_and_threads_are_left_alone(name):
    def state():
        numpy_state = np.random.get_state()  # noqa: NPY002
        return pickle.dumps((numpy_state, torch.get_rng_state().tolist(), torch.get_num_threads()))

    before, problem = state(), build(name)
    sample(problem, problem.simulate(image(name)), seed=None)
    assert state() == before


@every_problem
@pytest.mark.parametrize("sigma", [0.1, "auto"])
def test_units_only_scale_the_posterior(name, sigma):
    y = build(name).simulate(image(name), seed=0)
    unit = sample(build(name, sigma), y)
    scaled = sample(build(name, sigma if sigma == "auto" else 25.6, data_range=256), 256 * y)
    assert_allclose(scaled.samples / 256, unit.samples, atol=1e-4)
    assert scaled.settings["sigma"] / 256 == pytest.approx(unit.settings["sigma"], rel=1e-4)
    assert scaled.psnr(256 * image(name)) == pytest.approx(unit.psnr(image(name)), abs=1e-3)


@pytest.mark.parametrize("name", ["denoising", "inpainting", "deblurring", "super-resolution"])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_integers_span_their_type(name, dtype):
    span = np.iinfo(dtype).max
    y = (span * build(name).simulate(image(name), seed=0).clip(0, 1)).astype(dtype)
    integers, floats = sample(build(name, 0.1 * span), y), sample(build(name), y / span)
    assert_allclose(integers.samples / span, floats.samples, atol=1e-3)


@every_problem
def test_the_range_of_floats_up_to_255_is_found(name):
    y = build(name, 1.0).simulate(255 * image(name), seed=0)
    assert 0.1 < build(name, 1.0).plan(y).data_range / np.ptp(255 * image(name)) < 1.5


@pytest.mark.parametrize(
    ("span", "dtype", "sigma", "cause"),
    [
        (255, np.uint8, 0.1, "you may mean 25.5"),
        (1, float, 25, "sigma=25 dwarfs"),
    ],
)
def test_other_mix_ups_are_named(span, dtype, sigma, cause):
    with pytest.warns(gi.UnitsWarning, match=cause):
        sample(build("denoising", sigma), (span * image("denoising")).astype(dtype))


def test_a_sinogram_and_its_noise_may_far_exceed_the_image():
    problem = gi.TomographyProblem(np.arange(0, 180, 6), sigma=3.0, prior=gi.TVPrior())
    post = sample(problem, problem.simulate(np.ones((64, 64)), seed=0))
    assert post.mean.mean() == pytest.approx(1, abs=0.02)


def test_a_large_offset_costs_no_precision_and_nothing_is_clipped():
    problem, y = build("deblurring"), image("deblurring")
    assert_allclose(sample(problem, y - 1e6).samples + 1e6, sample(problem, y).samples, atol=1e-3)


@every_problem
@pytest.mark.parametrize("sigma", [0.1, "auto"])
@pytest.mark.parametrize("level", [0.0, 0.5])
def test_flat_images_without_noise_give_finite_results(name, sigma, level):
    case = CASES[name]
    y = case.measure(np.pad(np.full(case.shape, level), case.margins, "edge"))
    with warnings.catch_warnings(action="ignore", category=gi.UnitsWarning):
        post = sample(build(name, sigma), y)
    assert np.isfinite(post.samples).all()
    assert post.mean.mean() == pytest.approx(level, abs=0.1)


@pytest.mark.parametrize("name", ["dct", "inpainting", "mri", "mri-coils"])
@pytest.mark.parametrize("filler", [np.nan, np.inf, 1e9])
def test_unobserved_entries_are_ignored(name, filler):
    problem = build(name)
    y = problem.simulate(image(name), seed=0)
    filled = np.where(CASES[name].observed, y, filler)
    assert_array_equal(sample(problem, filled).samples, sample(problem, y).samples)


@pytest.mark.parametrize("name", ["dct", "inpainting", "mri"])
@pytest.mark.parametrize("channels", [(), (3,)])
@pytest.mark.parametrize("filler", [np.nan, 0])
def test_so_are_their_noise_levels(name, channels, filler):
    options = {"channel_axis": -1} if channels else {}
    sigma = np.full(CASES[name].shape + channels, 0.1)
    sigma[~CASES[name].observed] = filler
    plain, mapped = build(name, **options), build(name, sigma, **options)
    y = plain.simulate(image(name, channels), seed=0)
    assert_allclose(sample(mapped, y).samples, sample(plain, y).samples, atol=1e-5)
    sigma[0, 0] = filler
    with pytest.raises(ValueError, match="sigma must be"):
        build(name, sigma, **options)


@pytest.mark.parametrize("name", [name for name in CASES if name != "matrix"])
def test_channels_may_come_first_or_last(name):
    last, first = build(name, channel_axis=-1), build(name, channel_axis=0)
    x = image(name, channels=(3,))
    y = last.simulate(x, seed=0)
    assert_array_equal(first.simulate(np.moveaxis(x, -1, 0), seed=0), np.moveaxis(y, -1, 0))
    post = sample(last, y)
    assert post.std.shape == post.diagnostics.rhat.shape == post._record.naive.shape == x.shape
    assert post._record.observation.shape == y.shape
    assert_allclose(np.moveaxis(sample(first, np.moveaxis(y, -1, 0)).samples, 1, -1), post.samples)
    assert_allclose(sample(last, y, keep_samples=False).mean, post.mean, atol=1e-6)


def test_a_large_map_of_noise_levels():
    sigma = np.tile(np.repeat([0.005, 0.2], 250), (500, 1))
    problem = gi.DenoisingProblem(sigma=sigma, prior=gi.GaussianGradientPrior())
    post = problem.posterior_samples(problem.simulate(np.zeros(sigma.shape), seed=0), 4, seed=0)
    assert post.std[:, :250].mean() < 0.005 < post.std[:, 250:].mean() / 5
