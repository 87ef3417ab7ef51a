"""The checks before sampling name each mistake, and are silent on right models."""

import pickle
import warnings

import numpy as np
import pytest
import skimage.data
from scipy import ndimage
from skimage.transform import radon

import glmimaging as gi
from tests.support.instruments import centred_fft, coil_maps, complex_noise, two_disks

CAMERA = skimage.data.camera() / 255
PHOTO = CAMERA[100:132, 200:232]
ANGLES = np.linspace(0, 180, 16, endpoint=False)
SPOT = gi.gaussian_kernel(1.2)


def refusal(problem, y):
    """The one that comes before sampling, if there is one."""
    try:
        problem.plan(y)
    except gi.Mistake as mistake:
        return mistake
    return None


def said(problem, y):
    """All that a problem objects to, or mends by itself."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        if mistake := refusal(problem, y):
            return str(mistake)
    plan = problem.plan(y)
    mends = [plan[name].reason for name in {"rotation_axis", "complex_image"} & {*plan.found}]
    return " ".join([*mends, *(str(each.message) for each in seen)])


def noisy(clean, sigma):
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)


def crop(rng, side):
    row, column = rng.integers(0, 512 - side, 2)
    return CAMERA[row : row + side, column : column + side]


@pytest.mark.parametrize("coils", [0, 4])
@pytest.mark.parametrize("sigma", [0.01, "auto"])
def test_a_phase_is_named(coils, sigma):
    maps = coil_maps(coils, PHOTO.shape) if coils else None
    image = PHOTO * np.exp(1j * (1 + np.linspace(0, 1.5, 32)))
    y = centred_fft(image * (maps if coils else 1))
    y += complex_noise(y.shape, 0.01)
    given = {"mask": gi.cartesian_mask(PHOTO.shape, 2, seed=0), "coil_maps": maps, "sigma": sigma}
    assert "complex_image=True" in said(gi.MRIProblem(**given, complex_image=False), y)
    assert gi.MRIProblem(**given).plan(y).complex_image
    assert not said(gi.MRIProblem(**given, complex_image=True), y)


def test_too_small_a_sigma_is_not_blamed_on_a_phase():
    y = centred_fft(PHOTO) + complex_noise(PHOTO.shape, 0.1)
    assert not said(gi.MRIProblem(np.ones(y.shape), sigma=0.01), y)


@pytest.mark.parametrize("axes", [(-2, -1), (-1,)])
def test_k_space_that_is_not_centred_is_named(axes):
    y = np.fft.ifftshift(centred_fft(PHOTO) + complex_noise(PHOTO.shape, 0.01), axes)
    assert f"fftshift with axes={axes}" in said(gi.MRIProblem(np.ones(y.shape), sigma=0.01), y)


def test_k_space_that_is_not_centred_is_named_though_the_mask_misses_its_peak():
    mask = np.broadcast_to(np.abs(np.arange(64) - 32) < 12, (64, 64))
    y = np.fft.fft2(CAMERA[400:464, 100:164], norm="ortho") + complex_noise(mask.shape, 0.01)
    assert "not centred" in said(gi.MRIProblem(mask, sigma=0.01), y)


@pytest.mark.parametrize("coil_axis", [0, -1])
def test_coils_taken_for_slices_are_named(coil_axis):
    y = centred_fft(PHOTO * coil_maps(6, PHOTO.shape)) + complex_noise((6, 32, 32), 0.01)
    y = np.moveaxis(y, 0, coil_axis)
    problem = gi.MRIProblem(np.ones(y.shape), sigma=0.01, complex_image=True)
    assert "like coils" in said(problem, y)


@pytest.mark.parametrize("seed", range(40))
def test_right_k_space_draws_no_warning(seed):
    rng = np.random.default_rng(seed)
    side, slices = rng.choice([4, 9, 16, 32]), (5,) * (seed % 4 == 0)
    shape = (*slices, side, side)
    images = rng.random(shape), rng.standard_normal(shape), crop(rng, side) + np.zeros(shape)
    maps = [None, complex_noise((2, *shape), 1), coil_maps(3, shape)][rng.integers(3)]
    mask = gi.cartesian_mask(shape, rng.choice([1, 2, 4]), seed=seed)
    problem = gi.MRIProblem(mask, coil_maps=maps, sigma=10 ** rng.uniform(-4, -1))
    assert not said(problem, problem.simulate(images[seed % 3], seed=seed))


@pytest.mark.parametrize("shift", [2, -0.5])
def test_an_axis_off_centre_is_named_and_mended(shift):
    y = noisy(ndimage.shift(radon(two_disks(24), ANGLES), (shift, 0), order=1), 0.1)
    advised = gi.TomographyProblem(ANGLES, sigma=0.1).plan(y).rotation_axis
    mistake = refusal(gi.TomographyProblem(ANGLES, sigma=0.1, rotation_axis=12), y)
    assert mistake.mend == {"rotation_axis": advised}
    assert f"rotation_axis={advised:g}" in str(mistake)
    assert advised == pytest.approx(12 + shift, abs=0.1)
    assert not said(gi.TomographyProblem(ANGLES, sigma=0.1, rotation_axis=advised), y)


@pytest.mark.parametrize("count", [16, 24])
def test_a_transposed_sinogram_is_refused(count):
    y = noisy(radon(two_disks(24), np.linspace(0, 180, count, endpoint=False)), 0.1).T
    for stated in (count, 24):
        problem = gi.TomographyProblem(np.linspace(0, 180, stated, endpoint=False), sigma=0.1)
        with pytest.raises(ValueError, match="layout"):
            problem.plan(y)


def test_wrong_angles_are_named():
    y = noisy(radon(np.roll(two_disks(32), 3, axis=0), 2 * ANGLES), 0.05)
    assert "as if they spanned 337.5" in said(gi.TomographyProblem(ANGLES, sigma=0.05), y)
    mistake = refusal(gi.TomographyProblem(np.deg2rad(2 * ANGLES), sigma=0.05), y)
    assert "rad2deg" in str(mistake)
    np.testing.assert_allclose(mistake.mend["angles"], 2 * ANGLES)
    assert refusal(gi.TomographyProblem(np.deg2rad(0.7 * ANGLES), sigma=0.05), y).mend is None


@pytest.mark.parametrize("seed", range(60))
def test_a_right_sinogram_draws_no_warning(seed):
    rng = np.random.default_rng(seed)
    side = rng.choice([5, 8, 17, 32])
    specks = rng.random((side, side)) > 0.97
    images = rng.random((side, side)), crop(rng, side), two_disks(side), 1.0 * specks
    angles = np.linspace(0, rng.choice([40, 120, 180, 360]), rng.choice([3, 7, 16, 40]), False)
    problem = gi.TomographyProblem(angles, circle=seed % 3 > 0, sigma=10 ** rng.uniform(-3, 0))
    assert not said(problem, problem.simulate(images[seed % 4], seed=seed))


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (np.pad(SPOT / SPOT.max(), 2) * 1000 + 100, "offset"),
        (noisy(np.pad(SPOT / SPOT.max(), 6) * 300 + 100, 4), "offset"),
        (np.roll(np.pad(SPOT, 2), (2, -1), (0, 1)), "(2, -1) pixels from its centre"),
        (np.fft.ifftshift(SPOT), "fftshift"),
    ],
)
def test_a_measured_kernel_is_named(kernel, cause):
    y = noisy(ndimage.convolve(PHOTO, SPOT), 0.01)
    assert cause in said(gi.DeblurringProblem(kernel / kernel.sum(), sigma=0.01), y)
    problem = gi.SuperResolutionProblem(2, kernel=kernel / kernel.sum(), sigma=0.01)
    assert cause in said(problem, y)
    mended = refusal(gi.DeblurringProblem(kernel, sigma=0.01), y).mend["kernel"]
    assert np.abs(ndimage.convolve(PHOTO, mended) - ndimage.convolve(PHOTO, SPOT)).max() < 0.02


def test_the_sum_of_a_kernel_is_named_unless_the_data_has_that_gain():
    problem = gi.DeblurringProblem(SPOT / SPOT.max(), sigma=0.01)
    assert "sum is 9.048" in said(problem, noisy(ndimage.convolve(PHOTO, SPOT), 0.01))
    y = problem.simulate(PHOTO, seed=0)
    assert not said(problem, y)
    doubtful = gi.DeblurringProblem(0.8 * SPOT, sigma=0.01)
    assert "sum is 0.8" in said(doubtful, PHOTO)


def shake(seed):
    rng = np.random.default_rng(seed)
    path = np.cumsum(np.cumsum(rng.normal(0, 0.03, (60, 2)), axis=0), axis=0)
    counts = np.histogram2d(*path.T, bins=15, range=[(-7.5, 7.5)] * 2)[0]
    return ndimage.gaussian_filter(counts, 0.5)


@pytest.mark.parametrize(
    "kernel",
    [
        *(SPOT, SPOT[2:-2, 2:-2], SPOT[:-1, :-1], gi.gaussian_kernel(3)[8:-8, 8:-8]),
        *(np.ones((9, 9)), np.ones((4, 4)), gi.disk_kernel(4), gi.motion_kernel(9, 30)),
        np.pad(np.ones((1, 5)), ((0, 0), (4, 0))),
        np.random.default_rng(0).random((9, 9)),
        (1 + np.sum((np.indices((15, 15)) - 7) ** 2, axis=0) / 4) ** -1.5,
        *map(shake, range(6)),
    ],
)
def test_a_right_kernel_draws_no_warning(kernel):
    problem = gi.DeblurringProblem(kernel / kernel.sum(), sigma=0.01)
    y = problem.simulate(PHOTO, seed=0)
    assert not said(problem, y)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
def test_a_mistake_is_sampled_only_if_the_user_insists():
    y, kernel = noisy(ndimage.convolve(PHOTO, SPOT), 0.01), np.pad(SPOT, (0, 4))
    with pytest.raises(gi.Mistake, match="pass insist=True") as caught:
        gi.DeblurringProblem(kernel, sigma=0.01).posterior_samples(y)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    with pytest.warns(gi.ModelWarning, match="from its centre"):
        post = gi.DeblurringProblem(kernel, sigma=0.01, insist=True).posterior_samples(y, 8, seed=0)
    assert not post.check.passed


ROWS, COLUMNS = np.indices((64, 64))
SCRATCH, DISK = abs(ROWS - COLUMNS) < 2, np.hypot(ROWS - 20, COLUMNS - 40) < 7


@pytest.mark.parametrize("paint", [0.0, 1.0, None], ids=["black", "white", "an object"])
@pytest.mark.parametrize("channels", [(), (3,)])
def test_a_mask_that_marks_the_holes_is_refused(paint, channels):
    picture = noisy(np.multiply.outer(CAMERA[100:164, 200:264], np.ones(channels)), 0.01)
    holes = DISK if paint is None else SCRATCH | DISK
    if paint is not None:
        picture[holes] = noisy(paint + 0 * picture[holes], 0.005)
    options = {"sigma": 0.01, "channel_axis": -1 if channels else None}
    assert "~mask" in said(gi.InpaintingProblem(holes, **options), picture)
    assert not said(gi.InpaintingProblem(~holes, **options), picture)


@pytest.mark.parametrize("seed", range(30))
def test_a_right_mask_is_not_refused_though_the_data_is_whole(seed):
    rng = np.random.default_rng(seed)
    picture = [crop(rng, 64), two_disks(64), 1.0 * DISK][seed % 3]
    masks = gi.random_mask((64, 64), rng.uniform(0.03, 0.9), seed=seed), ~DISK, COLUMNS % 4 == 0
    assert not said(gi.InpaintingProblem(masks[seed // 3 % 3], sigma=0.01), noisy(picture, 0.01))


@pytest.mark.parametrize(("white", "dtype", "sigma"), [(255, np.uint8, 0.1), (1, float, 25)])
def test_a_sigma_in_other_units_is_refused(white, dtype, sigma):
    y = (white * noisy(PHOTO, 0.1).clip(0, 1)).astype(dtype)
    assert "in the units of y" in str(refusal(gi.DenoisingProblem(sigma=sigma), y))
    assert not said(gi.DenoisingProblem(sigma=0.1 * white), y)
