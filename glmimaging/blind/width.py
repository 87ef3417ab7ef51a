"""Whether the data's spectrum says that a stated kernel has another width."""

import math
from typing import NamedTuple

import numpy as np

from glmimaging._base.voice import rounded
from glmimaging.blind.canvas import transfer
from glmimaging.blind.families import SHARP, Member, recognised
from glmimaging.blind.photograph import Photograph
from glmimaging.blind.spectrum import Fit, Spectrum
from glmimaging.blind.support import widths
from glmimaging.instruments.psf import resampled
from glmimaging.observation import Observation

SMALLEST_SIDE, LARGEST_TILE = 64, 256
NARROWEST = 0.9  # pixels of std; a narrower kernel leaves too little trace
RATIO, NARROWER, WIDER = 1.07, 10, 7  # the neighbours' widths, and how many are tried
FAR_NARROWER = 0.1, 0.3, 0.4, 0.45
LEAST_GAIN = 0.06  # in log-likelihood for each frequency
LEAST_HARM = 2.0  # a ratio of mean squared errors


class OtherWidth(NamedTuple):
    factor: float  # on the stated width
    member: Member | None  # which fits, if the stated kernel is of a family
    is_sharp: bool  # whether the width that fits is that of no blur


def other_width(observation: Observation, kernel: np.ndarray) -> OtherWidth | None:
    """None unless a neighbour fits far better, and the stated kernel would do real harm.

    A kernel that is too narrow is told from a soft scene only by its zeros, so wider neighbours are
    tried only for a disk or a motion.
    """
    if kernel.ndim != 2 or min(observation.grid) < max(SMALLEST_SIDE, 2 * max(kernel.shape)):
        return None
    if kernel.min() < -0.05 * kernel.max() or kernel.sum() <= 0:
        return None
    if (width := widths(kernel)[1]) < NARROWEST:
        return None
    photograph, kernel = Photograph.of(observation), kernel / kernel.sum()
    if not photograph.values.any():
        return None
    spectrum = Spectrum(photograph, min(32 * math.ceil(max(width / 2, 3)), LARGEST_TILE))
    if spectrum.usable_share < 0.99:
        return None
    member = recognised(kernel)

    def scaled(factor: float) -> np.ndarray:
        if member is None:
            return resampled(kernel, [1 / factor] * 2)
        return member.resized(member.numbers[0] * factor).kernel()

    def cost(factor: float) -> float:
        return spectrum.fit(spectrum.passed(scaled(factor))).cost

    wider = WIDER if member and member.family != "gaussian" else 0
    factors = RATIO ** np.arange(-NARROWER, wider + 1)
    if (factor := min([*factors, *FAR_NARROWER], key=cost)) == 1:
        return None
    factor = float(min(factor * RATIO ** np.linspace(-0.6, 0.6, 5), key=cost))
    stated, other = spectrum.passed(kernel), spectrum.passed(scaled(factor))
    best = spectrum.fit(other)
    # A scene of round cells has the zeros of a disk by itself, beside those of the kernel.
    gain = min(best.gain_over(spectrum.fit(each)) for each in (stated, stated * other))
    if gain < LEAST_GAIN or not spectrum.is_smooth(best, other):
        return None
    # A measured kernel with much noise fits worse than none at all, whatever its width.
    if member is None and best.gain_over(spectrum.fit(np.ones_like(stated))) < LEAST_GAIN / 2:
        return None
    if _harm(spectrum, best, kernel, scaled(factor)) < LEAST_HARM:
        return None
    member = member and member.resized(rounded(member.numbers[0] * factor, 2)).rounded()
    return OtherWidth(factor, member, factor * width < SHARP)


def _harm(spectrum: Spectrum, fit: Fit, stated: np.ndarray, true: np.ndarray) -> float:
    """The squared error of Wiener's filter for the stated kernel, over that for the true one."""
    assumed, real = (transfer(each, spectrum.shape)[spectrum.is_used] for each in (stated, true))

    def error(blur: np.ndarray) -> float:
        inverse = blur.conj() * fit.scene / (np.abs(blur) ** 2 * fit.scene + fit.noise)
        errors = np.abs(inverse * real - 1) ** 2 * fit.scene + np.abs(inverse) ** 2 * fit.noise
        return float(np.sum(errors / spectrum.laplacian))

    return error(assumed) / error(real)
