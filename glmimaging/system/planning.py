"""How many passes a sweep of pixel updates takes and how strongly they over-relax, from the model.

A Gaussian with the prior's typical stiffness stands in for the posterior. If a mode's precision is
the share mu of a pixel's conditional one, over-relaxed passes turn it through a radian in about
mu**-0.5 passes. The *slowness* is the mean of that over the modes, weighted by their variance. A
plan affects only the speed, and chains that mix worse than planned are thinned as usual.

The constants were tuned on scikit-image's astronaut, for the effective draws a second of the std
map. Near them that figure is flat.
"""

import math

import numpy as np
import scipy.fft

from glmimaging.operators import Convolution
from glmimaging.operators.convolution import kernel_margins
from glmimaging.system.local import LocalModel
from glmimaging.system.majorant import one_channel
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.reach import prior_axes, widest_region
from glmimaging.system.spectra import FREQUENCIES, data_spectrum, laplacian_spectrum
from glmimaging.system.terms import Coupling, FrozenTerm

# Passes in a sweep for each unit of slowness. The typical mode has then swung just past its centre,
# so successive draws are slightly anticorrelated. Longer sweeps cost more and give no better mean.
PASSES_IN_SWEEP, LEAST_PASSES_IN_SWEEP = 2.0, 3.0
PASSES_WITH_FILTERS = 1.5  # their passes cost several times as much
PASSES_WITH_ESCAPES = 1.8  # they cost about a pass of each round, and gain far more
PASSES_IF_RESTRICTED = 3.0  # refused moves and fresh latents damp the swing
# With patches the modes hardly swing, so a sweep must last until they forget.
PASSES_IF_POINTWISE, PASSES_IF_NON_LOCAL = 3.0, 6.0
# The share of its amplitude that a mode loses in `slowness` passes.
DAMPING, DAMPING_WITH_PULL = 0.25, 0.16
DAMPING_IN_BURN_IN = 4  # times that, which is then about critical
WEAKEST_RELAXATION = -0.5
# A mixture's latents change seldom, so a sweep draws them more often.
ROUNDS_OF_MIXTURE = {Coupling.DIFFERENCES: 3, Coupling.FILTERS: 4}
ROUNDS_IF_BINNED = 5  # passes are then cheap, and edges move only as often as the latents do
ROUNDS_OF_PATCHES, LEAST_PASSES_OF_PATCHES = 2, 4
ROUNDS_IF_RESTRICTED, ROUNDS_OF_RESTRICTED_MIXTURE = 2, 4
# Costs, in passes over pointwise data.
COST_OF_LATENTS = {Coupling.DIFFERENCES: 3.0, Coupling.FILTERS: 10.0}
COST_WITH_BLUR, COST_WITH_TRANSFORM, COST_OF_ESCAPES = 2.0, 3.0, 2.0

# Beyond these a solve is quicker, or safer: the few slow modes of a hole escape the averages.
WIDEST_HOLE, WIDEST_HOLE_OF_PATCHES = 8, 64  # with patches, solves have a poor preconditioner
MOST_SLOWNESS = 300.0
LARGEST_INVERSE_SCALE = 1e15  # of the data, whose square a pass holds in single precision
MOST_RESTRICTED_SLOWNESS = 60.0  # where there is no solve to turn to; slower chains are thinned
STIFFER_PLACES = 0.7  # the quantile of a map of strengths that a plan is made for


def plan_sweeps(
    model: LocalModel, avoids_solves: bool = False, prefers_independence: bool = True
) -> Plan | None:
    """None if solves suit the model better. They cannot serve one with bounds or counts."""
    is_gaussian = all(term.is_gaussian for term in (model.data, *model.priors))
    if model.restriction:
        slowness = min(estimate_slowness(model), MOST_RESTRICTED_SLOWNESS)
    elif avoids_solves:
        slowness = min(estimate_slowness(model), MOST_SLOWNESS)
    elif is_gaussian and prefers_independence:
        return None  # a solve then gives independent draws
    elif (
        model.data.inverse_scale.max() > LARGEST_INVERSE_SCALE
        or (slowness := estimate_slowness(model)) > MOST_SLOWNESS
    ):
        return None
    prior, is_pointwise = model.priors[0], model.majorant is None
    to_forget = slowness * (PASSES_IF_POINTWISE if is_pointwise else PASSES_IF_NON_LOCAL)
    if prior.coupling is Coupling.PATCHES:
        return _plan_for_patches(to_forget)
    is_mixture, passes = prior.flat_precision > 1, _passes_in_round(model, slowness)
    if model.restriction:
        passes *= 2  # a round's noisy pass and the data's latents cost about as much again
        least = ROUNDS_OF_RESTRICTED_MIXTURE if is_mixture else ROUNDS_IF_RESTRICTED
        rounds = max(least, round(PASSES_IF_RESTRICTED * slowness / passes))
        return Plan(rounds, passes, _relaxation(DAMPING * passes / slowness))

    in_sweep = PASSES_WITH_FILTERS if prior.coupling is Coupling.FILTERS else PASSES_IN_SWEEP
    in_sweep = PASSES_WITH_ESCAPES if _has_escapes(model) else in_sweep
    wanted = max(LEAST_PASSES_IN_SWEEP, in_sweep * slowness)
    rounds = max(ROUNDS_OF_MIXTURE[prior.coupling] if is_mixture else 1, int(wanted / passes))
    if _has_escapes(model) and _bins_pairs(model):
        rounds = max(rounds, ROUNDS_IF_BINNED)
    passes = max(passes, round(wanted / rounds))
    damping = DAMPING if is_pointwise else DAMPING_WITH_PULL
    return Plan(rounds, passes, _relaxation(damping * passes / slowness))


def plan_burn_in(model: LocalModel, plan: Plan, is_watched: bool) -> Plan:
    """The sweeps that forget the start soonest, though their draws would be more alike.

    A burn-in of a given length is not watched, so each of its sweeps does as much as a solve would.
    """
    if model.restriction or model.priors[0].coupling is Coupling.PATCHES:
        return plan
    to_forget = PASSES_IF_POINTWISE if model.majorant is None else PASSES_IF_NON_LOCAL
    rounds = plan.rounds if is_watched else math.ceil(plan.rounds * to_forget / PASSES_IN_SWEEP)
    damped = min(WEAKEST_RELAXATION, -(abs(plan.relaxation) ** DAMPING_IN_BURN_IN))
    return Plan(rounds, plan.passes, plan.relaxation if model.majorant is None else damped)


def _has_escapes(model: LocalModel) -> bool:
    """Whether those of escapes.py are a fair share of a sweep's cost, as they are under a blur."""
    prior, is_blur = model.priors[0], isinstance(one_channel(model.data.operator), Convolution)
    is_mixture = prior.flat_precision > 1 and prior.coupling is Coupling.DIFFERENCES
    return is_mixture and is_blur and not model.restriction


def _bins_pairs(model: LocalModel) -> bool:
    """Whether the data is of blocks of two pixels a side, which do not overlap."""
    blur = one_channel(model.data.operator)
    return isinstance(blur, Convolution) and max(blur.kernel.shape) == blur.stride == 2


def _passes_in_round(model: LocalModel, slowness: float) -> int:
    """The dearer the latents are against a pass, the more passes each draw of them serves."""
    cost = 1.0
    if model.majorant is not None:
        is_blur = isinstance(one_channel(model.data.operator), Convolution)
        cost = COST_WITH_BLUR if is_blur else COST_WITH_TRANSFORM
    of_round = COST_OF_LATENTS[model.priors[0].coupling] + COST_OF_ESCAPES * _has_escapes(model)
    return max(1, round(math.sqrt(slowness * of_round / cost)))


def _relaxation(loss_in_round: float) -> float:
    return round(min(WEAKEST_RELAXATION, -math.exp(-loss_in_round)), 2)


def _plan_for_patches(to_forget: float) -> Plan:
    """The latents cost ten passes, and they move on only as far as the pixels are drawn afresh.

    So rounds are few, and each has many passes and much noise.
    """
    passes = max(LEAST_PASSES_OF_PATCHES, round(to_forget / ROUNDS_OF_PATCHES))
    return Plan(ROUNDS_OF_PATCHES, passes, WEAKEST_RELAXATION)


def estimate_slowness(model: LocalModel) -> float:
    """Infinite if the data leaves a wide hole."""
    axes = prior_axes(model.priors[0])
    soft, typical, flat = (_stiffness(model.priors, len(axes), power) for power in (0, 0.5, 1))
    own = (
        model.data.diagonal(model.data.row_weights)[0] if model.majorant is None else model.majorant
    )
    if _is_mapped(model):
        return _slowness_of_maps(model, own, axes)
    width, weakest = widest_region(_within_frame(model.data, own) / typical, axes)
    widest = WIDEST_HOLE_OF_PATCHES if model.priors[0].coupling is Coupling.PATCHES else WIDEST_HOLE
    if width > widest and not (model.restriction and weakest):
        return math.inf

    if model.majorant is None:
        shape = tuple(
            min(size, FREQUENCIES) if a in axes else 1 for a, size in enumerate(own.shape)
        )
        seen: np.ndarray | float = weakest * typical
        level = seen
    else:
        shape, level = own.shape, float(own.mean())
        seen = data_spectrum(model.data, axes, level)
    laplacian = laplacian_spectrum(shape, axes)

    def slowness(stiffness: float) -> float:
        variances = 1 / (seen + stiffness * laplacian)
        diagonal = level + 2 * len(axes) * stiffness
        return float(np.sum(variances * np.sqrt(variances * diagonal)) / variances.sum())

    # Under a mixture, edges are slower where the data is strong, and flat regions where it is weak.
    return math.sqrt(slowness(typical) * max(map(slowness, (soft, typical, flat))))


def _is_mapped(model: LocalModel) -> bool:
    """Whether the prior is a Gaussian on filters whose strength varies from place to place."""
    term, *others = model.priors
    is_fixed = term.is_gaussian and term.coupling is Coupling.FILTERS and not others
    return is_fixed and term.inverse_scale.shape[1:] == term.operator.in_shape


def _slowness_of_maps(model: LocalModel, own: np.ndarray, axes: tuple[int, ...]) -> float:
    """With the filters' own spectra, at the strength that they have in the stiffer places."""
    term, is_seen = model.priors[0], own > 0.01 * np.median(own)
    squares = np.ones(own.shape)
    if model.restriction and model.restriction.sky:
        squares = model.restriction.sky.levels**2
        if len(axes) == 3:  # in a dark stack only the light matters
            is_seen = squares >= np.average(squares, weights=squares**0.5)
    ratios = term.inverse_scale[:, is_seen] ** 2 / (own * squares)[is_seen]
    shape = tuple(FREQUENCIES // len(axes) * 2 if a in axes else 1 for a in range(own.ndim))
    seen: np.ndarray | float = 1.0
    if model.majorant is not None:
        shape, level = own.shape, float(own.mean())
        seen = data_spectrum(model.data, axes, level)
        seen = seen / (seen.max() if model.restriction and model.restriction.sky else level)
    sides = [shape[axis] for axis in axes]
    pairs = zip(term.operator.filters, np.quantile(ratios, STIFFER_PLACES, axis=1), strict=True)
    spectrum = sum(ratio * np.abs(scipy.fft.fftn(taps, sides)) ** 2 for taps, ratio in pairs)
    variances = np.asarray(1 / (seen + spectrum))
    return float(np.sum(variances**1.5) / variances.sum() * np.sqrt(1 + np.mean(spectrum)))


def _stiffness(priors: tuple[FrozenTerm, ...], axes: int, power: float) -> float:
    """Of a prior on differences with the same diagonal. `power` is 0 on edges, and 1 where flat."""
    if priors[0].coupling is Coupling.PATCHES:
        power /= 2  # its stiffest components hold only the finest detail so tightly
    total = sum(term.stiffness * term.flat_precision**power * _filters(term) for term in priors)
    return total if priors[0].coupling is Coupling.DIFFERENCES else total / (2 * axes)


def _filters(term: FrozenTerm) -> int:
    return len(term.operator.filters) if term.coupling is Coupling.FILTERS else 1


def _within_frame(data: FrozenTerm, own: np.ndarray) -> np.ndarray:
    """Without the margins of a blur, which have little data but are not part of the result."""
    blur = one_channel(data.operator)
    if not isinstance(blur, Convolution) or blur.boundary != "valid":
        return own
    spans = zip(kernel_margins(blur.kernel), blur.in_shape, strict=True)
    return own.reshape(-1, *blur.in_shape)[:, *(slice(a, n - b) for (a, b), n in spans)].reshape(
        *own.shape[: -len(blur.in_shape)], *np.subtract(blur.in_shape, blur.kernel.shape) + 1
    )
