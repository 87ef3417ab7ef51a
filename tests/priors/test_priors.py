import json
import os
from importlib import resources

import numpy as np
import pytest
from scipy import ndimage, stats

import glmimaging as gi
from glmimaging.datasets import load_bsds500
from glmimaging.priors.base import described, prior_terms, replaced

X = 0.05 * np.random.default_rng(0).standard_normal((2, 6, 7))
DEFAULTS = {
    "gaussian": gi.GaussianGradientPrior(),
    "tv": gi.TVPrior(),
    "tv_isotropic": gi.TVPrior(isotropic=True),
    "student_t": gi.StudentTGradientPrior(),
    "gmm": gi.GMMGradientPrior(),
    "foe": gi.FieldOfExpertsPrior(),
}


def log_ratio(prior):
    first, second = gi.ProductOfExperts(prior_terms(prior, X.shape[1:])).log_density(X)
    return first - second


def log_mixture(t, weights, stds, means=0.0):
    return np.log(stats.norm.pdf(t[..., None], means, stds) @ weights)


@pytest.mark.parametrize("boundary", ["free", "circular"])
@pytest.mark.parametrize(
    ("prior", "log_factor"),
    [
        (gi.GaussianGradientPrior(0.1), lambda t: -(t**2) / 0.02),
        (gi.TVPrior(0.1), lambda t: -np.abs(t) / 0.1),
        (gi.StudentTGradientPrior(3, 0.1), lambda t: stats.t.logpdf(t, 3, scale=0.1)),
        (
            gi.GMMGradientPrior([1, 3], [0.02, 0.2], means=[0, 0.1]),
            lambda t: log_mixture(t, [1, 3], [0.02, 0.2], [0, 0.1]),
        ),
    ],
)
def test_gradient_priors_have_their_stated_density(prior, log_factor, boundary):
    def log_density(x):
        wrapped = [np.roll(x, -1, axis) - x for axis in (0, 1)]
        inside = [np.diff(x, axis=axis) for axis in (0, 1)]
        return sum(log_factor(t).sum() for t in (inside if boundary == "free" else wrapped))

    expected = log_density(2 * X[0]) - log_density(2 * X[1])
    assert log_ratio(replaced(prior, strength=2, boundary=boundary)) == pytest.approx(expected)


@pytest.mark.parametrize(("boundary", "mode"), [("free", "reflect"), ("circular", "wrap")])
def test_field_of_experts_has_its_stated_density(boundary, mode):
    prior = gi.FieldOfExpertsPrior(strength=2, boundary=boundary)
    first, second = (
        sum(
            log_mixture(ndimage.correlate(2 * x, taps, mode=mode), weights, stds).sum()
            for taps, weights, stds in zip(prior.filters, prior.weights, prior.stds, strict=True)
        )
        for x in X
    )
    assert log_ratio(prior) == pytest.approx(first - second)


@pytest.mark.parametrize("name", DEFAULTS)
def test_defaults_are_the_shipped_files_which_say_where_they_come_from(name):
    file = resources.files("glmimaging.priors") / "learned" / f"{name}.json"
    assert log_ratio(gi.load(file)) == pytest.approx(log_ratio(DEFAULTS[name]), rel=1e-12)
    provenance = json.loads(file.read_text())["provenance"]
    assert provenance["images"] == 200
    assert "non-commercial" in provenance["terms"]


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.parametrize("name", DEFAULTS)
def test_draws_have_zero_mean(name):
    draws = DEFAULTS[name].sample((9, 10), 8, burn_in=5, seed=0).samples
    assert draws.shape == (8, 9, 10)
    assert np.all(np.abs(draws.mean(axis=(1, 2))) < 1e-5 * draws.std())


def test_changing_one_priors_arrays_leaves_the_defaults_alone():
    gi.GMMGradientPrior().stds[:] = 1
    gi.FieldOfExpertsPrior().filters[:] = 1
    assert described(gi.GMMGradientPrior()) == described(DEFAULTS["gmm"])
    assert described(gi.FieldOfExpertsPrior()) == described(DEFAULTS["foe"])


def test_rounded_filters_are_made_to_sum_to_zero():
    field = DEFAULTS["foe"]
    rounded = gi.FieldOfExpertsPrior(field.filters.round(4), field.weights, field.stds)
    assert np.abs(rounded.filters.sum(axis=(1, 2))).max() < 1e-14


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gi.TVPrior(scale=0), "scale"),
        (lambda: gi.TVPrior(isotropic="no"), "isotropic"),
        (lambda: gi.TVPrior(strength=-1), "strength"),
        (lambda: gi.TVPrior(boundary="reflect"), "boundary"),
        (lambda: gi.TVPrior(strength="auto").sample((4, 4)), "strength"),
        (lambda: gi.StudentTGradientPrior(df=np.nan), "df"),
        (lambda: gi.GMMGradientPrior(weights=[1, 1]), "both weights and stds"),
        (lambda: gi.FieldOfExpertsPrior(filters=[[[1, -1]]]), "all of filters"),
        (lambda: gi.FieldOfExpertsPrior([[1, -1]], [1], [1]), "filters must have the shape"),
        (lambda: gi.FieldOfExpertsPrior([[[1, 1]]], [1], [1]), "sum to zero"),
        (lambda: gi.FieldOfExpertsPrior([[[0, 0]]], [1], [1]), "all zero"),
        (lambda: gi.FieldOfExpertsPrior([[[1, -1]]], [[1], [1]], [1]), "weights"),
        (lambda: gi.FieldOfExpertsPrior([[[1, -1]]], [1, 1], [1, 2, 3]), "stds"),
        (lambda: gi.FieldOfExpertsPrior().sample(16), "two axes"),
        (lambda: gi.FieldOfExpertsPrior().fit([np.linspace(0, 1, 9)]), "two axes"),
    ],
)
def test_bad_values_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_richer_priors_restore_a_photograph_better():
    from skimage import data

    image = data.camera()[100:148, 200:248] / 255
    noisy = gi.DenoisingProblem(sigma=0.1).simulate(image, seed=0)
    gaussian, mixture, field = (
        gi.DenoisingProblem(sigma=0.1, prior=prior).posterior_samples(noisy, seed=0).psnr(image)
        for prior in (DEFAULTS["gaussian"], None, DEFAULTS["foe"])
    )
    assert gaussian < mixture < field


@pytest.mark.skipif("GLMIMAGING_BSDS500" not in os.environ, reason="GLMIMAGING_BSDS500 is not set")
def test_the_shipped_scale_is_that_of_the_training_images():
    images = load_bsds500(os.environ["GLMIMAGING_BSDS500"], "train")
    total = sum(np.abs(np.diff(x, axis=axis)).sum(dtype=float) for x in images for axis in (0, 1))
    assert gi.TVPrior().scale == pytest.approx(total / sum(x.size - 1 for x in images), rel=1e-5)


def test_means_cannot_be_mistaken_for_stds():
    """factors.GaussianMixture takes them in the other order."""
    with pytest.raises(TypeError):
        gi.GMMGradientPrior([1, 1], [0.1, 0.2], [0.01, 0.02])


def test_draws_record_the_spacing_that_a_report_shows_them_with():
    prior = gi.GaussianGradientPrior(spacing=(2, 1))
    assert prior.sample((3, 4), 4, seed=0).settings["spacing"] == [2, 1]
