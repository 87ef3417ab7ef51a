"""From a photograph to the kernel that blurred it, and to how wrong that may be.

A kernel of any form, a disk and a motion compete to explain the spectrum. If none does, the kernel
is a Gaussian for a soft picture, and a point for a sharp one. The doubt is no exact posterior: it
holds the searches' disagreement, and allowances for the kernel's place, softness and faint parts.
"""

from dataclasses import replace

import numpy as np

from glmimaging._base import limits, voice
from glmimaging.blind import support
from glmimaging.blind.families import MAKERS, SHARP, fitted_member
from glmimaging.blind.found import FoundKernel
from glmimaging.blind.free_form import free_form
from glmimaging.blind.photograph import Photograph
from glmimaging.blind.spectrum import Spectrum
from glmimaging.observation import Observation

SMALLEST_TILE, LARGEST_TILE = 160, 448
# Gains are in the spectrum's log-likelihood. A slight blur may be the scene's, so it needs more.
LEAST_GAIN, LEAST_GAIN_IF_SLIGHT, PRICE_OF_FREEDOM = 0.03, 0.1, 0.01
SLIGHT = 1.5  # pixels of std
SOFT = 1.1  # pixels of std; a soft scene has the spectrum of a Gaussian that is nearly so wide
AGREED, SHARE_IF_AGREED = 0.9, 0.5  # a correlation between the searches, and of the gain


def find_kernel(observation: Observation, request: str) -> FoundKernel:
    """`request` is one of `REQUESTS`."""
    _require_photograph(observation, request)
    photograph, found = Photograph.of(observation), _sharp()
    if photograph.values.any():
        side = min(max(photograph.side // 4, SMALLEST_TILE), LARGEST_TILE)
        spectrum, family = Spectrum(photograph, side), request.partition(":")[0]
        found = _of_any_form(photograph, spectrum) if request == "auto" else _of(family, spectrum)
    return replace(found, request=request)


def _of(family: str, spectrum: Spectrum) -> FoundKernel:
    found = _fitted(family, spectrum)
    if family == "gaussian":  # which differs from a point only by the scene's assumed power law
        return found
    (gain,) = _gains(spectrum, [found], _sharp())
    return found if gain >= _needed_gain(found) else _sharp()


def _of_any_form(photograph: Photograph, spectrum: Spectrum) -> FoundKernel:
    """A Gaussian has no zeros, so it does the least harm if it is wrong. The rest must beat it."""
    free, agreement = free_form(photograph)
    free = _sharp() if _width(free) < SHARP else free
    members = [_fitted(family, spectrum) for family in MAKERS]
    if _width(free) < SLIGHT:  # a sharp bar has the spectrum of a motion, but not its edges
        members = [each if _width(each) < 2 * _width(free) else _sharp() for each in members]
    gaussian, *rivals = *members, free
    gaussian = _sharp() if _width(gaussian) < SOFT else gaussian
    gains = _gains(spectrum, rivals, gaussian)
    needed = np.array([_needed_gain(each) for each in rivals])
    # A camera's curve and compression fill the zeros of the spectrum, but leave the edges.
    needed[-1] *= SHARE_IF_AGREED if agreement > AGREED and _width(free) >= SLIGHT else 1
    is_taken = gains >= needed
    if is_taken.any():
        best = rivals[np.argmax(np.where(is_taken, gains - [0, 0, PRICE_OF_FREEDOM], -1))]
        return replace(best, misfit=free.misfit)
    if _width(free) >= SLIGHT or gains[-1] > needed[-1] / 2:
        return _doubting(gaussian, free.kernel)
    return gaussian


def _gains(spectrum: Spectrum, rivals: list[FoundKernel], plain: FoundKernel) -> np.ndarray:
    """A regular pattern's spectrum speaks for none of them."""
    null, gains = spectrum.fit(spectrum.passed(plain.kernel)), []
    for rival in rivals:
        fit = spectrum.fit(passed := spectrum.passed(rival.kernel))
        gains.append(fit.gain_over(null) if spectrum.is_smooth(fit, passed) else 0)
    return np.array(gains)


def _needed_gain(found: FoundKernel) -> float:
    return LEAST_GAIN_IF_SLIGHT if _width(found) < SLIGHT else LEAST_GAIN


def _width(found: FoundKernel) -> float:
    return float(support.widths(found.kernel)[1])


def _doubting(found: FoundKernel, rival: np.ndarray) -> FoundKernel:
    """Where the edges suggest a rival, but it does not fit well enough to risk its ringing."""
    (moved,) = support.aligned([rival], found.kernel)
    errors = (moved - support.in_box(found.kernel, moved.shape))[None]
    return FoundKernel(found.kernel, errors, "the image has too few edges to show its blur well")


def _require_photograph(observation: Observation, request: str) -> None:
    asked, grid = voice.option("kernel", request), observation.grid
    if len(grid) != 2:
        raise ValueError(
            f"{asked} finds the blur of pictures with two axes of space, but {voice.the_data()} "
            f"has {len(grid)}; give the kernel, or say which axis counts frames or channels"
        )
    if min(grid) < limits.BLIND_SIDE:
        raise ValueError(
            f"{asked} needs at least {limits.BLIND_SIDE} pixels on each side to show the blur, "
            f"but {voice.the_data()} has {grid[0]}×{grid[1]}; give the kernel"
        )


def _fitted(family: str, spectrum: Spectrum) -> FoundKernel:
    member = fitted_member(family, spectrum)
    passed = spectrum.passed(kernel := member.kernel())
    if support.widths(kernel)[1] < SHARP or not spectrum.is_smooth(spectrum.fit(passed), passed):
        return _sharp()
    others = [each.kernel() for each in member.neighbours()]
    box = tuple(np.max([each.shape for each in (kernel, *others)], axis=0))
    errors = [support.in_box(each, box) - support.in_box(kernel, box) for each in others]
    return FoundKernel(kernel, np.array(errors), f"{member.as_option()} fits the spectrum best")


def _sharp() -> FoundKernel:
    return FoundKernel(support.point(), None, "the image shows no blur, so it is a point")
