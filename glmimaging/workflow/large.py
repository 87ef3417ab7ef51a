"""Shorter runs for scans and stacks whose full ones would take hours."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from glmimaging import problems
from glmimaging._base.arrays import Shape
from glmimaging._base.validation import is_auto
from glmimaging.chains.settings import DEFAULT_CHAINS
from glmimaging.choose.network import plain_hindrance
from glmimaging.image import Image
from glmimaging.instruments.sinograms import leaves_wedge
from glmimaging.priors import NetworkPrior
from glmimaging.workflow.inputs import other_axes, space_of
from glmimaging.workflow.model import allows_bounds
from glmimaging.workflow.options import Options

# Pixels times views. Bounds make a draw many times as dear.
LARGEST_SCAN, LARGEST_BOUNDED_SCAN = 100_000_000, 1_000_000
LARGEST_SCENE, SCENE_TO_STACK = 500_000, 4  # in voxels, with the margins of the PSF
DARK_SIDES = 0.3  # of a stack's mean light
REASON = "a full run of this size would take hours"


def quick_options(
    problem: problems.Problem, data: Image, options: Options, noise: Callable[[], dict[str, Any]]
) -> dict[str, Any]:
    """Values for those options that were left out. `noise` gives the settings of the data's."""
    quick: dict[str, Any] = {}
    is_named = isinstance(problem.prior, NetworkPrior)

    def is_learned(grid: Shape) -> bool:
        is_open = is_named or is_auto(problem.prior)
        return is_open and not plain_hindrance(grid, problem.noise, problem.sigma)

    if isinstance(problem, problems.TomographyProblem):
        shape = problem.result_shape(data)
        is_quick = is_learned(shape[-2:]) and (is_named or not leaves_wedge(problem.angles))
        work = math.prod(shape) * len(problem.angles)
        if work > (LARGEST_BOUNDED_SCAN if problem.bounds else LARGEST_SCAN) and not is_quick:
            quick = {"samples": 64, "burn_in": 8}  # or else thinning would take the time back
    elif _has_wide_psf(data, problem):
        quick = {"boundary": "circular", "prior": "network"}
        if not is_learned(space_of(data)):
            quick |= {"prior": "tv", "samples": 32, "burn_in": 4}
        if _counts_light_from_within(data, noise()):
            quick = {"boundary": "constant", "samples": 32, "burn_in": 4}
        # Such a PSF leaves a cone of frequencies unseen, which only positivity can fill.
        elif np.nanmin(data.data) >= 0 and allows_bounds(options):
            quick["bounds"] = (0.0, None)
    if (options.chains or 0) > DEFAULT_CHAINS:  # each chain needs draws to be checked
        quick.pop("samples", None)
    return {name: value for name, value in quick.items() if name not in options.stated()}


def _counts_light_from_within(stack: Image, noise: dict[str, Any]) -> bool:
    """Whether a stack holds photons, and so few at its sides that nothing bright lies beyond."""
    if "offset" not in noise:
        return False
    light = np.nanmean(stack.data, other_axes(stack), np.float64)
    light -= noise["offset"] + np.mean(noise["background"])
    sides = max(np.nanmean(light.take(end, axis)) for end in (0, -1) for axis in (-2, -1))
    return bool(sides < DARK_SIDES * np.nanmean(light))


def _has_wide_psf(stack: Image, problem: problems.Problem) -> bool:
    if isinstance(problem, problems.ChannelDeblurringProblem):
        kernel = problem.kernels[0]
    elif isinstance(problem, problems.DeblurringProblem):
        kernel = problem.kernel
    else:
        return False
    grid = space_of(stack)
    if len(grid) != 3 or kernel.ndim != 3:
        return False
    scene = math.prod(size + side - 1 for size, side in zip(grid, kernel.shape, strict=True))
    return scene > max(LARGEST_SCENE, SCENE_TO_STACK * math.prod(grid))
