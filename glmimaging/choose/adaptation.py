"""An `AdaptedPrior` for a problem's data."""

import math

import numpy as np

from glmimaging.choose.smooth import Dictionary, fit_maps
from glmimaging.choose.survey import Survey
from glmimaging.noise.likelihood import Noisy
from glmimaging.observation.colour import OPPONENT_STRENGTHS, to_opponent
from glmimaging.observation.layout import extend
from glmimaging.priors import AdaptedPrior

LEAST_STEP, MOST_NODES = 4, 2**16  # of one plane
# The prior's precision on a pixel, over the data's. Pixel updates, which bounds, counts and volumes
# need, take passes in proportion to its root.
STIFFEST, STIFFEST_IF_RESTRICTED = 3e4, 1e3


def noisy_image(survey: Survey) -> Noisy:
    """The blurred image plus noise, as the prior sees it."""
    noisy = survey.likelihood.noisy()
    if not survey.is_colour:
        return noisy
    variance = noisy.variance.mean(axis=0)
    return Noisy(*np.broadcast_arrays(to_opponent(noisy.values), variance, variance, 0.0))


def adapted_prior(survey: Survey, noisy: Noisy) -> AdaptedPrior:
    axes = survey.axes
    values, variance = (extend(each, survey.margins) for each in noisy[:2])
    is_restricted = survey.bounds or survey.floor is not None
    stiffest = STIFFEST_IF_RESTRICTED if is_restricted else STIFFEST
    stds, step = fitted_stds(values, variance, axes, survey.kernel, stiffest)
    # The problem weights opponent colours as it would for a shipped prior.
    weights = OPPONENT_STRENGTHS.reshape(3, *[1] * axes) if survey.is_colour else 1.0
    return AdaptedPrior(values.shape, stds * (weights / survey.scale), axes, step)


def step_of_nodes(grid: tuple[int, ...]) -> int:
    return max(LEAST_STEP, math.ceil((math.prod(grid) / MOST_NODES) ** (1 / len(grid))))


def fitted_stds(
    values: np.ndarray,
    variance: np.ndarray,
    axes: int,
    kernel: np.ndarray | None = None,
    stiffest: float = STIFFEST,
) -> tuple[np.ndarray, int]:
    """An `AdaptedPrior`'s maps in the units of `values`, and their step."""
    grid = values.shape[-axes:]
    step = step_of_nodes(grid)
    dictionary = Dictionary(axes, kernel, STIFFEST_IF_RESTRICTED if axes == 3 else stiffest)
    pairs = zip(values.reshape(-1, *grid), variance.reshape(-1, *grid), strict=True)
    stds = np.stack([fit_maps(*pair, step, dictionary) for pair in pairs], axis=1)
    return stds.reshape(len(stds), *values.shape[:-axes], *stds.shape[-axes:]), step
