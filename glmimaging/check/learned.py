"""Whether the network's posterior fits its data.

Its variance is trained and not derived, so it proves nothing by itself. These tests look instead at
what the network took away, at how its mean answers to more noise, and at what the auditor found.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging._base import voice
from glmimaging.check import advice, causes
from glmimaging.check.data_noise import noise_in_data
from glmimaging.check.statement import unmodelled_clipping
from glmimaging.diagnostics import ModelCheck
from glmimaging.diagnostics.check import DOES_NOT_FIT
from glmimaging.network.colour import cosine_power
from glmimaging.noise import Likelihood
from glmimaging.observation.chance import scatter
from glmimaging.observation.colour import to_opponent
from glmimaging.observation.pictures import Pictures

OUTLIER = 6.0  # a larger residual, in units of the noise, is a hot pixel that was taken out
SIDE, MOST_SQUARES = 32, 1024  # in which the residual's spectrum is seen
SHADING = 4  # the lowest frequencies, where clipping leaves a residual by rights
PEAK = 16.0  # times the expected power, which noise gives one coefficient in 16,000
# These were set on the simulator with BSDS500's tuning images.
MOST_PATTERN = 0.22  # the power in peaks, over the posterior's variance
LEAST_KURTOSIS = 1.6  # uniform noise has 1.8, and a pattern of two shades 1
MOST_ERROR_RATIO = 1.4
MOST_LEVEL_RATIO = 1.35
NOTABLE_WIDENING, MOST_WIDENING = 1.5, 4.0
SLIGHT = 0.01  # of the range; in a clean image, any factor leaves the std below that
DOUBT_OF_STATED, DOUBT_OF_FOUND, DOUBT_OF_MAP = 0.005, 0.05, 0.1  # relative, of a noise's level
DOUBT_OF_STD = 1.5  # dB by which the mean variance may miss the squared error
Z_90 = 1.645


class Restored(NamedTuple):
    """Planes in the user's units."""

    mean: np.ndarray
    std: np.ndarray
    predicted: np.ndarray  # the mean of the data, if the image is `mean`; NaN if not restored
    level: np.ndarray  # of the noise, as the network was told it
    is_stated: bool
    level_ratio: float  # the level that the network finds by itself, over that one
    probes: np.ndarray  # for some windows, the mean's covariance with the noise, and its variance
    widened: float  # the typical factor that the auditor has put on the std


class Findings(NamedTuple):
    check: ModelCheck  # of the posterior, once it is widened
    residual: np.ndarray  # of the mean, in units of the noise, with NaN where there is none
    widening: float = 1.0  # by which the data proves the std too small, as under hidden texture


def check_network(
    likelihood: Likelihood, restored: Restored, data_range: float, contradictions: Sequence[str]
) -> Findings:
    level = np.maximum(restored.level, np.finfo(restored.level.dtype).tiny)
    residual = np.subtract(likelihood.signal, restored.predicted) / level
    residual = residual.astype(np.float32)
    counts = likelihood.counted & (np.abs(residual) < OUTLIER)
    # Of a very large image, a regular sample of the rows tells as much as all of them.
    rows = np.s_[..., :: 2 * (residual.size // 2**22) + 1, :]
    z, std, level = (a[rows][counts[rows]] for a in (residual, restored.std, level))
    if not len(z):
        message = f"{DOES_NOT_FIT} The noise that was stated explains none of it."
        return Findings(ModelCheck(False, message), residual)
    share = np.minimum(std / level, math.sqrt(2)) ** 2
    squares = np.square(z.astype(np.float64))
    power, misfit = squares.mean(), math.sqrt(np.mean(squares + share))

    ratios = _error_ratios(squares, share, level, restored)
    faults = [*contradictions, *_faults_of_level(restored.level_ratio, misfit)]
    if restored.is_stated and not faults:
        faults += _faults_of_stated_noise(likelihood, restored.level)
    if _pattern(likelihood, np.where(counts, residual, 0)) > MOST_PATTERN * share.mean():
        faults.append(_unlike_training("holds a regular pattern"))
    elif power > 0.3 and np.mean(squares**2) < LEAST_KURTOSIS * power**2:
        faults.append(_unlike_training("has two shades, as noise has not"))
    elif not faults and ratios[0] > MOST_ERROR_RATIO:
        faults.append(_unlike_training(f"shows errors {ratios[1]:.1f} times the error bars"))
    elif not faults and restored.widened > MOST_WIDENING and np.median(std) > SLIGHT * data_range:
        faults.append(_unlike_training("seems to be only a small part of it"))

    residual[~likelihood.counted] = np.nan
    if faults:
        return Findings(ModelCheck(False, " ".join([DOES_NOT_FIT, *faults]), misfit), residual)
    message = "The model fits the data: what the network took away looks like the noise."
    if restored.widened > NOTABLE_WIDENING:
        message += (
            " Some noise may have passed for the scene, so the error bars were made "
            f"{restored.widened:.1f} times as wide."
        )
    stated = -10 * math.log10(np.mean((std / data_range) ** 2))
    if ratios[0] < 1 and ratios[2] >= ratios[0] * 10 ** (2 * DOUBT_OF_STD / 20):
        # The noise's level is not known well enough, so the std is the best guide to the error.
        interval = stated - DOUBT_OF_STD, stated + DOUBT_OF_STD
        return Findings(ModelCheck(True, message, misfit, stated, None, interval), residual)
    high, psnr, low = (stated - 20 * math.log10(ratio) for ratio in ratios)
    widening = max(min(ratios[1], ratios[0] ** 2), 1.0)  # the estimate, as far as it is certain
    least, ratio, most = (each / widening for each in ratios)
    check = ModelCheck(True, message, misfit, psnr, ratio, (low, high), (least, most))
    return Findings(check, residual, widening)


def _error_ratios(
    squares: np.ndarray, share: np.ndarray, level: np.ndarray, restored: Restored
) -> tuple[float, float, float]:
    """Stein's estimate of the error over the std, between the ends of its 90% interval."""
    weights = np.square(level / level.max())
    weights /= weights.mean()
    variance, (passed, stated) = float(np.mean(weights * share)), restored.probes.sum(0)
    stated *= restored.widened**2  # the probes saw the variance before it was widened
    error = float(np.mean(weights * (squares - 1))) + 2 * variance * passed / (stated or 1)
    of_found = DOUBT_OF_MAP if np.ptp(level) else DOUBT_OF_FOUND
    of_level = DOUBT_OF_STATED if restored.is_stated else of_found
    by_chance = np.std(weights * squares) / math.sqrt(len(squares))
    doubt = Z_90 * math.hypot(by_chance, 2 * of_level, 0.1 * variance)
    least, best, most = (math.sqrt(max(error + k * doubt, 0) / variance) for k in (-1, 0, 1))
    return least, best, most


def _faults_of_stated_noise(likelihood: Likelihood, level: np.ndarray) -> Iterator[str]:
    """Those that leave its level right. The network would have allowed for them by itself."""
    y, clipping = likelihood.observation.values, unmodelled_clipping(likelihood)
    ceiling = clipping.ceiling if clipping else None
    if clipping and ceiling is not None and clipping.shares[ceiling] >= causes.MOST_CLIPPED:
        yield advice.clipping_advice(clipping)
    elif likelihood.is_independent and not (clipping or likelihood.camera):
        shown = noise_in_data(y, level, np.broadcast_to(likelihood.counted, y.shape), 2)
        is_grain = shown and shown.slope > causes.WHITEST_CORRELATED_NOISE
        if shown and is_grain and shown.overall.most < causes.LEAST_NOISE:
            yield (
                f"Its finest detail has only {shown.overall.estimate:.2g} of the stated noise, "
                f"which may be correlated between pixels. Leave out {voice.option('sigma')} and "
                f"{voice.option('noise')} to have it found."
            )


def _faults_of_level(ratio: float, misfit: float) -> Iterator[str]:
    # The scene's own grain looks like noise, so a little too much is no proof by itself.
    if ratio > MOST_LEVEL_RATIO**2 or (ratio > MOST_LEVEL_RATIO and misfit > 1.03):
        amount = f"{ratio:.2g} times"
    elif ratio < 1 / MOST_LEVEL_RATIO and misfit < 0.95:
        amount = f"only {ratio:.2g} of"
    else:
        return
    yield (
        f"Its noise seems to be {amount} what was stated. Leave out {voice.option('sigma')} and "
        f"{voice.option('noise')} to have it found."
    )


def _pattern(likelihood: Likelihood, residual: np.ndarray) -> float:
    """The residual's power in peaks of its local spectra, for each unit of the noise's."""
    pictures, found = Pictures.of(likelihood.observation).cut(residual), []
    for picture, colour in zip(pictures, likelihood.colours(), strict=True):
        side = min(SIDE, *picture.shape[1:])
        squares = np.lib.stride_tricks.sliding_window_view(picture, (side, side), (1, 2))
        squares = squares[:, ::side, ::side]
        chosen = scatter(math.prod(squares.shape[1:3]), 1 + MOST_SQUARES // len(pictures))
        squares = squares[:, chosen // squares.shape[2], chosen % squares.shape[2]]
        squares = to_opponent(squares) if len(squares) == 3 else squares
        power = scipy.fft.dctn(squares, axes=(2, 3), norm="ortho") ** 2
        power[..., :SHADING, :SHADING] = 0
        expected = np.maximum(cosine_power(colour, (side, side)), 1)[:, None]
        found.append(np.mean(np.maximum(power - PEAK * expected, 0)))
    return float(np.mean(found))


def _unlike_training(finding: str) -> str:
    prior = voice.either(
        problem="prior=PatchMixturePrior()", restore=voice.option("prior", "patch")
    )
    return (
        f"What the network took for noise {finding}, so this image seems unlike any that it "
        f"learned from. Give {voice.option('sigma')} if you know it, sample exactly with {prior}, "
        "or fit the network to images like this one."
    )
