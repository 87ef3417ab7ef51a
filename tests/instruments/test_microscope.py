"""Computed PSFs against the integrals of Richards and Wolf, written out here."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, special

from glmimaging.instruments import microscope, microscope_psf

FINE = 7  # points along each side of a pixel


def intensity(heights, radii, aperture, index, nanometres):
    angles = (np.arange(200) + 0.5) / 200 * np.arcsin(aperture / index)
    cos, sin, k = np.cos(angles), np.sin(angles), 2000 * np.pi * index / nanometres
    waves, line = (
        np.exp(1j * k * np.outer(heights, cos)) * cos**0.5 * sin,
        np.linspace(0, radii.max(), 1500),
    )
    parts = (1 + cos, 1, special.j0), (sin, 2, special.j1), (1 - cos, 1, lambda v: special.jn(2, v))
    total = sum(w * abs(waves * f @ bessel(k * np.outer(sin, line))) ** 2 for f, w, bessel in parts)
    return np.stack([np.interp(radii, line, each) for each in total])


def expected(shape, spacing, kind, aperture, index, emitted, exciting, pinhole):
    heights = spacing[0] * (np.arange(shape[0]) - shape[0] // 2) if len(shape) == 3 else [0]
    lines = [
        (np.arange(n * FINE) - n * FINE // 2) * s / FINE
        for n, s in zip(shape[-2:], spacing[-2:], strict=True)
    ]
    radii = np.hypot(*np.ix_(*lines))
    seen, lit = (intensity(heights, radii, aperture, index, each) for each in (emitted, exciting))
    if kind == "confocal":
        hole = radii < pinhole * 0.61 * emitted / 1000 / aperture
        seen = lit * signal.fftconvolve(seen, hole[None], "same")
    fine = lit**2 if kind == "two-photon" else seen
    kernel = fine.reshape(-1, shape[-2], FINE, shape[-1], FINE).sum(axis=(2, 4)).reshape(shape)
    return kernel / kernel.sum()


@pytest.mark.parametrize(
    ("spacing", "kind", "aperture", "index", "exciting", "pinhole"),
    [
        ((0.1, 0.13), "widefield", 1.4, 1.518, 488, 1),
        ((0.4, 0.12, 0.12), "widefield", 1.2, 1.333, 488, 1),
        ((0.7, 0.1, 0.15), "confocal", 0.95, 1.0, 488, 0.7),
        ((0.15, 0.15), "confocal", 0.8, 1.0, 405, 2),
        ((1.5, 0.3, 0.3), "two-photon", 0.8, 1.333, 920, 1),
    ],
)
def test_it_is_the_vectorial_psf(spacing, kind, aperture, index, exciting, pinhole):
    shape = (5, 25, 25)[-len(spacing) :]
    options = {"microscope": kind, "pinhole": pinhole, "excitation": exciting, "shape": shape}
    kernel = microscope_psf(spacing, aperture, 520, index, **options)
    exact = expected(kernel.shape, spacing, kind, aperture, index, 520, exciting, pinhole)
    assert np.abs(kernel - exact).sum() < 0.03


def test_a_small_aperture_gives_the_airy_disk():
    kernel = microscope_psf((0.2, 0.2), 0.1, 500, "air", shape=(41, 41))
    v = 2 * np.pi * 0.1 / 0.5 * 0.2 * np.arange(1, 21)
    assert_allclose(kernel[20, 21:] / kernel[20, 20], (2 * special.j1(v) / v) ** 2, atol=0.01)


def test_every_plane_of_a_widefield_psf_holds_the_same_light():
    light = microscope_psf((0.6, 0.2, 0.2), 1.4, 520, "oil").sum(axis=(1, 2))
    assert len(light) > 5
    assert_allclose(light[1:-1], light.max(), rtol=0.05)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"immersion": "water"}, "aperture=1.4 must be below the refractive index"),
        ({"immersion": "gin"}, "immersion must be one of"),
        ({"wavelength": 0.52}, "wavelength must be from 200 to 2000 nm"),
        ({"spacing": (65, 65)}, "pixels of 65 µm do not suit"),
        ({"spacing": (0.01, 0.01, 0.01)}, "at most 16,777,216"),
        ({"spacing": (0.1,)}, "two or three sizes"),
        ({"microscope": "two-photon"}, "needs excitation"),
        ({"microscope": "confocal", "pinhole": 50}, "pinhole must be at most 10"),
    ],
)
def test_refusals(changes, cause):
    usual = {"spacing": (0.1, 0.1), "aperture": 1.4, "wavelength": 520, "immersion": "oil"}
    with pytest.raises(ValueError, match=cause):
        microscope_psf(**usual | changes)


def test_without_the_library_the_extra_is_named(monkeypatch):
    microscope._profile.cache_clear()
    monkeypatch.setitem(sys.modules, "psf_generator.propagators", None)
    with pytest.raises(ValueError, match=r"glmimaging\[optics\]"):
        microscope_psf((0.1, 0.1), 1.4, 520, "oil")
