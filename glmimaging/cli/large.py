"""Shorter runs for scans and stacks whose full ones would take hours, if there is no --sigma."""

import argparse
import copy
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from glmimaging.cli import messages
from glmimaging.cli.flags import is_unstated
from glmimaging.cli.prior import chosen_prior
from glmimaging.cli.setup import Setup
from glmimaging.io import sources
from glmimaging.priors import TVPrior
from glmimaging.problems import DeblurringProblem, TomographyProblem

# Pixels times views. Bounds make a draw many times as dear.
LARGEST_SCAN, LARGEST_BOUNDED_SCAN = 100_000_000, 1_000_000
LARGEST_SCENE, SCENE_TO_STACK = 500_000, 4  # in voxels, with the margins of the PSF
DARK_SIDES = 0.3  # of a stack's mean light


def shortened(
    source: Path, setup: Setup, options: argparse.Namespace
) -> tuple[Setup, argparse.Namespace]:
    """Both with whatever was left to the command chosen for speed. It prints those flags."""
    wanted = _quick_flags(setup, options) if options.sigma_omitted else {}
    chosen = {name: value for name, value in wanted.items() if is_unstated(getattr(options, name))}
    if not chosen:
        return setup, options
    options, problem = argparse.Namespace(**vars(options) | chosen), copy.copy(setup.problem)
    if "prior" in chosen:
        problem.prior = chosen_prior(options, setup.layout.geometry)
    for name in chosen.keys() & {"boundary", "bounds"}:
        setattr(problem, name, chosen[name])
    shown = chosen | ({"bounds": "0,none"} if "bounds" in chosen else {})
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in shown.items())
    messages.tell(f"{sources.title(source)}: to save time, chose {flags}")
    return replace(setup, problem=problem), options


def _quick_flags(setup: Setup, options: argparse.Namespace) -> dict[str, object]:
    problem, flags = setup.problem, dict[str, object]()
    if isinstance(problem, TomographyProblem):
        work = math.prod(setup.image_shape) * len(problem.angles)
        if work > (LARGEST_BOUNDED_SCAN if problem.bounds else LARGEST_SCAN):
            flags = {"samples": 64, "burn_in": 8}  # or else thinning would take the time back
    elif isinstance(problem, DeblurringProblem) and _has_wide_psf(setup, problem.kernel):
        flags = {"boundary": "circular", "prior": "tv", "samples": 32, "burn_in": 4}
        if _counts_light_from_within(setup):
            flags = {"boundary": "constant", "samples": 32, "burn_in": 4}
        # Such a PSF leaves a cone of frequencies unseen, which only positivity can fill.
        elif np.nanmin(setup.data) >= 0 and options.noise not in ("laplace", "student-t"):
            flags["bounds"] = (0.0, None)
    if "samples" in flags and (options.chains or 0) > 4:  # each chain needs draws to be checked
        del flags["samples"]
    return flags


def _counts_light_from_within(setup: Setup) -> bool:
    """Whether a stack holds photons, and so few at its sides that nothing bright lies beyond."""
    problem = copy.copy(setup.problem)
    problem.prior = TVPrior()
    noise = problem.plan(setup.data, keep_samples=False).noise
    if noise.floor is None:
        return False
    light = np.nan_to_num(setup.data - noise.floor) - np.mean(noise.parameters()["background"])
    sides = max(light.take(end, axis).mean() for end in (0, -1) for axis in (-2, -1))
    return bool(sides < DARK_SIDES * light.mean())


def _has_wide_psf(setup: Setup, kernel: np.ndarray) -> bool:
    grid = setup.layout.spatial_shape
    if len(grid) != 3 or kernel.ndim != 3:
        return False
    scene = math.prod(size + side - 1 for size, side in zip(grid, kernel.shape, strict=True))
    return scene > max(LARGEST_SCENE, SCENE_TO_STACK * math.prod(grid))
