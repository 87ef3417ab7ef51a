import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glmimaging as gi
from glmimaging import factors
from glmimaging.operators import Differences, Identity
from glmimaging.system.system import System
from tests.support.references import differences

Y, *POINTS = np.random.default_rng(0).standard_normal((4, 3, 4))
MODEL = gi.ProductOfExperts(
    [
        gi.Term(2 * Identity(Y.shape), factors.StudentT(3, 0.5, loc=Y)),
        gi.Term(-Differences(Y.shape), factors.Laplace(0.3), grouped=True),
    ]
)


def test_log_density_up_to_a_constant():
    expected = [
        stats.t(3, Y, 0.5).logpdf(2 * x).sum() - np.hypot(*differences(x, [0, 1])).sum() / 0.3
        for x in POINTS
    ]
    assert_allclose(np.diff(MODEL.log_density(POINTS)), np.diff(expected))


@pytest.mark.parametrize("term", System(MODEL.terms).terms)
def test_gradient(term):
    x, direction = np.array(POINTS), 1e-6 * Y
    value, gradient = term.log_density_and_gradient(x)
    change = term.log_density(x + direction) - term.log_density(x - direction)
    assert_allclose(value, term.log_density(x))
    assert_allclose(2 * np.sum(gradient * direction, axis=(1, 2)), change, rtol=1e-5)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: gi.Term(np.eye(2), stats.laplace()), "factor"),
        (lambda: gi.Term(np.eye(2), factors.Normal(loc=[1, 2, 3])), "loc"),
        (lambda: gi.Term(np.eye(2), factors.GaussianMixture(1, 1, 1), grouped=True), "grouped"),
        (lambda: gi.ProductOfExperts([]), "terms"),
        (lambda: gi.ProductOfExperts([np.eye(2)]), "Term"),
        (
            lambda: gi.ProductOfExperts([gi.Term(np.eye(n), factors.Normal()) for n in (1, 2)]),
            "shape",
        ),
        (lambda: MODEL.log_density(np.ones(12)), "shape"),
    ],
)
def test_bad_arguments(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
