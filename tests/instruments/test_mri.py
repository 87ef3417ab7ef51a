"""Preparing k-space, against the simulated scanner that made it."""

import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose

import glmimaging as gi
from glmimaging.instruments import estimate_coil_maps, estimate_coil_noise, prepare_mri
from glmimaging.instruments.ghost import find_ghost
from glmimaging.instruments.mri import centred_kspace
from tests.support.instruments import centred_fft, coil_kspace, coil_maps, complex_noise, head

SIDE = 64
FULL, COVARIANCE = coil_kspace(SIDE)
MASK = gi.cartesian_mask((SIDE, SIDE), 2, seed=0)
KSPACE = FULL * MASK


@pytest.mark.parametrize("mask", [MASK, MASK.T])
def test_the_covariance_of_the_noise(mask):
    found = estimate_coil_noise(FULL * mask)
    # An estimate from n samples of c coils is off by about sqrt(c / n), and n is at least 30 c.
    assert np.linalg.norm(found - COVARIANCE) < 0.3 * np.linalg.norm(COVARIANCE)


def test_with_no_whole_lines_the_rim_of_k_space_adds_a_little_signal():
    found = estimate_coil_noise(FULL * gi.radial_mask(MASK.shape, 40))
    assert 1 < np.sqrt(np.trace(found).real / np.trace(COVARIANCE).real) < 1.2


def test_maps_are_the_true_ones_but_for_a_phase():
    maps = estimate_coil_maps(KSPACE)
    likeness = np.abs(np.sum(maps.conj() * coil_maps(6, MASK.shape), axis=0))
    assert likeness[np.abs(head(SIDE)) > 0].min() > 0.99
    assert_allclose(np.linalg.norm(maps, axis=0), 1)


def test_the_prepared_model_explains_the_data_with_white_noise():
    y, arguments = prepare_mri(FULL)
    maps = arguments["coil_maps"]
    images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(y, (1, 2)), norm="ortho"), (1, 2))
    image = np.sum(maps.conj() * images, axis=0) / np.sum(np.abs(maps) ** 2, axis=0)
    inside = np.abs(head(SIDE)) > 30
    assert np.std((np.abs(image) - np.abs(head(SIDE)))[inside]) < 1.3 * 2
    assert arguments["sigma"] == pytest.approx(2, rel=0.1)
    assert arguments["data_range"] == pytest.approx(170, rel=0.1)
    levels = np.linalg.eigvalsh(estimate_coil_noise(y))
    assert levels.max() < 1.2 * levels.min()


@pytest.mark.parametrize(
    "saved",
    [
        np.moveaxis(KSPACE, 0, -1),
        np.moveaxis(KSPACE, 0, 1),
        np.fft.ifftshift(KSPACE, (1, 2)),
        np.where(MASK, FULL, np.nan),
        np.ma.masked_array(FULL, np.broadcast_to(~MASK, FULL.shape)),
    ],
    ids=["coils last", "coils between", "not centred", "NaN", "masked"],
)
def test_any_way_of_saving_gives_one_model(saved):
    (y, arguments), (expected, clean) = prepare_mri(saved), prepare_mri(FULL, mask=MASK)
    assert_allclose(y, expected, atol=1e-8)
    for name, value in clean.items():
        assert_allclose(arguments[name], value, atol=1e-6)


def test_the_units_do_not_matter():
    (_, small), (_, usual) = prepare_mri(1e-9 * KSPACE), prepare_mri(KSPACE)
    assert small["sigma"] == pytest.approx(1e-9 * usual["sigma"])
    assert_allclose(small["coil_maps"], usual["coil_maps"], atol=1e-6)


@pytest.mark.parametrize("has_phase", [False, True])
@pytest.mark.parametrize("slices", [(), (3,)])
def test_one_coil(has_phase, slices):
    image = head(SIDE) if has_phase else np.abs(head(SIDE))
    y = centred_fft(image) + complex_noise((*slices, SIDE, SIDE), 2)
    y, arguments = prepare_mri(y * MASK)
    assert (y.shape, "coil_maps" in arguments) == ((*slices, SIDE, SIDE), False)
    assert arguments["complex_image"] == has_phase
    assert arguments["sigma"] == pytest.approx(2, rel=0.15)


def test_slices_and_volumes_get_maps_of_their_own():
    stack = np.stack([KSPACE, 0.5 * KSPACE.mT * MASK])
    y, arguments = prepare_mri(np.stack([KSPACE, 0.9 * KSPACE]))
    assert y.shape == arguments["coil_maps"].shape == (6, 2, SIDE, SIDE)
    assert prepare_mri(stack, coil_axis=1)[1]["mask"].shape == (2, SIDE, SIDE)


def test_given_maps_are_whitened_with_the_data():
    y, arguments = prepare_mri(KSPACE, coil_maps=coil_maps(6, MASK.shape))
    residual = (y - centred_fft(arguments["coil_maps"] * head(SIDE)))[:, MASK]
    assert residual.real.std() == pytest.approx(arguments["sigma"], rel=0.1)


@pytest.mark.parametrize(
    ("kspace", "given", "cause"),
    [
        (FULL * (np.arange(SIDE) % 2 == 0), {"coil_axis": 0}, "fully sampled centre"),
        (0 * FULL, {}, "nothing is observed"),
        (FULL[0, 0], {}, "rows and columns"),
        (FULL, {"coil_axis": 3}, "no axis of kspace"),
        (FULL, {"coil_maps": FULL[:2]}, "6 coils, but coil_maps has 2"),
        (FULL, {"mask": MASK[:5]}, "mask has shape"),
    ],
)
def test_refusals(kspace, given, cause):
    with pytest.raises(ValueError, match=cause):
        prepare_mri(kspace, **given)


def test_many_coils_are_mixed_into_few_that_give_the_same_image():
    y, arguments = prepare_mri(coil_kspace(48, coils=20)[0])
    maps = arguments["coil_maps"]
    assert len(y) == len(maps) == 8
    images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(y, (1, 2)), norm="ortho"), (1, 2))
    image = np.sum(maps.conj() * images, axis=0) / np.sum(np.abs(maps) ** 2, axis=0)
    errors = (np.abs(image) - np.abs(head(48)))[np.abs(head(48)) > 30]
    assert np.sqrt(np.mean(errors**2)) < 1.3 * 2


@pytest.mark.parametrize("axis", [-2, -1])
@pytest.mark.parametrize("phase", [(0.3, 0.7), (-0.8, 1.9)])
def test_the_ghost_of_alternate_lines_is_taken_out(axis, phase):
    seen, position = head(48) * coil_maps(4, (48, 48)), np.arange(-24, 24) / 24
    turned = centred_fft(seen * np.exp(1j * (phase[0] + phase[1] * position)))
    clean = centred_fft(seen)
    ghosted = np.where(np.arange(48)[:, None] % 2, turned, clean) + complex_noise(seen.shape, 1)
    clean, ghosted = (np.moveaxis(each, -2, axis) for each in (clean, ghosted))
    with pytest.warns(UserWarning, match="ghost"):
        y, _ = centred_kspace(ghosted, None, 0)
    assert np.linalg.norm(y - clean) < 1.15 * np.sqrt(2 * y.size)
    assert np.linalg.norm(ghosted - clean) > 2.5 * np.sqrt(2 * y.size)


@pytest.mark.parametrize("name", ["camera", "brick", "checkerboard", "moon"])
def test_an_image_that_fills_the_view_is_not_taken_for_its_own_ghost(name):
    image = getattr(skimage.data, name)()[100:164, 100:164] * np.exp(0.06j * np.arange(64))
    assert find_ghost((centred_fft(image) + complex_noise(image.shape, 3))[None]) is None
