"""Which noise the data has: white, that of photons, or grain."""

import math
from typing import Any, NamedTuple

import numpy as np

from glmimaging.diagnostics.clipping import find_clipping
from glmimaging.noise import CorrelatedNoise, PhotonNoise
from glmimaging.problems.automatic import photons
from glmimaging.problems.automatic.blocks import Blocks, cut_blocks, white_level
from glmimaging.problems.automatic.grain import Grain, fit_grain
from glmimaging.problems.automatic.kernel_error import sigma_with_kernel_error
from glmimaging.problems.automatic.survey import LEAST_OBSERVED, Survey, rounded
from glmimaging.problems.colour import to_opponent

SIDES = {1: 32, 2: 8}  # of a block, by the number of axes; 4 for more
GRAIN_SIDE = 16
FEWEST_BLOCKS, FEWEST_FOR_GRAIN = 8, 24
SMALLEST_BLURRED = 48  # the side of an image whose spectrum shows a kernel's error
MOST_CHANNELS = 8  # that may each have noise of their own; more are frames of one camera
UNLIKE = 1.5  # a ratio of two channels' variances that one model will not do for
WHITEST_PHOTONS = 1.6  # the most power in the middle band, for each unit in the high one
SMALLEST_SIGMA = 1e-3  # of the data's span, where it shows no noise


class Found(NamedTuple):
    noise: Any
    sigma: Any = "auto"
    saturation: float | None = None
    allows_for_kernel: bool = False  # whether sigma was raised to cover an error of the kernel


def find_noise(survey: Survey) -> Found:
    """With too little to go by, the noise is white and the chains infer its level."""
    if not survey.is_picture:
        return Found("gaussian")
    everywhere = _blocks(survey, survey.y, survey.observed)
    if not _are_enough(everywhere):
        return Found("gaussian")
    if photons.are_plain_counts(everywhere):
        return Found(PhotonNoise(), saturation=_saturation(survey))
    usable = _unclipped(survey)
    blocks = _blocks(survey, survey.y, usable)
    blocks = blocks if _are_enough(blocks) else everywhere
    line = photons.fit_line(blocks)
    if line.grows and line.texture < WHITEST_PHOTONS:
        levels = _levels_of_unlike_channels(survey, usable)
        if levels is not None:
            return Found("gaussian", levels)
        noise = _photon_noise(survey, blocks, line, PhotonNoise("auto", "auto", "auto"))
        return Found(noise, saturation=_saturation(survey))
    if raised := sigma_for_inexact_kernel(survey):
        return Found("gaussian", raised, allows_for_kernel=True)
    return _correlated_noise(survey, usable) or Found("gaussian", white_sigma(survey))


def sigma_for_inexact_kernel(survey: Survey) -> float | None:
    """None unless the data shows that its kernel is not quite the one that blurred it."""
    kernel, grid = survey.kernel, survey.grid
    if kernel is None or survey.axes > 2 or not survey.is_picture or min(grid) < SMALLEST_BLURRED:
        return None
    if survey.observed.mean() < LEAST_OBSERVED or not np.ptp(survey.y):
        return None
    sigma = _sigma(survey, survey.y, _unclipped(survey))
    found = sigma_with_kernel_error(survey.filled(survey.y).reshape(-1, *grid), kernel, sigma)
    return rounded(found) if found > sigma else None


def white_sigma(survey: Survey) -> Any:
    """One number, or one for each channel if they differ."""
    usable = _unclipped(survey)
    sigma = _sigma(survey, survey.y, usable)
    if survey.y.ndim > survey.axes and len(survey.y) <= MOST_CHANNELS:
        each = np.array([_sigma(survey, *pair) for pair in zip(survey.y, usable, strict=True)])
        if each.max() ** 2 > UNLIKE * each.min() ** 2:
            return survey.layout.from_planes(each.reshape(-1, *[1] * survey.axes))
    return sigma


def completed_photon_noise(survey: Survey, stated: PhotonNoise) -> PhotonNoise:
    """`stated` with a number for each "auto"."""
    blocks = _blocks(survey, survey.y, _unclipped(survey))
    everywhere = _blocks(survey, survey.y, survey.observed)
    blocks = blocks if _are_enough(blocks) else everywhere
    if not _are_enough(blocks):
        raise ValueError("y is too small to show its noise; give gain, offset and read_std")
    given = [_given(value) for value in (stated.gain, stated.offset, stated.read_std)]
    allows_counts = all(each in (None, plain) for each, plain in zip(given, (1, 0, 0), strict=True))
    if allows_counts and photons.are_plain_counts(everywhere):
        return PhotonNoise(1, 0, 0, stated.background, stated.exposure)
    gain, offset, read_std = given
    line = photons.fit_line(blocks, gain)
    if offset is not None and (read_std is not None or not (gain or line.grows)):
        line = photons.fit_line(blocks, gain, (offset, (read_std or 0.0) ** 2))
    elif not (gain or line.grows):
        if allows_counts and photons.are_whole(everywhere) and line.could_be_plain:
            return PhotonNoise(1, 0, 0, stated.background, stated.exposure)
        raise ValueError(
            "the gain cannot be found, since the noise in y does not clearly grow with its "
            "brightness; give gain, or offset, or use noise='auto'"
        )
    if line.gain <= 0:
        raise ValueError("y has less noise than read_std, or lies below offset; check their units")
    return _photon_noise(survey, blocks, line, stated)


def correlated_sigma(survey: Survey, stated: CorrelatedNoise) -> float:
    """The level of noise whose spectrum is known, from the brightness or the first channel."""
    width, white, level = (float(np.ravel(each)[0]) for each in stated.parameters().values())
    plane = to_opponent(survey.y)[0] if survey.is_colour else survey.y
    blocks = cut_blocks(plane, np.asarray(True), survey.axes, GRAIN_SIDE)
    if len(blocks.values) < FEWEST_BLOCKS:
        raise ValueError("y is too small to show its noise; give sigma")
    sigma = math.sqrt(fit_grain(blocks, (width, white)).variance) / level
    return rounded(sigma or _least_sigma(survey))


def _given(value: Any) -> float | None:
    return None if isinstance(value, str) else value


def _blocks(survey: Survey, planes: np.ndarray, usable: np.ndarray) -> Blocks:
    return cut_blocks(planes, usable, survey.axes, SIDES.get(survey.axes, 4))


def _are_enough(blocks: Blocks) -> bool:
    return len(blocks.values) >= FEWEST_BLOCKS and blocks.power.shape[1] >= 8


def _unclipped(survey: Survey) -> np.ndarray:
    """False where values pile up at a limit. Lone ones pass, or no block might be left."""
    from scipy.ndimage import uniform_filter

    clipping, limit = find_clipping(survey.y, survey.observed), survey.problem.saturation
    is_clipped = np.zeros(survey.y.shape, bool) if limit is None else survey.y >= limit
    if clipping is not None:
        is_clipped |= clipping.is_clipped(survey.y)
    if not is_clipped.any():
        return survey.observed
    share = uniform_filter(is_clipped.astype(np.float32), 5, axes=range(-survey.axes, 0))
    return np.asarray(survey.observed & (share < 0.1))


def _saturation(survey: Survey) -> float | None:
    clipping, brightest = find_clipping(survey.y, survey.observed), survey.y[survey.observed].max()
    # A pile at a few counts is chance, and one at zero is darkness.
    is_saturated = clipping is not None and brightest in clipping.shares and brightest > 15
    return float(brightest) if is_saturated else None


def _least_sigma(survey: Survey) -> float:
    return SMALLEST_SIGMA * float(np.ptp(survey.y[survey.observed])) or SMALLEST_SIGMA


def _sigma(survey: Survey, planes: np.ndarray, usable: np.ndarray) -> float:
    blocks = _blocks(survey, planes, usable)
    if not _are_enough(blocks):
        blocks = _blocks(survey, survey.filled(survey.y), np.asarray(True))
    variance = white_level(blocks).variance if blocks.power.shape[1] >= 8 else np.var(blocks.values)
    if survey.data.dtype.kind in "iu":
        variance = max(variance, 1 / 12)  # which rounding adds
    sigma = math.sqrt(variance)
    return rounded(sigma if sigma > 0.01 * _least_sigma(survey) else _least_sigma(survey))


def _photon_noise(
    survey: Survey, blocks: Blocks, line: photons.Line, stated: PhotonNoise
) -> PhotonNoise:
    offset, read_std = _given(stated.offset), _given(stated.read_std)
    gain, least = _given(stated.gain) or rounded(line.gain), survey.y[survey.observed].min()
    if offset is None:
        if read_std is None:
            offset = photons.find_offset(blocks, line)
        else:
            offset = (read_std**2 - line.intercept) / line.gain
        digits = 1 - math.floor(math.log10(gain))
        offset = min(round(offset, digits), least if read_std == 0 else math.inf) + 0.0
    if read_std is None:
        # Values below the offset, or between whole counts, can only come from read noise.
        least_read = max(0.1 * gain, min(0.5 * gain, (offset - least) / 4))
        read_std = rounded(math.sqrt(max(float(line.variance(offset)), least_read**2)))
    return PhotonNoise(gain, float(offset), read_std, stated.background, stated.exposure)


def _levels_of_unlike_channels(survey: Survey, usable: np.ndarray) -> np.ndarray | None:
    """A map of sigma if the channels have gains of their own, as separate detectors give them."""
    from scipy.ndimage import gaussian_filter

    if survey.y.ndim == survey.axes or len(survey.y) > MOST_CHANNELS:
        return None
    blocks = [_blocks(survey, *pair) for pair in zip(survey.y, usable, strict=True)]
    if not all(map(_are_enough, blocks)):
        return None
    lines = [photons.fit_line(each) for each in blocks]
    middle = float(np.median([line.brightest for line in lines]))
    variances = [float(line.variance(middle)) for line in lines if line.grows]
    if len(variances) < 2 or max(variances) < UNLIKE * min(variances):
        return None
    smooth = gaussian_filter(survey.filled(survey.y), 2.0, axes=range(-survey.axes, 0))
    maps = [
        line.variance(plane.clip(line.darkest, math.inf if line.grows else line.brightest))
        for line, plane in zip(lines, smooth, strict=True)
    ]
    return survey.layout.from_planes(np.sqrt(np.maximum(maps, _least_sigma(survey) ** 2)))


def _correlated_noise(survey: Survey, usable: np.ndarray) -> Found | None:
    """Only in denoising, since a blur makes any texture look like grain."""
    if not (survey.is_direct and survey.axes == 2 and survey.observed.all()):
        return None
    planes = [survey.y]
    if survey.is_colour:
        planes, usable = list(to_opponent(survey.y)), np.asarray(usable.all(axis=0))
    grains = [_grain(survey, plane, usable) for plane in planes]
    variances = np.array([grain.variance + grain.white for grain in grains])
    if not any(grain.variance for grain in grains):
        is_shared = variances[0] > UNLIKE * variances[1:].max(initial=0) and len(grains) > 1
        if not is_shared:
            return None
    sigma = rounded(math.sqrt(variances[0]))
    found = (
        [grain.width for grain in grains],
        [round(g.white / total, 3) for g, total in zip(grains, variances, strict=True)],
        [rounded(math.sqrt(total / variances[0])) for total in variances],
    )
    return Found(CorrelatedNoise(*(np.squeeze(each) for each in found)), sigma)


def _grain(survey: Survey, plane: np.ndarray, usable: np.ndarray) -> Grain:
    """All white, unless grain shows clearly."""
    blocks = cut_blocks(plane, usable, 2, GRAIN_SIDE)
    if len(blocks.values) >= FEWEST_FOR_GRAIN and min(blocks.values.shape[1:]) == GRAIN_SIDE:
        grain = fit_grain(blocks)
        if grain.is_clear(white_level(blocks).texture):
            return grain
    return Grain(0.0, 0.0, _sigma(survey, plane, usable) ** 2, 0.0, math.inf)
