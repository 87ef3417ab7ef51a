"""Bad input is refused before sampling starts, in words that name the cause."""

import numpy as np
import pytest

import glmimaging as gi
from tests.support.measurements import CASES

ONES, MASK = np.ones((6, 8)), np.ones((6, 8), bool)
every_problem = pytest.mark.parametrize("name", CASES)


@pytest.fixture(autouse=True)
def no_sampling(monkeypatch):
    def refuse(*_):
        raise InterruptedError("sampling started")

    monkeypatch.setattr("glmimaging.posterior.gibbs.run_chains", refuse)


def data(name):
    return CASES[name].problem(sigma=0.1).simulate(np.ones(CASES[name].shape), seed=0)


@every_problem
@pytest.mark.parametrize(
    ("argument", "value"),
    [
        *[("sigma", value) for value in (0, -0.1, np.nan, np.inf, "0.1", [0.1, 0])],
        ("prior", "tv"),
        ("prior", gi.TVPrior),
        ("noise", "poisson"),
        ("data_range", 0),
        ("channel_axis", True),
        ("channel_axis", "last"),
    ],
)
def test_bad_options(name, argument, value):
    with pytest.raises(ValueError, match=argument):
        CASES[name].problem(**{"sigma": 0.1, argument: value})


@every_problem
def test_bad_data(name):
    problem, y = CASES[name].problem(sigma=0.1), data(name)
    for bad in (-np.inf, np.inf):
        spoilt = y.copy()
        spoilt.flat[0] = bad
        with pytest.raises(ValueError, match=r"y must be finite, .* first at \(0,"):
            problem.posterior_samples(spoilt)
    for bad, cause in ((1.0, "y must be an array"), (y[:0], "y is empty"), ("y.png", "y must be")):
        with pytest.raises(ValueError, match=cause):
            problem.posterior_samples(bad)
    if not np.iscomplexobj(y):
        with pytest.raises(ValueError, match="y must be real"):
            problem.posterior_samples(y + 1j)


@every_problem
def test_options_that_do_not_fit_the_data(name):
    for options, cause in (
        ({"sigma": np.ones((11, 13))}, r"sigma has shape \(11, 13\)"),
        ({"sigma": 0.1, "channel_axis": 5}, "channel_axis=5"),
    ):
        problem = CASES[name].problem(**options)
        with pytest.raises(ValueError, match=cause):
            problem.posterior_samples(data(name))
        with pytest.raises(ValueError, match=cause):
            problem.simulate(np.ones(CASES[name].shape))


@pytest.mark.parametrize("name", ["dct", "inpainting", "mri", "mri-coils", "tomography", "matrix"])
def test_wrong_shapes(name):
    problem = CASES[name].problem(sigma=0.1)
    with pytest.raises(ValueError, match="y has shape"):
        problem.posterior_samples(data(name)[..., 1:])
    with pytest.raises(ValueError, match=r"x has shape \(6, 8\)"):
        problem.simulate(ONES)


@pytest.mark.parametrize("kind", [gi.InpaintingProblem, gi.DCTInpaintingProblem, gi.MRIProblem])
def test_bad_masks(kind):
    with pytest.raises(ValueError, match="mask is empty"):
        kind(~MASK, sigma=0.1)
    with pytest.raises(ValueError, match="mask must be boolean"):
        kind(np.arange(48).reshape(6, 8), sigma=0.1)


def without(*index):
    mask = MASK.copy()
    mask[index] = False
    return mask


@pytest.mark.parametrize("prior", [gi.TVPrior, gi.FieldOfExpertsPrior])
@pytest.mark.parametrize(
    ("kind", "argument", "options"),
    [
        (gi.DCTInpaintingProblem, without(0, 0), {}),
        (gi.MRIProblem, without(3, 4), {}),
        (gi.DeblurringProblem, [[1, -1]], {}),
        (gi.InverseProblem, np.eye(48) - 1 / 48, {"shape": (6, 8)}),
    ],
)
def test_improper_posteriors(kind, argument, options, prior):
    with pytest.raises(ValueError, match=r"improper.*DC"):
        kind(argument, sigma=0.1, prior=prior(), **options).posterior_samples(ONES / 10)


def test_a_channel_that_is_never_observed():
    problem = gi.InpaintingProblem(np.dstack([MASK, MASK, ~MASK]), sigma=0.1, channel_axis=-1)
    with pytest.raises(ValueError, match="every channel"):
        problem.posterior_samples(np.ones((6, 8, 3)))


@pytest.mark.parametrize(
    "problem",
    [
        gi.DenoisingProblem(sigma=0.1),
        gi.InpaintingProblem(MASK, sigma=0.1),
        gi.DeblurringProblem(gi.gaussian_kernel(1), sigma=0.1),
        gi.SuperResolutionProblem(2, sigma=0.1),
        gi.MRIProblem(MASK, sigma=0.1),
        gi.TomographyProblem(np.arange(8) * 20, sigma=0.1),
    ],
)
def test_colour_needs_channel_axis(problem):
    with pytest.raises(ValueError, match="channel_axis"):
        problem.posterior_samples(np.ones((6, 8, 3)))


@pytest.mark.parametrize(("shape", "axis"), [((3, 20, 20), 0), ((20, 20, 4), -1)])
def test_a_volume_that_may_be_colour_is_remarked_on(shape, axis):
    with pytest.warns(UserWarning, match=f"channel_axis={axis}"), pytest.raises(InterruptedError):
        gi.DenoisingProblem(sigma=0.1).posterior_samples(np.ones(shape))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("shape", "spacing"), [((20, 20, 3), (1, 1, 2)), ((4, 20, 20), None)])
def test_a_plain_volume_is_not(shape, spacing):
    problem = gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior(spacing=spacing))
    with pytest.raises(InterruptedError):
        problem.posterior_samples(np.ones(shape))


@pytest.mark.parametrize(
    ("cause", "call"),
    [
        ("kernel is zero", lambda: gi.DeblurringProblem(0 * ONES, sigma=1)),
        ("kernel must be finite", lambda: gi.DeblurringProblem([[np.nan]], sigma=1)),
        ("kernel has shape", lambda: gi.DeblurringProblem([1, 1], sigma=1).simulate(ONES)),
        ("boundary", lambda: gi.DeblurringProblem(ONES, boundary="periodic", sigma=1)),
        ("factor", lambda: gi.SuperResolutionProblem(1.5, sigma=1)),
        ("factor=4", lambda: gi.SuperResolutionProblem(4, sigma=1).simulate(ONES)),
        ("coil_maps has shape", lambda: gi.MRIProblem(MASK, coil_maps=ONES, sigma=1)),
        ("coil_maps is zero", lambda: gi.MRIProblem(MASK, coil_maps=[0 * ONES], sigma=1)),
        ("mask must have the image's shape", lambda: gi.MRIProblem(MASK[0], sigma=1)),
        ("x must be real", lambda: gi.MRIProblem(MASK, sigma=1).simulate(1j * ONES)),
        ("angles must be a list", lambda: gi.TomographyProblem(30, sigma=1)),
        ("two axes", lambda: gi.TomographyProblem([0, 90], sigma=1).simulate(ONES[0])),
        ("a number for sigma", lambda: gi.DenoisingProblem(sigma="auto").simulate(ONES)),
        ("x must be finite", lambda: gi.DenoisingProblem(sigma=1).simulate(np.nan * ONES)),
        (
            "strength='auto'",
            lambda: gi.DenoisingProblem(
                sigma=0.1, prior=gi.GMMGradientPrior([1, 1], 0.1, means=[0, 0.1], strength="auto")
            ).posterior_samples(ONES),
        ),
    ],
)
def test_each_problems_own_arguments(cause, call):
    with pytest.raises(ValueError, match=cause):
        call()
