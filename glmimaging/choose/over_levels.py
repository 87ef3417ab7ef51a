"""The priors of skies, dark stacks and faint counts: a fixed map of levels times a field near 1."""

import math

import numpy as np

from glmimaging.choose.adaptation import (
    LEAST_STEP,
    STIFFEST_IF_RESTRICTED,
    fitted_stds,
    step_of_nodes,
)
from glmimaging.choose.bands import at_nodes
from glmimaging.choose.sky import (
    FirstFit,
    fit_sky,
    fit_unblurred,
    may_have_levels,
    measured_counts,
)
from glmimaging.choose.sparse import fit_sparse
from glmimaging.choose.survey import Survey
from glmimaging.noise.likelihood import Noisy
from glmimaging.observation.layout import extend
from glmimaging.operators.convolution import kernel_area
from glmimaging.priors import AdaptedPrior
from glmimaging.priors.adapted import STDS
from glmimaging.priors.base import sky_of

DARK, SOME_DARK = 0.5, 0.2  # photons, and the share of the pixels that must have fewer
MOST_LOST = 0.15  # of the noise's variance: the detail that levels may leave out
SHARPEST = 4.0  # times its surroundings; levels cannot hold a pixel that stands out further
# In units of a pixel's std given its neighbours: how far above zero its draws will lie.
ROOM_ABOVE_ZERO, MOST_LIFT = 8.0, 0.5
SPARE_CLEARANCE = 0.5  # a sky may be darker than its first fit
SLOPE_IN_STACK = 0.7  # the std of a slope of u, which lets a voxel stray by a third of its level


def sky_prior(survey: Survey) -> tuple[AdaptedPrior | None, bool]:
    """For blurred counts that are points on smooth light. With whether there may be any star."""
    fit, may_have_stars = fit_sky(survey) if may_have_levels(survey) else (None, True)
    return None if fit is None else _over_levels(survey, fit), may_have_stars


def sparse_prior(survey: Survey) -> AdaptedPrior | None:
    """For a blurred stack of counts that is mostly dark."""
    if not may_have_levels(survey, 3) or survey.kernel is None or survey.kernel.min() < 0:
        return None
    spans = zip(survey.margins, survey.grid, strict=True)
    frame = ..., *(slice(before, before + size) for (before, _), size in spans)
    if (levels := fit_sparse(*measured_counts(survey), frame, kernel_area(survey.kernel))) is None:
        return None
    stds = np.full((12, *levels.shape), STDS[-1], np.float32)
    stds[:3] = SLOPE_IN_STACK
    return AdaptedPrior(levels.shape, stds, 3, levels=levels)


def faint_prior(survey: Survey, noisy: Noisy) -> AdaptedPrior | None:
    """For counts with no blur, whose dark parts the bound at zero would otherwise lift."""
    from scipy.ndimage import uniform_filter

    if not may_have_levels(survey) or np.mean(noisy.values < DARK * noisy.gain) < SOME_DARK:
        return None
    around = uniform_filter(noisy.values, LEAST_STEP, axes=(-2, -1))
    if np.any(noisy.values > SHARPEST * (around + 2 * np.sqrt(noisy.variance) + noisy.gain)):
        return None
    fit, stds = fit_unblurred(survey), fitted_stds(*noisy[:2], 2, None, STIFFEST_IF_RESTRICTED)[0]
    if _lift(stds / survey.scale, fit) <= MOST_LIFT:
        return None
    sky = sky_of(prior := _over_levels(survey, fit))
    return None if sky and _loses_detail(noisy, survey.scale * sky.levels) else prior


def _loses_detail(noisy: Noisy, levels: np.ndarray) -> bool:
    """Levels are smooth, and the image keeps close to them, so fibres would be flattened."""
    variance = noisy.floor + noisy.gain * noisy.values.clip(0)
    excess = np.sum((noisy.values - levels) ** 2 - variance)
    expected = noisy.floor + noisy.gain * levels
    by_chance = np.sqrt(np.sum(2 * expected**2))
    return bool(excess > MOST_LOST * variance.sum() + 4 * by_chance)


def _over_levels(survey: Survey, fit: FirstFit) -> AdaptedPrior:
    values, variance = (extend(each, survey.margins) for each in (fit.rest, fit.variance))
    stds, step = fitted_stds(values, variance, 2, survey.kernel, STIFFEST_IF_RESTRICTED)
    levels, noise = _planes_at_nodes(fit.levels), _planes_at_nodes(np.sqrt(variance))
    stds /= levels
    clearance = _clearance(levels / noise, math.prod(values.shape[-2:]))
    stds[:2] = (stds[:2] ** -2 + clearance**2) ** -0.5
    return AdaptedPrior(values.shape, stds, 2, step, levels=levels, points=fit.law)


def _lift(stds: np.ndarray, fit: FirstFit) -> float:
    """Roughly the share by which the bound would raise the image under these maps alone."""
    levels, variance = _planes_at_nodes(fit.levels), _planes_at_nodes(fit.variance)
    slopes, curvatures = np.split(stds**-2.0, [2])
    roughness = (1 / variance + 2 * slopes.sum(axis=0) + 4 * curvatures.sum(axis=0)) ** -0.5
    return float(np.maximum(ROOM_ABOVE_ZERO * roughness - levels, 0).sum() / levels.sum())


def _planes_at_nodes(planes: np.ndarray) -> np.ndarray:
    grid = planes.shape[-2:]
    nodes = np.stack([at_nodes(plane, step_of_nodes(grid)) for plane in planes.reshape(-1, *grid)])
    return nodes.reshape(*planes.shape[:-2], *nodes.shape[1:])


def _clearance(contrast: np.ndarray, pixels: int) -> np.ndarray:
    """How many stds a sky must lie above zero, where its level is `contrast` times the noise.

    The bound pushes on each pixel as much as the normal density there. The data pushes back, but
    it cannot tell a lift of less than the noise of the whole image's mean.
    """
    return np.sqrt(2 * np.log(np.maximum(math.sqrt(pixels) / contrast, math.e))) + SPARE_CLEARANCE
