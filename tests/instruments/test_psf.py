"""A measured PSF gives the kernel that it was made from."""

import numpy as np
import pytest
from scipy import signal

import glmimaging as gi
from glmimaging.instruments import prepare_psf
from glmimaging.instruments.psf import resampled


def spot(shape, centre, std):
    offsets = np.indices(shape) - np.reshape(centre, (-1,) + (1,) * len(shape))
    values = np.exp(-0.5 * np.sum(offsets**2, axis=0) / std**2)
    return values / values.sum()


def distance(kernel, other):
    """Between their blurs of one point, as a share of the light."""
    point = signal.unit_impulse((41,) * kernel.ndim, "mid")
    blurs = [
        signal.convolve(point, np.pad(k, [(0, 1 - n % 2) for n in k.shape]), "same")
        for k in (kernel, other)
    ]
    return np.abs(blurs[0] - blurs[1]).sum()


@pytest.mark.parametrize("seed", range(12))
def test_a_noisy_bead_off_centre_on_an_offset(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(24, 36, 2 + (seed % 4 == 0)))
    std, centre = rng.uniform(1, 2), np.array(shape) // 2 + rng.uniform(1, 4, len(shape))
    light = spot(shape, centre, std)
    bead = rng.poisson(5000 * light / light.max()) + rng.normal(100, 3, shape)
    bead[(1,) * len(shape)] += 400  # a hot pixel
    kernel = prepare_psf(bead - 100 * (seed % 3 == 0))
    assert kernel.sum() == pytest.approx(1)
    assert kernel.min() >= 0
    assert max(kernel.shape) <= 10 * std + 3
    assert distance(kernel, gi.gaussian_kernel(std, ndim=len(shape))) < 0.06


def test_a_kernel_made_for_an_fft():
    kernel = prepare_psf(np.fft.ifftshift(spot((32, 32), (16, 16), 1.5)))
    assert distance(kernel, gi.gaussian_kernel(1.5)) < 0.005


@pytest.mark.parametrize(
    "kernel",
    [
        gi.gaussian_kernel(1.3),
        gi.gaussian_kernel(3)[8:-8, 8:-8],
        gi.disk_kernel(4),
        np.ones((9, 9)),
        spot((8, 8), (3.5, 3.5), 1.2),
        np.pad(gi.motion_kernel(9, 30), ((5, 0), (7, 0))),
        np.pad(np.eye(5) + np.eye(5)[:1].T, ((0, 6), (2, 4))),
        np.array([[0, -1, 0], [-1, 6, -1], [0, -1, 0]]),
    ],
)
def test_a_clean_kernel_keeps_its_blur_and_its_place(kernel):
    assert distance(prepare_psf(kernel), kernel / kernel.sum()) < 0.005


@pytest.mark.parametrize("psf", [np.zeros((9, 9)), np.full((3, 3), np.nan), -np.eye(3), 1.0])
def test_refusals(psf):
    with pytest.raises(ValueError, match="psf must"):
        prepare_psf(psf)


@pytest.mark.parametrize("ratios", [(2, 2), (0.5, 0.5), (3, 1), (1.3, 0.8)])
def test_a_psf_keeps_its_width_on_pixels_of_another_size(ratios):
    kernel = resampled(gi.gaussian_kernel(3.0), ratios)
    for axis, ratio in enumerate(ratios):
        profile, size = kernel.sum(1 - axis), kernel.shape[axis]
        places = ratio * (np.arange(size) - size // 2)
        assert profile @ places == pytest.approx(0, abs=1e-9)
        assert np.sqrt(profile @ places**2) == pytest.approx(3, rel=0.05)
