"""With no flags, every everyday kind of noise is reduced, and the error bars hold."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import glmimaging as gi
from tests.support.scenes import cells

CAMERA = 30 + 0.75 * data.camera()[100:196, 200:296]
CELL = 106 + data.cell()[300:556:4, 280:536:4] / 2
ROWS, COLUMNS = np.indices((64, 64))
BLOBS = ndimage.gaussian_filter(1.0 * (cells(64) > 0.2), 1)
PHANTOM = ndimage.zoom(data.shepp_logan_phantom(), 96 / 400, order=1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def as_bytes(image):
    return np.rint(image).clip(0, 255).astype(np.uint8)


def photons(rng, x):
    return np.rint(100 + 2 * rng.poisson((x - 100) / 2) + rng.normal(0, 3, x.shape))


def scores(y, x, part=..., **options):
    """The gain in dB and the cover of 90% intervals, of a run that passes its check."""
    post = gi.restore(y, **options)
    assert post.check.passed
    y, x, mean, std = (np.asarray(each, float)[part] for each in (y, x, post.mean, post.std))
    gain = 10 * np.log10(np.mean((y - x) ** 2) / np.mean((mean - x) ** 2))
    return gain, np.mean(np.abs(mean - x) <= 1.645 * std)


def assert_right(y, x, part=..., least_gain=0.0, **options):
    gain, cover = scores(y, x, part, **options)
    assert gain > least_gain
    assert cover >= 0.8


@pytest.mark.parametrize("values", [[65535] * 3, [900, 4000, 20000], [-9999] * 3])
def test_hot_pixels_and_markers_cost_nothing_and_are_taken_out(rng, values):
    y = photons(rng, CELL)
    plain, spoiled = scores(y, CELL)[0], y.copy()
    spoiled[[5, 20, 41], [9, 50, 33]] = values
    assert scores(spoiled, CELL, spoiled == y)[0] > plain - 0.2
    assert np.abs(gi.restore(spoiled).mean - CELL)[spoiled != y].max() < 30


@pytest.mark.parametrize(("width", "value"), [(2, 0), (8, 128)])
def test_padding_costs_nothing_and_is_unobserved(rng, width, value):
    y, inside = photons(rng, CELL), np.s_[width:-width, width:-width]
    padded = np.pad(y, width, constant_values=value)
    assert scores(padded, np.pad(CELL, width), inside)[0] > scores(y, CELL)[0] - 0.5
    post = gi.restore(padded)
    assert post.plan.blanks == padded.size - y.size
    assert (post.mean[0] == value).all()
    assert np.median(post.std[0]) > 3 * np.median(post.std[inside])


def test_a_masked_ground_stays_and_the_error_bars_hold_at_its_rim(rng):
    reach = np.hypot(ROWS - 32, COLUMNS - 32)
    y = photons(rng, CELL) * (reach < 28)
    assert_right(y, CELL, reach < 28, least_gain=6)
    assert_right(y, CELL, (reach < 28) & (reach > 26))
    assert np.abs(gi.restore(y).mean[reach > 29]).mean() < 0.5


def test_spots_on_a_ground_of_zeros(rng):
    spots = (np.exp(-((ROWS - a) ** 2 + (COLUMNS - b) ** 2) / 12) for a, b in [(15, 20), (45, 40)])
    x = 600 * sum(spots)
    x[x < 8] = 0
    assert_right(4 * rng.poisson(x / 4), x, x > 0, least_gain=3)


def test_noise_that_varies_across_the_frame(rng):
    x, sigma = 100 + 200 * BLOBS, 8 + 22 * np.exp(-((ROWS - 32) ** 2 + (COLUMNS - 32) ** 2) / 288)
    # A flat part has one error all over, so a single exposure is hardly more than a single trial.
    for part in (sigma > 20, sigma < 10):
        gain, cover = np.mean([scores(rng.normal(x, sigma), x, part) for _ in range(8)], 0)
        assert gain > 3
        assert cover >= 0.8


def test_shot_noise_in_small_nuclei(rng):
    x = 5 + 150 * ndimage.gaussian_filter(cells(128) * (cells(128) > 0.35), 0.8)
    y = as_bytes(3.4 + 0.055 * rng.poisson((x - 3.4) / 0.055))
    assert_right(y, x, x > 40)


def test_offsets_of_columns(rng):
    x = 110 + 80 * BLOBS
    assert_right(photons(rng, x) + rng.normal(0, 6, 64), x, least_gain=3)


@pytest.mark.parametrize(("width", "least_gain"), [(0.8, 2), (2, 0)])
def test_grain(rng, width, least_gain):
    grain = ndimage.gaussian_filter(rng.normal(size=CAMERA.shape), width)
    assert_right(as_bytes(CAMERA + 10 * grain / grain.std()), CAMERA, least_gain=least_gain)


def test_white_noise_in_small_pictures_is_seldom_taken_for_grain(rng):
    crops = [data.camera()[at : at + 24, at : at + 24] for at in range(100, 400, 15)]
    plans = [gi.DenoisingProblem().plan(rng.normal(x, 15)) for x in crops]
    assert sum(plan.noise.name == "correlated" for plan in plans) <= 1


def test_a_fifth_of_a_photon_keeps_its_light(rng):
    x = 0.2 * data.camera()[::4, ::4] / data.camera().mean()
    y = rng.poisson(x)
    assert_right(y, x, least_gain=10)
    # The total count is itself uncertain by 2%.
    assert gi.restore(y).mean.sum() == pytest.approx(y.sum(), rel=0.06)


def test_a_zero_filled_magnitude_image(rng):
    def filled(image):
        return abs(np.fft.ifft2(np.fft.ifftshift(np.pad(np.fft.fftshift(np.fft.fft2(image)), 32))))

    x = 300 + 600 * BLOBS
    y = x + 25 * (rng.normal(size=x.shape) + 1j * rng.normal(size=x.shape))
    assert_right(filled(y), filled(x), least_gain=0.5)


def test_heavy_jpeg():
    file = io.BytesIO()
    Image.fromarray(as_bytes(CAMERA)).save(file, "JPEG", quality=10)
    assert_right(np.asarray(Image.open(file)), CAMERA)


def test_noise_that_went_through_jpeg_2000(rng):
    picture, file = Image.fromarray(as_bytes(rng.normal(CAMERA, 15))), io.BytesIO()
    picture.save(file, "JPEG2000", quality_layers=[6], irreversible=True)
    assert_right(np.asarray(Image.open(file)), CAMERA, least_gain=1)


def test_noise_that_is_cut_off_at_zero_does_not_lift_the_ground(rng):
    x, is_dark = 3 + 100 * BLOBS, BLOBS < 0.002
    y = as_bytes(rng.normal(x, 15))
    assert_right(y, x, is_dark)
    assert y[is_dark].mean() > 6
    for post in (gi.restore(y), gi.DenoisingProblem().posterior_samples(y)):
        assert post.mean[is_dark].mean() == pytest.approx(3, abs=2)


def test_nor_does_it_pass_for_a_law_of_photons(rng):
    discs = np.zeros((64, 64))
    for row, column in rng.uniform(0, 64, (8, 2)):
        discs += rng.uniform(0.3, 1) * (np.hypot(ROWS - row, COLUMNS - column) < 7)
    discs = ndimage.gaussian_filter(discs, 1)
    post = gi.restore(as_bytes(rng.normal(3 + 100 * discs / discs.max(), 15)))
    assert not isinstance(post.plan.noise, gi.PhotonNoise)
    assert post.mean[discs < 0.002].mean() == pytest.approx(3, abs=2)


@pytest.mark.parametrize("how", ["stated", "with sigma", "by the file"])
def test_rician_noise_loses_its_floor(rng, how):
    x = 1000 * PHANTOM
    y = abs(x + 50 * (rng.normal(size=x.shape) + 1j * rng.normal(size=x.shape)))
    options = {"stated": {"noise": "rician"}, "with sigma": {"noise": "rician", "sigma": 50}}
    source = y if how in options else gi.Image(y, is_magnitude=True)
    assert_right(source, x, least_gain=4, **options.get(how, {}))
    assert gi.restore(source, **options.get(how, {})).mean[x < 1].mean() < y[x < 1].mean() / 2


def page():
    picture = Image.new("L", (64, 64), 240)
    words = "Load a scan\nShow 3 views\nExport... 47\nHelp F1\nmnopqrstuv"
    ImageDraw.Draw(picture).multiline_text((2, 2), words, 20, ImageFont.load_default(10))
    return np.asarray(picture)


@pytest.mark.parametrize(("x", "sigma"), [(page(), 8), (data.grass()[:64, :64], 5)])
def test_text_and_texture_are_not_taken_for_noise(rng, x, sigma):
    assert_right(as_bytes(rng.normal(20 + 0.8 * x, sigma)), 20 + 0.8 * x)


@pytest.mark.parametrize("x", [page(), as_bytes(CAMERA), as_bytes(255 * PHANTOM)])
def test_a_clean_image_changes_by_less_than_a_step(x):
    post = gi.restore(x)
    assert np.sqrt(np.mean((post.mean - x) ** 2)) < 1
    assert post.check.passed


@pytest.mark.parametrize("is_stated", [True, False])
def test_the_sites_of_a_colour_mosaic_keep_apart(rng, is_stated):
    x = (40 + 150 * BLOBS) * np.tile([[0.5, 1], [1, 0.3]], (32, 32))
    y = rng.poisson(x)
    source, options = (y, {"bayer": "RGGB"}) if is_stated else (gi.Image(y, bayer="RGGB"), {})
    assert_right(source, x, least_gain=2, **options)
    mean = gi.restore(source, **options).mean
    assert mean[1::2, 1::2].sum() / x[1::2, 1::2].sum() == pytest.approx(1, abs=0.02)
