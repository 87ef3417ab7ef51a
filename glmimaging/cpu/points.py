"""The kernel that moves a sky's points, given its smooth light.

It is Metropolis on the Poisson likelihood itself, with moves that change the number of points
(Green, Biometrika 82(4):711, 1995). Each move changes the flux of one or two pixels.
"""

import math
from typing import NamedTuple

import numpy as np

from glmimaging.cpu.jit import helper, kernel

BIRTH, DEATH, RESIZE, SLIDE, SPLIT_OR_MERGE = range(5)


class Optics(NamedTuple):
    """Where a pixel's light falls on a flat *canvas*, which holds the rows and a rim."""

    # A boundary may repeat pixel i. Its copies lie at ``corners[firsts[i] : firsts[i + 1]]``.
    firsts: np.ndarray
    corners: np.ndarray
    offsets: np.ndarray  # from a corner, of each tap that is not zero
    taps: np.ndarray


class Field(NamedTuple):
    """One chain's points, and all that they are judged by."""

    fluxes: np.ndarray  # of each pixel
    exposure: np.ndarray  # the counts that a unit of flux in each pixel gives
    chances: np.ndarray  # that a birth is proposed at each pixel; zero where no point may lie
    numbers: np.ndarray  # on the canvas, as are the next two
    signal: np.ndarray  # the expected count, in units of flux
    change: np.ndarray  # zero between moves
    odds: float
    faintest: float
    slope: float


class Moves(NamedTuple):
    """The random numbers of each move."""

    kinds: np.ndarray
    sites: np.ndarray  # for a birth, the pixel; or else the step to a neighbour
    picks: np.ndarray  # uniform; it picks a point
    shares: np.ndarray  # uniform; it gives a new point its flux
    steps: np.ndarray  # symmetric about zero, in units of the root of a flux
    thresholds: np.ndarray  # the logarithm of a uniform number


@helper
def _shine(optics: Optics, pixel: int, flux: float, canvas: np.ndarray) -> None:
    for corner in optics.corners[optics.firsts[pixel] : optics.firsts[pixel + 1]]:
        for k in range(len(optics.taps)):
            canvas[np.uint64(corner + optics.offsets[k])] += flux * optics.taps[k]


@helper
def _collect(optics: Optics, field: Field, pixel: int) -> float:
    """What the change in a pixel's footprint adds to the sum of n log t. It clears that change."""
    total = 0.0
    for corner in optics.corners[optics.firsts[pixel] : optics.firsts[pixel + 1]]:
        for offset in optics.offsets:
            row = np.uint64(corner + offset)
            if field.numbers[row] != 0 and field.change[row] != 0:
                total += field.numbers[row] * math.log(1 + field.change[row] / field.signal[row])
            field.change[row] = 0
    return total


@helper
def _log_prior(field: Field, flux: float) -> float:
    """Of a pixel, against its being empty."""
    if flux == 0:
        return 0.0
    if flux < field.faintest:
        return -math.inf
    return math.log(field.odds * field.slope / flux) - field.slope * math.log(flux / field.faintest)


@helper
def _attempt(optics: Optics, field: Field, pixels: tuple, fluxes: tuple, threshold: float) -> bool:
    """Give the pixels these fluxes, if the log-posterior then gains more than `threshold`."""
    gain = 0.0
    for k in range(len(pixels)):
        before = field.fluxes[pixels[k]]
        gain += _log_prior(field, fluxes[k]) - _log_prior(field, before)
        gain -= (fluxes[k] - before) * field.exposure[pixels[k]]
    if not gain > -math.inf:
        return False
    for k in range(len(pixels)):
        _shine(optics, pixels[k], fluxes[k] - field.fluxes[pixels[k]], field.change)
    for pixel in pixels:
        gain += _collect(optics, field, pixel)
    if not gain > threshold:
        return False
    for k in range(len(pixels)):
        _shine(optics, pixels[k], fluxes[k] - field.fluxes[pixels[k]], field.signal)
        field.fluxes[pixels[k]] = fluxes[k]
    return True


@helper
def _log_birth(field: Field, pixel: int, flux: float, count: int) -> float:
    """The log-density of proposing a point, over that of proposing its death among `count`."""
    return _log_prior(field, flux) + math.log(field.chances[pixel] * count / field.odds)


@helper
def _log_split(field: Field, total: float, part: float, count: int) -> float:
    """The same for a split of one of `count` points, whose `part` has a uniform logarithm."""
    return math.log((count + 1) / (count * part * math.log(total / field.faintest)))


@helper
def _move_pair(
    optics: Optics, field: Field, moves: Moves, m: int, places: np.ndarray, count: int
) -> int:
    """Move flux between a point and a pixel near it. Returns the new number of points."""
    index, threshold = int(moves.picks[m] * count), moves.thresholds[m]
    pair = here, there = places[index], places[index] + moves.sites[m]
    if there == here or not 0 <= there < len(field.fluxes) or field.chances[there] == 0:
        return count
    own, other = field.fluxes[here], field.fluxes[there]
    total = own + other
    if moves.kinds[m] == SLIDE and other == 0:
        if _attempt(optics, field, pair, (0.0, own), threshold):
            places[index] = there
    elif moves.kinds[m] == SLIDE:
        step = moves.steps[m] * math.sqrt(total)
        _attempt(optics, field, pair, (own - step, other + step), threshold)
    elif other == 0:
        part = field.faintest * (total / field.faintest) ** moves.shares[m]
        threshold += _log_split(field, total, part, count)
        if part < total and _attempt(optics, field, pair, (total - part, part), threshold):
            places[count] = there
            return count + 1
    else:
        threshold -= _log_split(field, total, other, count - 1)
        if _attempt(optics, field, pair, (total, 0.0), threshold):
            for k in range(count):
                if places[k] == there:
                    places[k] = places[count - 1]
            return count - 1
    return count


@kernel
def move_points(optics: Optics, field: Field, moves: Moves) -> None:
    """`field.signal` comes without the points' light, and leaves with it."""
    places, count = np.empty(len(field.fluxes), np.int64), 0
    for pixel in np.flatnonzero(field.fluxes):
        _shine(optics, pixel, field.fluxes[pixel], field.signal)
        places[count], count = pixel, count + 1
    for m, kind in enumerate(moves.kinds):
        index, threshold = int(moves.picks[m] * count), moves.thresholds[m]
        if kind == BIRTH:
            pixel = moves.sites[m]
            flux = field.faintest * (1 - moves.shares[m]) ** (-1 / field.slope)
            threshold += _log_birth(field, pixel, flux, count + 1)
            if field.fluxes[pixel] == 0 and _attempt(optics, field, (pixel,), (flux,), threshold):
                places[count], count = pixel, count + 1
        elif count and kind == DEATH:
            pixel = places[index]
            threshold -= _log_birth(field, pixel, field.fluxes[pixel], count)
            if _attempt(optics, field, (pixel,), (0.0,), threshold):
                places[index], count = places[count - 1], count - 1
        elif count and kind == RESIZE:
            pixel = places[index]
            before = math.sqrt(field.fluxes[pixel])
            after = before + moves.steps[m]
            if after > 0:
                _attempt(optics, field, (pixel,), (after**2,), threshold + math.log(before / after))
        elif count:
            count = _move_pair(optics, field, moves, m, places, count)
