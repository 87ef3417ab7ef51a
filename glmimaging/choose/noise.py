"""Which noise the data has: white, that of photons, or grain."""

import math
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base.validation import is_auto
from glmimaging._base.voice import rounded
from glmimaging.choose.kernel_error import sigma_with_kernel_error
from glmimaging.choose.prior import LEAST_OBSERVED
from glmimaging.choose.surveying import BY_THE_NETWORK, NoiseSurvey, Surveyed
from glmimaging.noise import CorrelatedNoise, GaussianNoise, Noise, PhotonNoise
from glmimaging.noise.finding.blocks import cut_blocks
from glmimaging.noise.finding.camera import camera_on_line
from glmimaging.noise.finding.grain import SIDE as GRAIN_SIDE
from glmimaging.noise.finding.grain import fit_grain
from glmimaging.noise.finding.line import are_plain_counts, fit_line
from glmimaging.noise.finding.white import (
    MOST_CHANNELS,
    UNLIKE,
    are_enough,
    blocks_of,
    least_sigma,
    shows_its_noise,
    sigma_of,
    unclipped,
)
from glmimaging.observation import Observation
from glmimaging.observation.clipping import find_clipping
from glmimaging.observation.colour import to_opponent
from glmimaging.observation.pictures import is_made_of_pictures
from glmimaging.plan import Choice, Plan
from glmimaging.system.majorant import has_negative_entries

MOSTLY_WHITE = 0.8  # a share of the variance; the rest is then likelier texture than grain
AGREEING = 2.0  # a ratio of two estimates of sigma, one of which may be of the brightness alone
SMALLEST_BLURRED = 48  # the side of an image whose spectrum shows a kernel's error
WHITEST_PHOTONS = 1.6  # the most power in the middle band, for each unit in the high one
FEWEST_PHOTONS = 1.0  # in the mean pixel, for the Gaussian limit
RARELY_SATURATED = 0.01  # of the pixels; so few change the posterior too little to pay for them


class Found(NamedTuple):
    noise: Noise
    reason: str
    sigma: Any = None  # if telling the kind has given the level too
    saturation: float | None = None


def choose_noise(observation: Observation, stated: Plan, surveyed: Surveyed) -> dict[str, Choice]:
    """The choices "noise" and "sigma", and any others that follow from them."""
    choices = _of_the_camera(observation, stated, surveyed)
    is_open = stated.noise is None or is_auto(stated.noise) or stated.noise.name == "gaussian"
    if stated.sigma is None and is_open and (misfit := stated.value("kernel_misfit")):
        return choices | _for_misfit(observation, Plan(choices), misfit)
    return choices


def _for_misfit(observation: Observation, plan: Plan, share: float) -> dict[str, Choice]:
    """Where the misfit of a kernel that was found exceeds the noise, it takes the noise's place."""
    values = observation.filled(observation.values).reshape(-1, math.prod(observation.grid))
    sigma = share * math.sqrt(values.var(axis=1, dtype=np.float64).mean())
    if sigma <= np.median(plan.noise.on(observation, plan.sigma, plan.saturation).level):
        return {}
    reason = "the data holds more than the kernel and the camera's noise explain"
    choices = {
        "sigma": Choice(rounded(sigma), "found", "it covers the misfit of the kernel"),
        "allows_for_kernel": Choice(True, "found", reason),
    }
    if "noise" in plan.found:
        choices["noise"] = Choice(GaussianNoise(), "found", reason)
    return choices


def _of_the_camera(observation: Observation, stated: Plan, surveyed: Surveyed) -> dict[str, Choice]:
    noise, sigma, saturation = stated["noise"], stated["sigma"], stated["saturation"]
    if noise.value is None and sigma.value is not None:
        noise = Choice(GaussianNoise(), "default", "that is what a sigma means by itself")
    elif noise.value is None or is_auto(noise.value):
        found = find_noise(observation, saturation.value, surveyed)
        if sigma.value is None or is_auto(sigma.value):
            sigma = Choice(found.sigma, "found", found.reason)
            if found.saturation is not None and saturation.value is None:
                saturation = Choice(found.saturation, "found", "the brightest values pile up there")
        elif np.ndim(sigma.value) or not found.noise.takes_sigma:
            found = Found(GaussianNoise(), "the stated sigma says how it varies")
        noise = Choice(found.noise, "found", found.reason)

    choices = {"noise": noise, "sigma": sigma, "saturation": saturation}
    if sigma.value is None and (raised := _sigma_for_inexact_kernel(observation, choices)):
        reason = "the data holds detail that an exact kernel would have removed"
        return choices | {
            "sigma": Choice(raised, "found", "the white noise, raised for an error of the kernel"),
            "allows_for_kernel": Choice(True, "found", reason),
        }
    fitted = noise.value.fitted(observation, sigma.value, saturation.value)
    if fitted.noise is not noise.value:
        choices["noise"] = Choice(fitted.noise, "found", fitted.reason)
    if not fitted.noise.takes_sigma:
        choices["sigma"] = Choice(None, "default")
    elif fitted.sigma is not sigma.value:
        is_inferred = is_auto(fitted.sigma)
        reason = "the chains infer it" if is_inferred else fitted.reason
        choices["sigma"] = Choice(fitted.sigma, "default" if is_inferred else "found", reason)
    return choices


def find_noise(observation: Observation, saturation: float | None, surveyed: Surveyed) -> Found:
    if not shows_its_noise(observation):
        return Found(GaussianNoise(), "the data has too few flat blocks to show another kind")
    everywhere = blocks_of(observation, observation.values, observation.observed)
    if are_plain_counts(everywhere):
        reason = "the values are whole, and their variance is their mean"
        return _photons(observation, (1.0, 0.0, 0.0), reason)
    survey = surveyed() if is_made_of_pictures(observation) else None
    if survey and not (survey.follows_brightness or survey.is_plain):
        return _as_surveyed(observation, survey, saturation)
    usable = unclipped(observation, saturation)
    blocks = blocks_of(observation, observation.values, usable)
    blocks = blocks if are_enough(blocks) else everywhere
    line = fit_line(blocks)
    if line.grows and line.texture < WHITEST_PHOTONS:
        if (levels := _levels_of_unlike_channels(observation, usable)) is not None:
            return Found(GaussianNoise(), "each channel has a gain of its own", levels)
        camera = camera_on_line(observation, blocks, line)
        return _photons(observation, camera, "its variance grows with the brightness")
    if survey and not survey.is_plain:
        return _as_surveyed(observation, survey, saturation)
    return Found(GaussianNoise(), "it follows neither brightness nor neighbours")


def _as_surveyed(observation: Observation, survey: NoiseSurvey, saturation: float | None) -> Found:
    """The chains take a correlation or a map of the level, but not both."""
    is_whole = saturation is None and observation.observed.all() and observation.data_axes == 2
    grain = _correlated_noise(observation, saturation) if is_whole and not survey.is_white else None
    # In a scene with no flat block, the scene itself is fitted.
    if grain and 1 / AGREEING < grain.sigma / survey.typical < AGREEING:
        return grain
    return Found(GaussianNoise(), BY_THE_NETWORK, survey.sigma(observation))


def _photons(observation: Observation, camera: tuple[float, float, float], reason: str) -> Found:
    """Plain counts, faint ones and those of a blurred image keep their own likelihood."""
    gain, offset, read_std = camera
    mean, saturation = float(observation.y[observation.mask].mean()), _saturation(observation)
    is_bright = mean - offset + read_std**2 / gain >= FEWEST_PHOTONS * gain
    in_limit = bool(read_std) and is_bright and observation.is_direct
    in_limit = in_limit or has_negative_entries(observation.operator)
    if in_limit and saturation and np.mean(observation.y >= saturation) < RARELY_SATURATED:
        saturation = None
    return Found(PhotonNoise(*camera, gaussian_limit=in_limit), reason, saturation=saturation)


def _sigma_for_inexact_kernel(observation: Observation, choices: dict[str, Choice]) -> float | None:
    """None unless the data shows that its kernel is not quite the one that blurred it."""
    kernel, grid, y = observation.kernel, observation.grid, observation.y
    if kernel is None or len(grid) > 2 or not observation.is_picture:
        return None
    if min(grid) < SMALLEST_BLURRED or observation.mask.mean() < LEAST_OBSERVED or not np.ptp(y):
        return None
    noise = choices["noise"].value
    if not (noise.takes_sigma and noise.is_gaussian and noise.whitening(grid) is None):
        return None
    sigma = sigma_of(observation, y, unclipped(observation, choices["saturation"].value))
    found = sigma_with_kernel_error(observation.filled(y).reshape(-1, *grid), kernel, sigma)
    return rounded(found) if found > sigma else None


def _saturation(observation: Observation) -> float | None:
    clipping, brightest = (
        find_clipping(observation.y, observation.mask),
        observation.y[observation.mask].max(),
    )
    # A pile at a few counts is chance, and one at zero is darkness.
    is_saturated = clipping is not None and brightest in clipping.shares and brightest > 15
    return float(brightest) if is_saturated else None


def _levels_of_unlike_channels(observation: Observation, usable: np.ndarray) -> np.ndarray | None:
    """A map of sigma if the channels have gains of their own, as separate detectors give them."""
    from scipy.ndimage import gaussian_filter

    if observation.y.ndim == observation.data_axes or len(observation.y) > MOST_CHANNELS:
        return None
    blocks = [blocks_of(observation, *pair) for pair in zip(observation.y, usable, strict=True)]
    if not all(map(are_enough, blocks)):
        return None
    lines = [fit_line(each) for each in blocks]
    middle = float(np.median([line.brightest for line in lines]))
    variances = [float(line.variance(middle)) for line in lines if line.grows]
    if len(variances) < 2 or max(variances) < UNLIKE * min(variances):
        return None
    smooth = gaussian_filter(
        observation.filled(observation.y), 2.0, axes=range(-observation.data_axes, 0)
    )
    maps = [
        line.variance(plane.clip(line.darkest, math.inf if line.grows else line.brightest))
        for line, plane in zip(lines, smooth, strict=True)
    ]
    return observation.layout.from_planes(np.sqrt(np.maximum(maps, least_sigma(observation) ** 2)))


def _correlated_noise(observation: Observation, saturation: float | None) -> Found | None:
    """The grain that comes nearest to noise which is known not to be white."""
    planes, usable = [observation.y], unclipped(observation, saturation)
    if observation.is_rgb:
        planes, usable = list(to_opponent(observation.y)), np.asarray(usable.all(axis=0))
    blocks = [cut_blocks(plane, usable, 2, GRAIN_SIDE) for plane in planes]
    if not are_enough(blocks[0]):
        return None
    fits = [fit_grain(each) for each in blocks]
    variances = np.array([grain.variance + grain.white for grain in fits])
    if not variances.all():
        return None
    whites = [round(g.white / total, 3) for g, total in zip(fits, variances, strict=True)]
    found = (
        [grain.width * (white < MOSTLY_WHITE) for grain, white in zip(fits, whites, strict=True)],
        whites,
        [rounded(math.sqrt(total / variances[0])) for total in variances],
    )
    noise = CorrelatedNoise(*(np.squeeze(each) for each in found))
    return Found(
        noise, "neighbours or colours share it, as grain", rounded(math.sqrt(variances[0]))
    )
