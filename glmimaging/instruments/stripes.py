"""How far the detectors' gains and the beam stray, as a spectrum over detectors and views.

Sinograms here have the shape (detectors, angles), and no gaps.
"""

import math
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging.instruments import sinograms
from glmimaging.instruments.field_of_view import empty_air

FAINTEST = 1e-4  # of the deepest shadow
LEAST_AIR = 16  # detectors in a row, whose spectrum can be told
MIRRORED = 3.0  # times the odd detail, which the even detail of stripes does not reach
CLEAR = 4.5  # standard deviations that chance reaches in none of a spectrum's bands


class Stripes(NamedTuple):
    noise: float  # of one ray
    level: float  # the spread of the detectors' fixed offsets
    spectrum: np.ndarray  # the variance of each of the sinogram's cosines, beyond the noise
    in_air: float  # the attenuation there


def stripes_in(sinogram: np.ndarray, axis: float) -> Stripes | None:
    """None if the data shows nothing but noise."""
    if min(sinogram.shape) < 8:
        return None
    views, noise = sinogram.shape[1], sinograms.ray_to_ray_noise(sinogram)
    noise = max(noise, FAINTEST * float(np.abs(sinogram).max()))
    level, least = sinograms.stripe_level(sinogram), noise / math.sqrt(views)
    level *= not _is_mirrored(sinogram.mean(axis=1), axis)
    spectrum, in_air = np.zeros(sinogram.shape), 0.0
    is_air = empty_air(sinogram)
    left, right = (int(np.argmin(each)) for each in (is_air, is_air[::-1]))
    both = sinogram[:left], sinogram[len(sinogram) - right :]
    if ends := [end for end in both if len(end) >= LEAST_AIR]:
        profile = np.concatenate(ends).mean(axis=1)
        if abs(profile.mean()) > CLEAR * profile.std() / math.sqrt(len(profile)):
            in_air = float(profile.mean())
        spectrum = _spectrum_of_air([end - in_air for end in ends], sinogram.shape)
    if noise == 0 or (level <= least and spectrum.max() <= noise**2):
        return None
    level = max(level, least)
    spectrum[:, 0] = np.maximum(spectrum[:, 0], views * level**2)
    return Stripes(float(noise), float(level), spectrum, in_air)


def _is_mirrored(profile: np.ndarray, axis: float) -> bool:
    """Whether its detail is alike on both sides of the axis, as a tube's is and stripes are not."""
    total = round(2 * axis)
    if len(seen := profile[max(total - len(profile) + 1, 0) : total + 1]) < 2 * LEAST_AIR:
        return False
    even, odd = (sinograms.white_noise(seen + sign * seen[::-1]) for sign in (1, -1))
    return odd < even / MIRRORED


def _spectrum_of_air(ends: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """In bands of an octave. What changes afresh with each view and is not wide counts as noise."""
    powers = np.concatenate([scipy.fft.dctn(end, norm="ortho") ** 2 for end in ends])
    frequencies = np.concatenate([np.arange(len(end)) / len(end) for end in ends])
    wanted, widest = np.arange(shape[0]) / shape[0], max(map(len, ends))
    quick = powers[:, shape[1] // 2 :].mean(axis=1)
    spectrum = np.zeros(shape)
    for (low, high), (first, last) in product(_octaves(widest), _octaves(shape[1])):
        band = powers[_between(frequencies * widest, low, high), first:last]
        of_noise = quick[_between(frequencies * widest, max(low, 2), max(high, 8))]
        count = 1 / (1 / band.size + 2 / (of_noise.size * shape[1]))
        # The cube root of a mean of squares is nearly Gaussian.
        if band.mean() > of_noise.mean() * (1 + CLEAR * math.sqrt(2 / 9 / count)) ** 3:
            excess = band.mean() - of_noise.mean()
            spectrum[_between(wanted * widest, low, high), first:last] = excess
    return spectrum


def _between(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return (values >= low - 1e-9) & (values < high - 1e-9)


def _octaves(size: int) -> list[tuple[int, int]]:
    return list(pairwise([0, *(2**n for n in range(round(math.log2(size)))), size]))
