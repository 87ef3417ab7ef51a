"""Scenes with objects planted in them, and their data, for the recipe that measures regions.

NumPy, SciPy and scikit-image simulate all the data, so no problem is given data that its own
operator made.
"""

import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import draw, restoration, transform

import glmimaging as gi
from glmimaging.datasets import load_bsds500

SIDE, CELL = 128, 25  # of a scene, and of the square that each object has to itself
AREAS, CONTRASTS = (3, 300), (0.03, 0.5)  # both are drawn evenly in their logarithms
# By the squared distance from the centre, which is 1 at the region's border.
PROFILES = {
    "flat": lambda squared: 1.0 * (squared <= 1),
    "fading": lambda squared: 2 * np.exp(-1.5 * squared),
    "compact": lambda squared: 3 * np.exp(-5 * squared),  # as a star in a wide aperture
}
IN_VIEW = np.hypot(*np.indices((SIDE, SIDE)) - SIDE // 2) < SIDE // 2  # of a CT scanner

Generator = np.random.Generator


@cache
def _photographs(split: str) -> list[np.ndarray]:
    return list(load_bsds500(os.environ["GLMIMAGING_BSDS500"], split))


def _crop(image: np.ndarray, rng: Generator) -> np.ndarray:
    top, left = (rng.integers(size - SIDE + 1) for size in image.shape)
    return image[top : top + SIDE, left : left + SIDE].astype(np.float64)


def photograph(number: int, tuning: bool, rng: Generator) -> np.ndarray:
    return _crop(_photographs("train" if tuning else "test")[number], rng)


def cells(number: int, tuning: bool, rng: Generator) -> np.ndarray:
    """The mean of many shots under a fluorescence microscope."""
    folder = Path(os.environ["GLMIMAGING_MEASURED"], "fluorescence", "tune" if tuning else "report")
    files = sorted((folder / "truth").glob("*.tif"))
    image = gi.read(files[number % len(files)]).data
    return _crop(0.8 * (image - image.min()) / np.ptp(image), rng)


def phantom(number: int, tuning: bool, rng: Generator) -> np.ndarray:
    """A body with a bright rim, and ellipses inside it."""
    fine = np.zeros((2 * SIDE, 2 * SIDE))
    radii = SIDE * rng.uniform(0.85, 0.98, 2)
    fine[draw.ellipse(SIDE, SIDE, *radii)] = 0.9
    fine[draw.ellipse(SIDE, SIDE, *(radii - 6))] = 0.25
    for _ in range(6):
        centre, radii = SIDE * rng.uniform(0.6, 1.4, 2), SIDE * rng.uniform(0.08, 0.35, 2)
        fine[draw.ellipse(*centre, *radii, rotation=rng.uniform(0, 3))] += rng.uniform(-0.1, 0.2)
    return transform.downscale_local_mean(fine, 2)


BACKGROUNDS = {"photographs": photograph, "cells": cells, "phantoms": phantom}


class Scene(NamedTuple):
    x: np.ndarray
    labels: np.ndarray
    contrasts: list[float]  # the mean that each object adds within its region
    profiles: list[str]


def plant(background: np.ndarray, rng: Generator) -> Scene:
    x, labels, contrasts, profiles = background.copy(), np.zeros(background.shape, int), [], []
    rows, columns = np.indices(x.shape)
    for corner in np.ndindex(SIDE // CELL, SIDE // CELL):
        area, contrast = np.exp(rng.uniform(*np.log([AREAS, CONTRASTS]).T))
        row, column = CELL * (np.array(corner) + 0.5) + 1 + rng.uniform(-1, 1, 2)
        turned = (rows - row + 1j * (columns - column)) * np.exp(1j * rng.uniform(0, np.pi))
        squared = turned.real**2 + (turned.imag * rng.uniform(1, 1.5)) ** 2
        edge = np.sort(squared, axis=None)[round(area) - 1]
        if (region := squared <= edge)[~IN_VIEW].any():
            continue
        profiles.append(str(rng.choice(list(PROFILES))))
        added = contrast * PROFILES[profiles[-1]](squared / (edge + 1e-9))
        x += added
        contrasts.append(added[region].mean())
        labels[region] = len(contrasts)
    return Scene(x, labels, contrasts, profiles)


class Trial(NamedTuple):
    make: Callable[..., gi.Problem]  # takes the prior
    truth: np.ndarray
    expose: Callable[[], np.ndarray]  # gives fresh data
    rival: Callable[[np.ndarray], np.ndarray]  # the picture that people would sum instead


def denoising(x: np.ndarray, rng: Generator) -> Trial:
    sigma = rng.choice([0.03, 0.1])
    make = partial(gi.DenoisingProblem, sigma=sigma)
    return Trial(make, x, lambda: rng.normal(x, sigma), lambda y: y)


def blur(x: np.ndarray, rng: Generator) -> Trial:
    """The Wiener filter gets the balance that brings its picture closest to the truth."""
    width, sigma = rng.uniform(1, 2), rng.choice([0.01, 0.03])
    kernel = gi.gaussian_kernel(width)

    def wiener(y: np.ndarray) -> np.ndarray:
        padded = np.pad(y, 16, "symmetric")
        tried = (restoration.wiener(padded, kernel, b, clip=False) for b in np.logspace(-3, 1, 9))
        return min((each[16:-16, 16:-16] for each in tried), key=lambda z: np.sum((z - x) ** 2))

    make = partial(gi.DeblurringProblem, kernel, sigma=sigma)
    return Trial(make, x, lambda: rng.normal(ndimage.convolve(x, kernel), sigma), wiener)


def super_resolution(x: np.ndarray, rng: Generator) -> Trial:
    factor, sigma = int(rng.choice([2, 2, 4])), rng.choice([0.01, 0.03])
    return Trial(
        partial(gi.SuperResolutionProblem, factor, sigma=sigma),
        x,
        lambda: rng.normal(transform.downscale_local_mean(x, factor), sigma),
        lambda y: transform.rescale(y, factor, order=3, mode="symmetric"),
    )


def inpainting(x: np.ndarray, rng: Generator) -> Trial:
    """Scattered pixels are missing, or else blotches."""
    field = ndimage.gaussian_filter(rng.normal(size=x.shape), rng.choice([0, 0, 2]))
    mask, sigma = field < np.quantile(field, rng.uniform(0.3, 0.7)), rng.choice([0.01, 0.03])
    return Trial(
        partial(gi.InpaintingProblem, mask, sigma=sigma),
        x,
        lambda: rng.normal(x, sigma) * mask,
        lambda y: restoration.inpaint_biharmonic(y, ~mask),
    )


def mri(x: np.ndarray, rng: Generator) -> Trial:
    mask = gi.cartesian_mask(x.shape, int(rng.choice([3, 4, 6])), seed=int(rng.integers(2**32)))
    k, sigma = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(x), norm="ortho")), rng.choice([1, 3])
    sigma = sigma / 100
    return Trial(
        partial(gi.MRIProblem, mask, sigma=sigma),
        x,
        lambda: (rng.normal(k.real, sigma) + 1j * rng.normal(k.imag, sigma)) * mask,
        lambda y: np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(y), norm="ortho")).real,
    )


def ct(x: np.ndarray, rng: Generator) -> Trial:
    angles = np.linspace(0, 180, rng.choice([20, 30, 60]), endpoint=False)
    x, sigma = x * IN_VIEW, rng.choice([0.2, 0.5])
    return Trial(
        partial(gi.TomographyProblem, angles, sigma=sigma),
        x,
        lambda: rng.normal(transform.radon(x, angles), sigma),
        lambda y: transform.iradon(y, angles),
    )


PROBLEMS = {
    "denoising": denoising,
    "blur": blur,
    "super-resolution": super_resolution,
    "inpainting": inpainting,
    "mri": mri,
    "ct": ct,
}


def found_by_threshold(mean: np.ndarray) -> np.ndarray:
    """Labels for the patches of a fitting size that stand out from their surroundings."""
    labels = ndimage.label(IN_VIEW & (mean - ndimage.median_filter(mean, 21) > 0.05))[0]
    areas = np.bincount(labels.ravel())
    return np.where((areas >= AREAS[0]) & (areas <= AREAS[1]), np.arange(len(areas)), 0)[labels]
