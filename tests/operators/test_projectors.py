"""The projectors against the exact line integrals of ellipses."""

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.operators import FanBeam, Radon
from tests.support.instruments import ellipse_image, ellipse_sinogram
from tests.support.operators import dense

ANGLES = np.arange(0, 360, 7.3)


def relative_error(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("side", [64, 128])
@pytest.mark.parametrize("distance", [1.5, 5, None])
def test_line_integrals_of_ellipses(side, distance):
    """The error is that of drawing sharp edges on pixels, so it halves as the side doubles."""
    detectors = int(1.2 * side)
    axis = detectors / 2 - 2.3
    given = {"detectors": detectors, "rotation_axis": axis}
    if distance is None:
        operator = Radon(ANGLES, (side, side), **given)
    else:
        operator = FanBeam(ANGLES, (side, side), distance * side, **given)
    exact = ellipse_sinogram(side, ANGLES, np.arange(detectors) - axis, (distance or 1e5) * side)
    assert relative_error(operator(ellipse_image(side)), exact) < 1 / side


def test_the_side_of_the_source_matters():
    other_side = ellipse_sinogram(64, ANGLES, np.arange(80) - 40, -96)
    found = FanBeam(ANGLES, (64, 64), 96, detectors=80)(ellipse_image(64))
    assert relative_error(found, other_side) > 3 / 64


def test_no_entry_is_negative():
    assert dense(FanBeam(ANGLES[:9], (9, 7), 12)).min() >= 0
    assert dense(Radon(ANGLES[:9], (9, 7), rotation_axis=4.4)).min() >= 0


@pytest.mark.parametrize("distance", [None, 60])
def test_a_problem_recovers_ellipses_from_their_exact_integrals(distance):
    angles, x = np.arange(0, 360, 11.0), ellipse_image(24)
    bins = (np.arange(32 * 4) - 1.5) / 4 - 14.6
    y = ellipse_sinogram(24, angles, bins, distance or 1e7).reshape(32, 4, -1).mean(axis=1)
    y += np.random.default_rng(0).normal(0, 0.3, y.shape)
    geometry = {"detectors": 32, "rotation_axis": 14.6, "source_distance": distance}
    problem = gi.TomographyProblem(angles, shape=x.shape, sigma=0.3, prior=gi.TVPrior(), **geometry)
    post = problem.posterior_samples(y, 64, seed=0, burn_in=20)
    assert relative_error(post.mean, x) < 0.15
    assert relative_error(post._record.naive, x) < 0.25


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"source_distance": 5}, "inside the image"),
        ({"source_distance": np.nan}, "source_distance must be finite"),
        ({"source_distance": 50, "rotation_axis": 99}, "rotation_axis must be one position"),
    ],
)
def test_impossible_geometry_is_refused(given, cause):
    with pytest.raises(ValueError, match=cause):
        FanBeam([0, 90], (8, 8), **given)


@pytest.mark.parametrize(
    "operator",
    [
        Radon(np.arange(0, 361, 15), (300, 70), detectors=333, rotation_axis=100.3),
        Radon([0, 45, 91], (1, 3)),
        Radon([30], (9, 9), detectors=200, rotation_axis=2),
        FanBeam(ANGLES[::5], (20, 77), 90),
    ],
    ids=["strips and shared combs", "one row", "rays that miss", "fan"],
)
def test_single_precision_is_compiled_and_agrees_with_double(operator, monkeypatch):
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=(2, *shape)) for shape in (operator.in_shape, operator.out_shape))
    expected = operator.apply(x), operator.apply_adjoint(y), operator.apply_gram(x, y**2)
    monkeypatch.delattr(gi.operators.radon, "project")
    monkeypatch.delattr(gi.operators.radon, "back_project")
    x, y = np.asfortranarray(x, np.float32), np.asfortranarray(y, np.float32)
    x.flags.writeable = y.flags.writeable = False
    found = operator.apply(x), operator.apply_adjoint(y), operator.apply_gram(x, y**2)
    for single, double in zip(found, expected, strict=True):
        assert single.dtype == np.float32
        np.testing.assert_allclose(single, double, atol=2e-6 * abs(double).max())
