"""An `AdaptedPrior` for a problem's data."""

import math

import numpy as np

from glmimaging.choose.points import Detector, Points, find_points
from glmimaging.choose.smooth import Dictionary, fit_maps
from glmimaging.noise.likelihood import Likelihood, Noisy
from glmimaging.observation.colour import OPPONENT_STRENGTHS, to_opponent
from glmimaging.observation.layout import extend
from glmimaging.plan import Plan
from glmimaging.priors import AdaptedPrior

LEAST_STEP, MOST_NODES = 4, 2**16  # of one plane
# The prior's precision on a pixel, over the data's. Pixel updates, which bounds, counts and volumes
# need, take passes in proportion to its root.
STIFFEST, STIFFEST_IF_RESTRICTED = 3e4, 1e3
MOSTLY_POINTS = 0.6  # of all that stands out
TRIED_FIRST = 2**15  # values
ROOM_FOR_POINTS = 8.0  # the many filters that touch a point leave it a quarter of this


def prior_for_points(likelihood: Likelihood, plan: Plan) -> AdaptedPrior | None:
    """None unless every plane is a sky. In colour, the brightness speaks for all."""
    noisy, is_colour = _noisy_image(likelihood, plan)
    grid, found = noisy.values.shape[-likelihood.observation.data_axes :], []
    planes = [each.reshape(-1, *grid) for each in (noisy.values, noisy.floor, noisy.gain)]
    for plane in list(zip(*planes, strict=True))[: 1 if is_colour else None]:
        if (points := _points_in(plane, likelihood.observation.kernel)) is None:
            return None
        found.append(points)
    if is_colour:
        heights = found[0].heights
        for values, variance in zip(noisy.values[1:], noisy.variance[1:], strict=True):
            found.append(Points(heights, np.where(heights, np.median(values), values), variance))
    points = Points(*(np.reshape(each, noisy.values.shape) for each in zip(*found, strict=True)))
    return adapted_prior(likelihood, plan, points)


def _noisy_image(likelihood: Likelihood, plan: Plan) -> tuple[Noisy, bool]:
    """The data as the prior sees it, and whether that is in opponent colours."""
    noisy = likelihood.noisy()
    if not likelihood.observation.is_rgb or plan.bounds or likelihood.camera:
        return noisy, False
    variance = noisy.variance.mean(axis=0)
    return Noisy(*np.broadcast_arrays(to_opponent(noisy.values), variance, variance, 0.0)), True


def _points_in(plane: tuple[np.ndarray, ...], kernel: np.ndarray | None) -> Points | None:
    """`plane` holds the values, and the floor and the gain of their noise."""

    def search(part: tuple[slice, ...]) -> Points | None:
        values, floor, gain = (each[part] for each in plane)
        detector = Detector(values, floor, gain, kernel)
        return find_points(detector, is_blurred=kernel is not None, share=MOSTLY_POINTS)

    # The search is slow, and a small part rules most large images out.
    if plane[0].size > 2 * TRIED_FIRST and search(_around_the_brightest(plane[0])) is None:
        return None
    return search(())


def _around_the_brightest(values: np.ndarray) -> tuple[slice, ...]:
    side = round(TRIED_FIRST ** (1 / values.ndim))
    peak = np.array(np.unravel_index(values.argmax(), values.shape))
    starts = np.minimum(peak - side // 2, np.subtract(values.shape, side)).clip(0)
    return tuple(slice(start, start + side) for start in starts)


def adapted_prior(likelihood: Likelihood, plan: Plan, points: Points | None = None) -> AdaptedPrior:
    observation, (noisy, is_colour) = likelihood.observation, _noisy_image(likelihood, plan)
    axes, smooth_part = observation.data_axes, noisy[:2] if points is None else points[1:]
    values, variance = (extend(each, observation.margins) for each in smooth_part)
    is_restricted = plan.bounds or plan.noise.floor is not None or axes == 3
    stiffest = STIFFEST_IF_RESTRICTED if is_restricted else STIFFEST
    stds, step = fitted_stds(values, variance, axes, observation.kernel, stiffest)
    # The problem weights opponent colours as it would for a shipped prior.
    weights = OPPONENT_STRENGTHS.reshape(3, *[1] * axes) if is_colour else 1.0
    weights, peaks = weights / plan.data_range, None
    if points is not None:
        margins = [(0, 0)] * (values.ndim - axes) + list(observation.margins)
        peaks = np.pad(points.heights, margins) * (ROOM_FOR_POINTS * weights)
    return AdaptedPrior(values.shape, stds * weights, axes, step, peaks=peaks)


def step_of_nodes(grid: tuple[int, ...]) -> int:
    return max(LEAST_STEP, math.ceil((math.prod(grid) / MOST_NODES) ** (1 / len(grid))))


def fitted_stds(
    values: np.ndarray, variance: np.ndarray, axes: int, kernel: np.ndarray | None, stiffest: float
) -> tuple[np.ndarray, int]:
    """An `AdaptedPrior`'s maps in the units of `values`, and their step."""
    grid = values.shape[-axes:]
    step = step_of_nodes(grid)
    dictionary = Dictionary(axes, kernel, stiffest)
    pairs = zip(values.reshape(-1, *grid), variance.reshape(-1, *grid), strict=True)
    stds = np.stack([fit_maps(*pair, step, dictionary) for pair in pairs], axis=1)
    return stds.reshape(len(stds), *values.shape[:-axes], *stds.shape[-axes:]), step
