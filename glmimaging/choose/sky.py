"""A first fit of blurred counts as points on smooth light, from which a sky's prior is made."""

from typing import NamedTuple

import numpy as np

from glmimaging._base.voice import rounded
from glmimaging.choose.levels import SmoothLight
from glmimaging.operators import Operator
from glmimaging.samplers.points import PointDraws
from glmimaging.system.restriction import Counts, PointLaw

ROUNDS = 4
# Fluxes in standard deviations of their noise: the least of the prior and of the first fit, the
# least that is counted, and the least that is taken for a point even in a crowd.
FAINTEST, FAINTEST_AT_FIRST, COUNTED, CERTAIN = 1.5, 3.0, 4.0, 8.0
FIRST_ODDS, FIRST_SLOPE = 0.03, 0.5  # the odds are for a patch that is as large as the blur
SLOPES = (0.3, 1.5)  # the steeper is that of sources that fill space evenly
# A point is alone if it has this share of the flux within so many widths of the blur.
ALONE, SURROUNDINGS = 0.6, 3.0
MOSTLY_ALONE, PARTLY_ALONE = 0.5, 0.25  # shares of the sources
MUCH_IN_POINTS = 0.3  # of the smooth light
SOME_IN_STARS = 0.1  # of the relief of the smooth light
FAINT = 0.4  # the typical level over the noise of a pixel


class FirstFit(NamedTuple):
    """In the units of the sampler."""

    levels: np.ndarray
    law: PointLaw | None
    rest: np.ndarray  # the blurred image without the points, and without their noise
    variance: np.ndarray  # of the noise in that


def fit_unblurred(operator: Operator, counts: Counts, kernel: np.ndarray) -> FirstFit:
    """With no blur to state their shape, any stars are a part of the levels."""
    sky, light = SmoothLight(operator, counts, kernel), np.zeros(operator.out_shape)
    levels = sky.levels_beneath(light)
    return FirstFit(levels, None, *sky.without(light, levels))


def fit_sky(operator: Operator, counts: Counts, kernel: np.ndarray) -> FirstFit | None:
    """None for an image of edges or fibres, which points would turn into strings of beads."""
    sky, generator = SmoothLight(operator, counts, kernel), np.random.default_rng(0)
    fluxes, levels = np.zeros(operator.in_shape), sky.first_levels()
    for _ in range(ROUNDS):
        least = sky.typical_flux(FAINTEST_AT_FIRST, levels)
        law = PointLaw(FIRST_ODDS / sky.area, least, FIRST_SLOPE)
        fluxes[fluxes < least] = 0
        PointDraws(operator, counts, law, levels).settle(fluxes, sky.blurred(levels), generator)
        # A crowd of faint points may as well be smooth light, so the levels get to take it.
        is_certain = _own(fluxes, sky) > sky.flux_at(CERTAIN, levels)
        light = sky.blurred(fluxes * (is_certain | _is_alone(fluxes * ~is_certain, 0, sky)))
        levels = sky.levels_beneath(light)

    rest, variance = sky.without(light, levels)
    is_faint = bool(np.median(sky.blurred(levels) / np.sqrt(variance)) < FAINT)
    if not _is_sky(fluxes, levels, sky, is_faint):
        return None
    law = _law_of(fluxes, levels, sky)
    # The points that are too faint to be found take a part of what the levels hold so far.
    draws, fluxes = PointDraws(operator, counts, law, levels), fluxes * (fluxes > law.faintest)
    for _ in range(ROUNDS):
        blurred = sky.blurred(levels)
        lights = [draws.draw(fluxes, blurred, generator) for _ in range(ROUNDS)]
        levels = sky.rescaled(levels, np.mean(lights, axis=0))
    return FirstFit(levels, law, rest, variance)


def _is_sky(fluxes: np.ndarray, levels: np.ndarray, sky: SmoothLight, is_faint: bool) -> bool:
    own, relief = _own(fluxes, sky), sky.relief(levels)
    is_alone = _is_alone(fluxes, relief, sky)
    brightness = np.maximum(own / sky.flux_at(COUNTED, levels), 1)
    weights = _shares(fluxes, levels, sky) * (1 + np.log(brightness))
    alone = (1 + weights[is_alone].sum()) / (1 + weights.sum())
    # These two would lie against zero under any other prior, which would lift them.
    if is_faint or fluxes.sum() > MUCH_IN_POINTS * levels.sum():
        return bool(alone > PARTLY_ALONE)
    in_stars = fluxes[is_alone & (own > sky.flux_at(CERTAIN, levels))].sum()
    return bool(alone > MOSTLY_ALONE and in_stars > SOME_IN_STARS * relief.sum())


def _shares(fluxes: np.ndarray, levels: np.ndarray, sky: SmoothLight) -> np.ndarray:
    """Each point's share of its source, if that is bright enough to count."""
    own, counted = _own(fluxes, sky), sky.flux_at(COUNTED, levels)
    return np.asarray(fluxes / np.maximum(own, counted) * (own > counted))


def _own(fluxes: np.ndarray, sky: SmoothLight) -> np.ndarray:
    """The flux at and beside each pixel. A star that lies between pixels is several points."""
    return _sums(fluxes, 0.75 * sky.width)


def _is_alone(fluxes: np.ndarray, relief: np.ndarray | float, sky: SmoothLight) -> np.ndarray:
    return _own(fluxes, sky) > ALONE * _sums(fluxes + relief, SURROUNDINGS * sky.width)


def _sums(planes: np.ndarray, radius: float) -> np.ndarray:
    from scipy.ndimage import uniform_filter

    side = 2 * round(radius) + 1
    return np.asarray(uniform_filter(planes, side, axes=(-2, -1)) * side**2)


def _law_of(fluxes: np.ndarray, levels: np.ndarray, sky: SmoothLight) -> PointLaw:
    """The power law of the sources that were found, carried on to those that are too faint."""
    shares = _shares(fluxes, levels, sky)
    shares, fluxes = shares[shares > 0], _own(fluxes, sky)[shares > 0]
    faintest, counted = (sky.typical_flux(each, levels) for each in (FAINTEST, COUNTED))
    # One more source stands for those that chance hid, and keeps a few from setting the slope.
    number = 1 + shares[fluxes > counted].sum()
    slope = np.clip(number / (1 + shares @ np.log(fluxes / counted).clip(0)), *SLOPES)
    odds = number * (counted / faintest) ** slope / sky.counts.rate.astype(bool).sum()
    return PointLaw(*(rounded(each) for each in (odds, faintest, slope)))
