import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmimaging as gi
from glmimaging.instruments import prepare_non_cartesian_mri as prepare
from glmimaging.instruments.coils import noise_along_readouts
from glmimaging.instruments.kspace import central_block, to_images
from tests.support.instruments import coil_maps, complex_noise, exact_sum, head, radial, spiral

SIDE, SIGMA = 32, 2.0
SHAPE = (SIDE, SIDE)
SPOKES = radial(34, SHAPE, turn=np.pi * (5**0.5 - 1) / 2)
ARMS = spiral(4, SHAPE, 4, power=1.3)
MAPS = coil_maps(3, SHAPE)
SEEN = MAPS * head(SIDE)


def scanned(images, trajectory, sigma=SIGMA):
    y = exact_sum(images, trajectory)
    return y + complex_noise(y.shape, sigma)


KSPACE = scanned(SEEN, SPOKES)


def unexplained(images, trajectory, sigma=SIGMA):
    """The share of the coils' images that their maps leave out, and all that was found."""
    given = scanned(images, trajectory, sigma)
    y, found = prepare(given, trajectory)
    whitening = np.linalg.lstsq(given.reshape(len(y), -1).T, y.reshape(len(y), -1).T)[0].T
    images, maps = np.tensordot(whitening, images, 1), found["coil_maps"]
    maps = maps / np.linalg.norm(maps, axis=0)
    left = images - maps * np.sum(maps.conj() * images, axis=0)
    return np.linalg.norm(left) / np.linalg.norm(images), found


@pytest.mark.parametrize("trajectory", [SPOKES, ARMS], ids=["radial", "spiral"])
def test_the_covariance_of_the_noise(trajectory):
    mixing, clean = np.eye(3) + complex_noise((3, 3), 0.2, seed=1), exact_sum(SEEN, trajectory)
    y = clean + np.tensordot(mixing, complex_noise(clean.shape, 1), 1)
    found, true = (
        noise_along_readouts(y, np.linalg.norm(trajectory, axis=-1)),
        mixing @ mixing.conj().T,
    )
    assert np.linalg.norm(found - true) < 0.2 * np.linalg.norm(true)


@pytest.mark.parametrize("trajectory", [SPOKES, ARMS], ids=["radial", "spiral"])
def test_the_maps_the_noise_and_the_scale_are_found(trajectory):
    share, found = unexplained(SEEN, trajectory)
    assert (found["shape"], found["complex_image"]) == (SHAPE, True)
    assert share < 0.02
    assert 0.9 * SIGMA < found["sigma"] < 1.2 * SIGMA
    assert found["data_range"] == pytest.approx(170, rel=0.15)


def test_noise_that_was_resampled_with_the_images_is_found():
    _, found = prepare(exact_sum(SEEN + complex_noise(SEEN.shape, SIGMA), SPOKES), SPOKES)
    assert 0.7 * SIGMA < found["sigma"] < 1.3 * SIGMA


def test_a_volume_gets_maps_from_the_ball_at_its_centre():
    shape, places = (12, 12, 12), np.random.default_rng(0).normal(size=(250, 1, 3))
    trajectory = places / np.linalg.norm(places, axis=-1, keepdims=True) * np.r_[-6:6:0.5][:, None]
    x, maps = 100.0 * (np.linalg.norm(np.indices(shape) - 6, axis=0) < 4.5), coil_maps(3, shape)
    assert unexplained(maps * x, trajectory)[0] < 0.1


@pytest.mark.parametrize(
    ("kspace", "trajectory", "options"),
    [
        (KSPACE.T, SPOKES.T, {}),
        (KSPACE.T, SPOKES, {}),
        (KSPACE.T[None], np.concatenate([SPOKES.T, 0 * SPOKES.T[:1]]) + 0j, {}),
        (KSPACE, SPOKES @ [1, 1j] / SIDE, {"shape": SHAPE}),
        (KSPACE, SPOKES * 2 * np.pi / SIDE, {"shape": SHAPE}),
        (KSPACE.reshape(3, -1), SPOKES.reshape(-1, 2), {}),
    ],
    ids=["transposed", "one transposed", "BART", "complex", "radians", "flat"],
)
def test_any_way_of_saving_gives_one_model(kspace, trajectory, options):
    (y, found), (plain_y, plain) = prepare(kspace, trajectory, **options), prepare(KSPACE, SPOKES)
    assert_allclose(found["trajectory"].ravel(), SPOKES.ravel(), atol=1e-9)
    assert_allclose(y.ravel(), plain_y.ravel())
    assert_allclose(found["coil_maps"], plain["coil_maps"], atol=1e-3)


@pytest.mark.parametrize("has_phase", [False, True])
def test_one_coil(has_phase):
    y, found = prepare(scanned(head(SIDE) if has_phase else abs(head(SIDE)), SPOKES), SPOKES)
    assert (y.shape, found["complex_image"]) == (SPOKES.shape[:2], has_phase)
    assert found["sigma"] == pytest.approx(SIGMA, rel=0.1)


@pytest.mark.parametrize("delays", [[[0.6, 0.1], [0.1, 0.3]], [[-1.5, 0], [0, -1.2]]])
def test_delays_of_the_gradients_are_taken_out(delays):
    true = SPOKES + (SPOKES[:, 1:2] - SPOKES[:, :1]) @ delays
    with pytest.warns(UserWarning, match="gradients were delayed"):
        _, found = prepare(scanned(SEEN, true), SPOKES)
    assert_allclose(found["trajectory"], true, atol=0.01)


def test_a_body_beyond_the_field_of_view_widens_it():
    with pytest.warns(UserWarning, match="wider than the field of view"):
        _, found = prepare(KSPACE, SPOKES / 2)
    assert found["shape"] == SHAPE
    assert found["sigma"] < 1.5 * SIGMA


@pytest.mark.parametrize(
    ("kspace", "trajectory", "options", "cause"),
    [
        (KSPACE[:, 1:], SPOKES, {}, r"trajectory has samples of shape \(34, 64\)"),
        (KSPACE, SPOKES / SIDE, {}, "normalised .* pass shape"),
        (KSPACE, SPOKES, {"shape": (16, 16)}, "trajectory reaches"),
        (KSPACE, SPOKES * [1, 0], {}, "vary along two or three"),
        (np.stack([KSPACE] * 2), SPOKES, {}, "pass coil_axis"),
        (KSPACE, SPOKES, {"coil_axis": 3}, "no axis of kspace"),
        (KSPACE, SPOKES, {"coil_maps": MAPS[:2]}, "3 coils, but coil_maps has 2"),
        (scanned(SEEN, ARMS[:1]), ARMS[:1], {}, "sampled densely.*pass coil_maps"),
    ],
)
def test_refusals(kspace, trajectory, options, cause):
    with pytest.raises(ValueError, match=cause):
        prepare(kspace, trajectory, **options)


@pytest.mark.skipif(not os.getenv("GLMIMAGING_MEASURED"), reason="GLMIMAGING_MEASURED is not set")
@pytest.mark.parametrize(
    "trajectory", [radial(38, (48, 48)), spiral(6, (48, 48), 4, 1.5)], ids=["radial", "spiral"]
)
def test_the_maps_of_a_real_head_explain_its_coils(trajectory):
    full = gi.read(Path(os.environ["GLMIMAGING_MEASURED"], "mri/full.cfl")).data
    images = to_images(central_block(full, [48, 48]))
    assert unexplained(images, trajectory, 0.005 * abs(images).max())[0] < 0.1
