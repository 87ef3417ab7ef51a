"""An `AdaptedPrior` for a problem's data."""

import math
from typing import NamedTuple

import numpy as np

from glmimaging.noise import PhotonNoise, noise_model
from glmimaging.priors import AdaptedPrior
from glmimaging.priors.adapted import STDS
from glmimaging.problems.automatic.bands import at_nodes
from glmimaging.problems.automatic.noise import white_sigma
from glmimaging.problems.automatic.points import Detector, Points, find_points
from glmimaging.problems.automatic.shot_noise import photon_variance
from glmimaging.problems.automatic.sky import (
    FirstFit,
    fit_sky,
    fit_unblurred,
    may_have_levels,
    measured_counts,
)
from glmimaging.problems.automatic.smooth import Dictionary, fit_maps
from glmimaging.problems.automatic.sparse import fit_sparse
from glmimaging.problems.automatic.survey import Survey
from glmimaging.problems.colour import OPPONENT_STRENGTHS, to_opponent
from glmimaging.problems.layout import extend
from glmimaging.problems.photons import Photons

LEAST_STEP, MOST_NODES = 4, 2**16  # of one plane
# The prior's precision on a pixel, over the data's. Pixel updates, which bounds, counts and volumes
# need, take passes in proportion to its root.
STIFFEST, STIFFEST_IF_RESTRICTED = 3e4, 1e3
DARK, SOME_DARK = 0.5, 0.2  # photons, and the share of the pixels that must have fewer
MOST_LOST = 0.15  # of the noise's variance: the detail that levels may leave out
SHARPEST = 4.0  # times its surroundings; levels cannot hold a pixel that stands out further
# In units of a pixel's std given its neighbours: how far above zero its draws will lie.
ROOM_ABOVE_ZERO, MOST_LIFT = 8.0, 0.5
SPARE_CLEARANCE = 0.5  # a sky may be darker than its first fit
SLOPE_IN_STACK = 0.7  # the std of a slope of u, which lets a voxel stray by a third of its level
ROOM_FOR_POINTS = 8.0  # the many filters that touch a point leave it a quarter of this


class Noisy(NamedTuple):
    """Planes of the blurred image plus noise, as the prior sees them, in the user's units."""

    values: np.ndarray
    variance: np.ndarray
    # Given the clean values, the variance is floor + gain * values.
    floor: np.ndarray
    gain: np.ndarray


def noisy_image(survey: Survey) -> Noisy:
    noise, y = noise_model(survey.problem.noise), survey.filled(survey.y)
    if isinstance(noise, PhotonNoise):
        photons = Photons(noise, survey.layout, survey.data.shape)
        exposure = np.where(photons.exposure > 0, photons.exposure, photons.exposure.max())
        floor = noise.gain * photons.background + noise.read_std**2
        variances = photon_variance(survey, noise), floor, noise.gain * exposure
        return Noisy(*np.broadcast_arrays(photons.signal(y), *(v / exposure**2 for v in variances)))
    sigma = survey.problem.sigma
    sigma = white_sigma(survey) if isinstance(sigma, str) else sigma
    variance = survey.layout.spread("sigma", np.asarray(sigma), survey.data.shape) ** 2
    if survey.is_colour:
        y, variance = to_opponent(y), np.broadcast_to(variance, y.shape).mean(axis=0)
    return Noisy(*np.broadcast_arrays(y, variance, variance, 0.0))


def sky_points(survey: Survey, noisy: Noisy, share: float) -> Points | None:
    """None unless every plane is a sky. In colour, the brightness speaks for all."""
    grid, found = noisy.values.shape[-survey.axes :], []
    planes = [each.reshape(-1, *grid) for each in (noisy.values, noisy.floor, noisy.gain)]
    for values, floor, gain in list(zip(*planes, strict=True))[: 1 if survey.is_colour else None]:
        detector = Detector(values, floor, gain, survey.kernel)
        if (
            points := find_points(detector, is_blurred=survey.kernel is not None, share=share)
        ) is None:
            return None
        found.append(points)
    if survey.is_colour:
        heights = found[0].heights
        for values, variance in zip(noisy.values[1:], noisy.variance[1:], strict=True):
            found.append(Points(heights, np.where(heights, np.median(values), values), variance))
    return Points(*(np.reshape(each, noisy.values.shape) for each in zip(*found, strict=True)))


def adapted_prior(survey: Survey, noisy: Noisy, points: Points | None = None) -> AdaptedPrior:
    problem, axes = survey.problem, survey.axes
    smooth_part = (
        (noisy.values, noisy.variance) if points is None else (points.rest, points.variance)
    )
    values, variance = (extend(each, survey.margins) for each in smooth_part)
    is_restricted = problem.bounds or type(noise_model(problem.noise)) is PhotonNoise
    stiffest = STIFFEST_IF_RESTRICTED if is_restricted else STIFFEST
    stds, step = fitted_stds(values, variance, axes, survey.kernel, stiffest)
    # The problem weights opponent colours as it would for a shipped prior.
    weights = OPPONENT_STRENGTHS.reshape(3, *[1] * axes) if survey.is_colour else 1.0
    peaks = None
    if points is not None:
        margins = [(0, 0)] * (values.ndim - axes) + list(survey.margins)
        peaks = np.pad(points.heights, margins) * (ROOM_FOR_POINTS * weights / survey.scale)
    return AdaptedPrior(values.shape, stds * (weights / survey.scale), axes, step, peaks=peaks)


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
    spread = float(survey.kernel.sum() ** 2 / np.sum(survey.kernel**2))
    if (levels := fit_sparse(*measured_counts(survey), frame, spread)) is None:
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
    sky = (prior := _over_levels(survey, fit))._sky()  # noqa: SLF001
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
    nodes = np.stack([at_nodes(plane, _step(grid)) for plane in planes.reshape(-1, *grid)])
    return nodes.reshape(*planes.shape[:-2], *nodes.shape[1:])


def _step(grid: tuple[int, ...]) -> int:
    return max(LEAST_STEP, math.ceil((math.prod(grid) / MOST_NODES) ** (1 / len(grid))))


def _clearance(contrast: np.ndarray, pixels: int) -> np.ndarray:
    """How many stds a sky must lie above zero, where its level is `contrast` times the noise.

    The bound pushes on each pixel as much as the normal density there. The data pushes back, but
    it cannot tell a lift of less than the noise of the whole image's mean.
    """
    return np.sqrt(2 * np.log(np.maximum(math.sqrt(pixels) / contrast, math.e))) + SPARE_CLEARANCE


def fitted_stds(
    values: np.ndarray,
    variance: np.ndarray,
    axes: int,
    kernel: np.ndarray | None = None,
    stiffest: float = STIFFEST,
) -> tuple[np.ndarray, int]:
    """An `AdaptedPrior`'s maps in the units of `values`, and their step."""
    grid = values.shape[-axes:]
    step = _step(grid)
    dictionary = Dictionary(axes, kernel, STIFFEST_IF_RESTRICTED if axes == 3 else stiffest)
    pairs = zip(values.reshape(-1, *grid), variance.reshape(-1, *grid), strict=True)
    stds = np.stack([fit_maps(*pair, step, dictionary) for pair in pairs], axis=1)
    return stds.reshape(len(stds), *values.shape[:-axes], *stds.shape[-axes:]), step
