"""What scanners do to their data, against the exact line integrals of ellipses."""

import pickle

import numpy as np
import pytest
import skimage
from numpy.testing import assert_allclose
from skimage import data, transform

import glmimaging as gi
from glmimaging.check.mistakes.sinogram import LARGEST_OFFSET
from glmimaging.instruments import prepare_tomography
from glmimaging.instruments.back_projection import filtered_back_projection
from glmimaging.instruments.turn import angle_factor, even_angles
from tests.support.instruments import ELLIPSES, detector_sinogram, ellipse_image, ellipse_sinogram
from tests.support.plans import plan_of, run_of

HALF_TURN, WHOLE_TURN = np.arange(0, 180, 2.0), np.arange(0, 360, 4.0)
NOISE = 0.015


def scan(side=56, angles=HALF_TURN, detectors=64, axis=31.3, distance=None, seed=0):
    clean = detector_sinogram(side, angles, detectors, axis, distance) * 2 / side
    return np.random.default_rng(seed).normal(clean, NOISE)


def stripes(detectors=64, seed=1):
    return np.random.default_rng(seed).normal(0, 0.02, (detectors, 1))


def rings(error, angles=HALF_TURN, axis=31.3, distance=None):
    """The power of what an error of the sinogram adds to its image."""
    return np.mean(filtered_back_projection(error, 56, angles, axis, distance) ** 2)


@pytest.mark.parametrize(
    ("angles", "detectors", "axis", "distance"),
    [
        (HALF_TURN, 64, 32, None),
        (np.arange(0, 271, 2.0), 70, 30.3, None),
        (np.random.default_rng(0).uniform(0, 180, 200), 64, 32, None),
        (np.arange(0, 361, 2.0), 40, 5.4, None),
        (WHOLE_TURN, 80, 40, 100),
        (WHOLE_TURN, 48, 41, 150),
    ],
    ids=["half a turn", "more", "at random", "axis at the edge", "fan", "fan at the edge"],
)
def test_back_projection_counts_each_line_once(angles, detectors, axis, distance):
    y, x = detector_sinogram(64, angles, detectors, axis, distance), ellipse_image(64)
    found = filtered_back_projection(y, 64, angles, axis, distance)
    assert np.linalg.norm(found - x) < 0.075 * np.linalg.norm(x)


@pytest.mark.parametrize(
    ("side", "angles", "axis", "distance"),
    [
        (56, HALF_TURN, 31.3, None),
        (56, HALF_TURN[::3], 31.3, None),
        (90, HALF_TURN, 31.3, None),
        (56, WHOLE_TURN, 31.3, 150),
        (100, WHOLE_TURN, 6.4, None),
    ],
    ids=["plain", "few views", "wide object", "fan", "axis at the edge"],
)
def test_the_gains_are_found_and_their_errors_are_as_stated(side, angles, axis, distance):
    geometry, everywhere, powers = (angles, axis, distance), np.ones(len(angles)), []
    for seed in range(1, 5):  # a few slow stripes hold most of what is left
        fair, offsets = scan(side, angles, 64, axis, distance), stripes(seed=seed)
        y, arguments = prepare_tomography(fair + offsets, angles, source_distance=distance)
        assert arguments["rotation_axis"] == pytest.approx(axis, abs=LARGEST_OFFSET)
        errors = offsets * everywhere, y - fair, arguments["gain_errors"][..., None] * everywhere
        powers.append([rings(each, *geometry) for each in errors])
    before, left, stated = np.mean(powers, axis=0)
    assert left < 0.1 * before
    assert 0.6 < np.sqrt(stated / left) < 3


def test_a_scan_without_stripes_is_left_as_it_is_and_so_is_one_on_request():
    for values, wanted in ((scan(), True), (scan() + stripes(), False)):
        y, arguments = prepare_tomography(values, HALF_TURN, remove_rings=wanted)
        assert_allclose(y, values)
        assert "gain_errors" not in arguments


@pytest.mark.parametrize("noise", [0, 0.001, NOISE])
@pytest.mark.parametrize("name", ["head", "tube"])
def test_a_clean_object_that_nearly_fills_the_view_shows_no_fault(name, noise):
    if name == "head":
        clean = transform.radon(transform.resize(data.shepp_logan_phantom(), (96, 96)), HALF_TURN)
    else:
        tube = [(1, 0, 0, 0.9, 0.9, 0), (-1, 0, 0, 0.82, 0.82, 0), (1, 0.3, 0.2, 0.2, 0.2, 0)]
        clean = ellipse_sinogram(48, HALF_TURN, np.arange(48) - 24, ellipses=tube)
    values = np.random.default_rng(0).normal(clean / clean.max(), noise)
    y, arguments = prepare_tomography(values)
    assert_allclose(y, values)
    assert arguments["rotation_axis"] == pytest.approx(len(clean) // 2, abs=0.05)


def test_a_tube_and_a_wire_on_the_axis_are_not_taken_for_rings():
    tube = [(1, 0, 0, 0.9, 0.9, 0), (-1, 0, 0, 0.82, 0.82, 0), (8, 0, 0, 0.03, 0.03, 0)]
    clean = (
        ellipse_sinogram(60, HALF_TURN, np.arange(64) - 32, ellipses=[*tube, *ELLIPSES[1:]]) / 30
    )
    fair = np.random.default_rng(0).normal(clean, NOISE)
    y, arguments = prepare_tomography(fair + stripes(), HALF_TURN, rotation_axis=32)
    assert np.isfinite(y).all()
    found, true = (filtered_back_projection(each, 64, HALF_TURN, 32) for each in (y, fair))
    radii = np.hypot(*np.indices((64, 64)) - 32)
    for part in (radii < 3, abs(radii - 26) < 3.5):
        assert found[part].sum() == pytest.approx(true[part].sum(), rel=0.1)
    doubt = arguments["gain_errors"].std(axis=0)
    assert doubt[[5, 6, 58, 59]].mean() > 1.3 * doubt[[15, 16, 48, 49]].mean()


def test_gains_that_drift_during_the_scan_are_found_from_the_air():
    fair, time = scan(48, detectors=96, axis=47.3), np.linspace(-1, 1, len(HALF_TURN))
    error = stripes(96) * time + 0.004 * np.random.default_rng(2).normal(size=len(time))
    y, _ = prepare_tomography(fair + error, HALF_TURN, rotation_axis=47.3)
    assert np.std(y - fair) < 0.5 * np.std(error)  # the noise in the slowest cosines goes too


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
def test_the_doubt_about_the_gains_reaches_the_std_the_draws_and_the_regions(tmp_path):
    angles, labels = HALF_TURN[::3], np.pad(np.ones((6, 6), int), 9)
    y = scan(20, angles, 24, 12)
    errors = np.random.default_rng(0).normal(0, 0.05, (8, 24))
    options = {"sigma": NOISE, "data_range": 0.2, "prior": gi.TVPrior(), "rotation_axis": 12}
    sure, unsure = (
        gi.TomographyProblem(angles, gain_errors=each, **options).posterior_samples(
            y, 200, chains=1, burn_in=8, seed=0
        )
        for each in (None, errors)
    )
    images = filtered_back_projection(errors[..., None] * np.ones(len(angles)), 24, angles, 12)
    assert_allclose(unsure.std**2, sure.std**2 + np.mean(images**2, axis=0), rtol=1e-3)
    added = np.mean((unsure.samples - sure.samples) ** 2)
    assert added == pytest.approx(np.mean(images**2), rel=0.2)
    unsure.save(tmp_path / "post.npz")
    of_sums = np.mean((images * labels).sum(axis=(1, 2)) ** 2)
    for each in (unsure, gi.load(tmp_path / "post.npz"), pickle.loads(pickle.dumps(unsure))):
        more = each.measure(labels)["sum_std"] ** 2 - sure.measure(labels)["sum_std"] ** 2
        assert more == pytest.approx(of_sums, rel=0.3)
    with pytest.raises(ValueError, match=r"gain_errors has shape \(8, 23\)"):
        gi.TomographyProblem(angles, gain_errors=errors[:, 1:], **options).plan(y)
    with pytest.raises(ValueError, match="gain_errors must be at most 1,000"):
        gi.TomographyProblem(angles, gain_errors=np.zeros((1001, 24)))


@pytest.mark.parametrize("as_light", [False, True])
def test_bad_detectors_are_unobserved_or_levelled(as_light):
    y = (fair := scan()).copy()
    y[0], y[20], y[50:53] = 5, 0, 3
    y[28] += np.random.default_rng(1).normal(0, 0.25, y.shape[1])
    y[41] += 0.25
    run = run_of(np.exp(-y) if as_light else y, "tomography")
    assert (run.plan.dead_detectors, run.plan.odd_detectors) == ([0, 20, 28, 50, 51, 52], [41])
    assert np.isnan(run.data.data).sum() == 6 * y.shape[1]
    assert np.nanmax(np.abs(run.data.data - fair)) < 0.03
    assert run.plan.rotation_axis == pytest.approx(31.3, abs=LARGEST_OFFSET)


@pytest.mark.parametrize("drift", [0, 0.1])
@pytest.mark.parametrize("as_light", [False, True])
@pytest.mark.parametrize("axis", [6.4, 49.2])
def test_an_axis_near_the_edge_over_a_whole_turn_gives_the_whole_object(axis, as_light, drift):
    y = (fair := scan(96, WHOLE_TURN, 56, axis)) + np.linspace(0, drift, len(WHOLE_TURN))
    run = run_of(np.exp(-y).T if as_light else y, "tomography")
    assert_allclose(run.plan.angles, WHOLE_TURN)
    assert run.plan.rotation_axis == pytest.approx(axis, abs=0.15)
    assert 0.85 * 96 < run.plan.size <= 104
    assert np.abs(run.data.data - fair).mean() < NOISE


@pytest.mark.parametrize("endpoint", [False, True])
@pytest.mark.parametrize(("span", "side"), [(180, 110), (360, 110), (360, 180)])
def test_a_last_view_that_repeats_the_first_ends_the_turn(span, side, endpoint):
    angles = np.linspace(0, span, 31, endpoint=endpoint)
    assert_allclose(plan_of(scan(side, angles, 128, 62.3), "tomography").angles, angles)


def test_a_grid_that_stands_still_at_the_joint_spans_an_open_half_turn():
    angles, places = np.arange(180.0), np.linspace(-0.45, 0.45, 4)
    grid = [(1, x, y, 0.1, 0.1, 0) for x in places for y in places]
    y = ellipse_sinogram(96, angles, np.arange(96) - 48, ellipses=[*grid, (1, 0, 0, 0.8, 0.8, 0)])
    for seed in range(4):
        assert_allclose(even_angles(np.random.default_rng(seed).normal(y, 0.5), None), angles)


FAN = scan(56, WHOLE_TURN, 72, 34.2, 130)
AT_THE_EDGE = scan(96, WHOLE_TURN, 56, 6.4)


@pytest.mark.parametrize(
    ("y", "stated", "cause"),
    [
        (FAN, {}, r"a fan whose source is about 1[1-4]\d detector.*source_distance"),
        (FAN, {"source_distance": 900}, "a fan whose source is about"),
        (FAN[:, ::-1], {"source_distance": 130}, "negate angles"),
        (scan(angles=WHOLE_TURN), {"source_distance": 130}, "Leave out source_distance"),
        (AT_THE_EDGE, {"rotation_axis": 9}, r"rotation_axis=6\.[34]"),
        (AT_THE_EDGE, {"angles": HALF_TURN}, "as if they spanned 356"),
    ],
)
def test_a_geometry_that_the_data_contradicts_is_refused_by_name(y, stated, cause):
    with pytest.raises(gi.Mistake, match=cause):
        plan_of(y, "tomography", **stated)


@pytest.mark.parametrize("seed", range(4))
def test_stripes_do_not_contradict_the_right_geometry(seed):
    for y, stated in [
        (FAN, {"source_distance": 130, "rotation_axis": 34.2}),
        (scan(), {"rotation_axis": 31.3}),
        (AT_THE_EDGE, {"rotation_axis": 6.4}),
    ]:
        plan = plan_of(y + stripes(len(y), seed), "tomography", **stated)
        assert plan.rotation_axis == stated["rotation_axis"]


@pytest.mark.parametrize("name", ["camera", "astronaut", "coins", "moon"])
def test_half_a_turn_of_an_object_that_fills_the_view_is_not_taken_for_a_whole_one(name):
    picture, angles = getattr(skimage.data, name)() / 255, np.arange(0, 180, 6)
    picture = picture.mean(-1) if picture.ndim == 3 else picture
    disk = np.hypot(*np.indices((64, 64)) - 32) < 32
    for top, left in np.random.default_rng(0).integers(230, size=(10, 2)):
        y = skimage.transform.radon(picture[top : top + 64, left : left + 64] * disk, angles)
        assert angle_factor(np.random.default_rng(0).normal(y, 0.3), angles) is None
