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
from glmimaging.choose.sky import FirstFit, fit_sky, fit_unblurred
from glmimaging.choose.sparse import fit_sparse
from glmimaging.noise.likelihood import Likelihood, Noisy
from glmimaging.observation import Observation
from glmimaging.observation.layout import extend
from glmimaging.operators import Operator
from glmimaging.operators.convolution import kernel_area
from glmimaging.plan import Plan
from glmimaging.priors import AdaptedPrior
from glmimaging.priors.adapted import STDS
from glmimaging.priors.base import sky_of
from glmimaging.system.restriction import Counts

# Photons in a pixel of the typical patch, and its side. Below the first, levels are tried before
# the network. Above the second the bound at zero lifts no other prior.
VERY_FAINT, DIM, PATCH = 0.08, 1.5, 12
MOST_LOST = 0.15  # of the noise's variance: the detail that levels may leave out
SHARPEST = 4.0  # times its surroundings; levels cannot hold a pixel that stands out further
# In units of a pixel's std given its neighbours: how far above zero its draws will lie.
ROOM_ABOVE_ZERO, MOST_LIFT = 8.0, 0.5
SPARE_CLEARANCE = 0.5  # a sky may be darker than its first fit
SLOPE_IN_STACK = 0.7  # the std of a slope of u, which lets a voxel stray by a third of its level


def sky_prior(likelihood: Likelihood, plan: Plan) -> AdaptedPrior | None:
    """For blurred counts that are points on smooth light."""
    fit = fit_sky(*_measured(likelihood, plan))
    return fit and _over_levels(likelihood.observation, fit)


def sparse_prior(likelihood: Likelihood, plan: Plan) -> AdaptedPrior | None:
    """For a blurred stack of counts that is mostly dark."""
    spans = zip(likelihood.observation.margins, likelihood.observation.grid, strict=True)
    frame = ..., *(slice(before, before + size) for (before, _), size in spans)
    operator, counts, kernel = _measured(likelihood, plan)
    if (levels := fit_sparse(operator, counts, frame, kernel_area(kernel))) is None:
        return None
    stds = np.full((12, *levels.shape), STDS[-1], np.float32)
    stds[:3] = SLOPE_IN_STACK
    return AdaptedPrior(levels.shape, stds, 3, levels=levels)


def faint_prior(likelihood: Likelihood, plan: Plan) -> AdaptedPrior | None:
    """For counts with no blur, whose dark ground any other prior would lift or lose."""
    from scipy.ndimage import uniform_filter

    noisy = likelihood.noisy()
    typical = np.median(uniform_filter(noisy.values / noisy.gain, PATCH, axes=(-2, -1)))
    if typical > (DIM if plan.saturation else VERY_FAINT):  # the network takes no saturation
        return None
    around = uniform_filter(noisy.values, LEAST_STEP, axes=(-2, -1))
    if np.any(noisy.values > SHARPEST * (around + 2 * np.sqrt(noisy.variance) + noisy.gain)):
        return None
    fit = fit_unblurred(*_measured(likelihood, plan))
    # Where the light lies mostly in bright objects, levels would cost their edges and gain little.
    stds, _ = fitted_stds(*noisy[:2], 2, None, STIFFEST_IF_RESTRICTED)
    if _lift(stds / plan.data_range, fit) <= MOST_LIFT:
        return None
    sky = sky_of(prior := _over_levels(likelihood.observation, fit))
    return None if sky and _loses_detail(noisy, plan.data_range * sky.levels) else prior


def _measured(likelihood: Likelihood, plan: Plan) -> tuple[Operator, Counts, np.ndarray]:
    """With the kernel, which is a point if there is no blur."""
    observation, counts = likelihood.observation, likelihood.counts(plan.data_range)
    assert counts is not None
    kernel = np.ones((1, 1)) if observation.kernel is None else observation.kernel
    return observation.operator, counts, kernel


def _loses_detail(noisy: Noisy, levels: np.ndarray) -> bool:
    """Levels are smooth, and the image keeps close to them, so fibres would be flattened."""
    variance = noisy.floor + noisy.gain * noisy.values.clip(0)
    excess = np.sum((noisy.values - levels) ** 2 - variance)
    expected = noisy.floor + noisy.gain * levels
    by_chance = np.sqrt(np.sum(2 * expected**2))
    return bool(excess > MOST_LOST * variance.sum() + 4 * by_chance)


def _over_levels(observation: Observation, fit: FirstFit) -> AdaptedPrior:
    values, variance = (extend(each, observation.margins) for each in (fit.rest, fit.variance))
    stds, step = fitted_stds(values, variance, 2, observation.kernel, STIFFEST_IF_RESTRICTED)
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
