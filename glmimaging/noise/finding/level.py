"""What the data says about its noise level without a prior: an estimate, and two bounds."""

import math
from typing import NamedTuple

import numpy as np

from glmimaging.noise.finding.blocks import cut_blocks
from glmimaging.noise.finding.estimator import robust_std
from glmimaging.observation import Observation
from glmimaging.operators import NonuniformFourier

BLOCK_SIDES = {1: 64, 2: 12}  # by the number of axes; 5 for more
MIN_BLOCKS = 4
BLANK_RUN = 9  # so many equal values in a line are padding, not chance
SMOOTH_SHARES = (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16)
# How often a confidence bound may fail. The upper bound is the least of many, and the lower one
# rests on the worst case of four at once.
UPPER_RISK, LOWER_RISK = 0.0013, 0.023

LOW_BAND = (0.012, 0.125)
HIGH_BAND_EDGES = (3 / 8, 5 / 8, 3 / 4, 7 / 8, 15 / 16)
# The most power that an image is taken to have in the high band, for each unit in the low one. A
# gradient prior's draws have about 0.1, and photographs far less.
WHITEST_TEXTURE = 0.25
WHITER_WHERE_SMOOTH = 1.3  # as the mixture's draws are, against their rough regions
CONTRADICTION = 1.5  # fine texture alone seldom lifts the lower bound so far over the upper


class NoiseLevel(NamedTuple):
    estimate: float
    least: float = 0.0
    most: float = math.inf
    is_white: bool = True  # False if no one level of white noise explains the data


def level_in(observation: Observation, usable: np.ndarray) -> NoiseLevel:
    """From the `usable` entries of data of any kind."""
    y, axes = observation.y, len(observation.grid)
    match observation.domain:
        case "dct":
            return noise_in_spectrum(y, usable, centre=0.0, axes=axes)
        case "k-space" if isinstance(observation.operator, NonuniformFourier):
            return _noise_at_rim(y, usable, observation.operator.radii)
        case "k-space":
            return noise_in_spectrum(y, usable, centre=0.5, axes=2)
        case "sinogram":
            return noise_in_smooth_data(y.mT, usable.mT, axes=1)
        case "other":  # the data need not be smooth, so this is only a place to start
            return NoiseLevel(noise_in_smooth_data(y, usable, axes=1).estimate)
    level = noise_in_smooth_data(y, usable, axes)
    return level._replace(least=0.0) if observation.may_sharpen else level


def noise_in_spectrum(y: np.ndarray, observed: np.ndarray, centre: float, axes: int) -> NoiseLevel:
    """From the outermost observed coefficients. Zero frequency is at `centre` of each axis."""
    offsets = (np.arange(size) / size - centre for size in y.shape[-axes:])
    return _noise_at_rim(y, observed, np.asarray(sum(line**2 for line in np.ix_(*offsets))))


def _noise_at_rim(y: np.ndarray, observed: np.ndarray, radii: np.ndarray) -> NoiseLevel:
    radii = np.broadcast_to(radii, y.shape)[observed]
    return NoiseLevel(robust_std(y[observed][radii >= np.quantile(radii, 0.8)]))


def noise_in_smooth_data(y: np.ndarray, observed: np.ndarray, axes: int) -> NoiseLevel:
    """From the high frequencies of the smoothest blocks along the last `axes` axes.

    These bounds confine a sigma that the chains infer, so they are far tighter than those which
    accuse a stated one. With too few whole blocks there are none, and second differences give the
    estimate.
    """
    usable, side = _shows_noise(y, observed, axes), BLOCK_SIDES.get(axes, 5)
    blocks = cut_blocks(y, usable, axes, side, overlapping=False)
    is_kept = blocks.is_within(LOW_BAND[0])  # lower ones show shading, and say little of texture
    power, frequency = blocks.ranked(1.0 * is_kept)[:, is_kept], blocks.frequency[is_kept]
    is_high = frequency > HIGH_BAND_EDGES[0]
    if len(power) < MIN_BLOCKS or not is_high.any():
        return NoiseLevel(_typical_roughness(y[observed]))
    least, most = 0.0, math.inf
    for share in SMOOTH_SHARES:
        smooth, rough = np.split(power, [int(share * len(power))])
        for edge in HIGH_BAND_EDGES:
            most = min(most, _variance_bounds(smooth[:, frequency > edge], UPPER_RISK)[1])
        least = max(least, _least_variance(smooth, rough, frequency))
    estimate = robust_std(np.sqrt(power[: len(power) // 4, is_high]))
    least, most = math.sqrt(least), math.sqrt(most)
    # Specks and thin lines are as white as noise, but they spare most pixels.
    if least > 1.1 * _typical_roughness(blocks.values.ravel()):
        least = 0.0
    if least > CONTRADICTION * most:
        return NoiseLevel(estimate, most, least, is_white=False)
    return NoiseLevel(estimate, min(least, 0.95 * most), most)


def _least_variance(smooth: np.ndarray, rough: np.ndarray, frequency: np.ndarray) -> float:
    """The smooth blocks' power in the high band, less the texture that their low band betrays.

    What the rough blocks have beyond the smooth ones is free of noise, so it shows how texture
    divides between the two bands.
    """
    is_low, is_high = frequency < LOW_BAND[1], frequency > HIGH_BAND_EDGES[0]
    high = _variance_bounds(smooth[:, is_high], LOWER_RISK)[0]
    low = _variance_bounds(smooth[:, is_low], LOWER_RISK)[1]
    if math.isinf(low):
        return 0.0
    whiteness = WHITEST_TEXTURE
    if (extra_low := _variance_bounds(rough[:, is_low], LOWER_RISK)[0] - low) > 0:
        extra_high = max(0.0, _variance_bounds(rough[:, is_high], LOWER_RISK)[1] - high)
        whiteness = min(whiteness, WHITER_WHERE_SMOOTH * extra_high / extra_low)
    return min(high, (high - whiteness * low) / (1 - whiteness))


def _variance_bounds(squares: np.ndarray, risk: float) -> tuple[float, float]:
    from scipy.special import chdtri

    if squares.size == 0:
        return 0.0, math.inf
    least, most = squares.sum() / chdtri(squares.size, [risk, 1 - risk])
    return float(least), float(most)


def _typical_roughness(values: np.ndarray) -> float:
    return robust_std(np.diff(values, 2) / math.sqrt(6) if values.size > 2 else values)


def _shows_noise(y: np.ndarray, observed: np.ndarray, axes: int) -> np.ndarray:
    """False where the data is missing, blank, repeated or clipped."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    is_quiet = np.zeros(y.shape, bool)
    for axis in range(-axes, 0):
        if y.shape[axis] >= BLANK_RUN:
            run = BLANK_RUN, axis
            is_middle = maximum_filter1d(y, *run) == minimum_filter1d(y, *run)
            is_quiet |= maximum_filter1d(is_middle, *run)
    for at_limit in (y == y[observed].min(), y == y[observed].max()):
        is_quiet |= at_limit & (np.count_nonzero(at_limit) > 1)
    return observed & ~is_quiet
