"""The latents of the commonest factors, drawn in registers.

Pixel updates draw the latents many times for each sweep, and need only their precisions. Other
factors go through the general kernels in `cpu.latents`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import float32
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import overload
from scipy.special import logsumexp

from glmimaging.cpu.elementary import BITS_IN_OCTAVE, BITS_OF_ONE, quick_exp2, rough_log, smaller
from glmimaging.cpu.jit import OPTIONS, helper
from glmimaging.cpu.latents.laplace import precision_from
from glmimaging.cpu.pixels.random import fill_half_squares, fill_uniform
from glmimaging.factors import GaussianMixture, Laplace
from glmimaging.factors.mixture import standard_components
from glmimaging.system.terms import FrozenTerm

MAX_COMPONENTS = 8  # more would not stay in registers
LOWEST_LOG2_HEIGHT = -40  # of the widest component, well above where `quick_exp2` levels off
DENSITIES = 1  # the row of `work` where a mixture leaves its densities


class LaplaceExpert(NamedTuple):
    cap: float


class MixtureExpert(NamedTuple):
    """Tuples, so that loops over them unroll. The widest component stands apart.

    Densities are relative to the widest component's shape, and their sum is 1 at zero.
    """

    heights: tuple[float, ...]  # as `quick_exp2` takes them
    rates: tuple[float, ...]  # how quickly those fall with u**2
    precisions: tuple[float, ...]
    widest_height: float
    widest_precision: float


def expert_of(term: FrozenTerm) -> LaplaceExpert | MixtureExpert | None:
    """None if the term needs the general kernels."""
    if term.members > 1:
        return None
    if term.of_factor.family is Laplace:
        return LaplaceExpert(np.float32(term.precision_cap(np.float32)).item())
    if term.of_factor.family is not GaussianMixture:
        return None
    components = standard_components(term.factor)  # type: ignore[arg-type]
    log_heights, _, precisions = components[:, np.argsort(components[2])]
    heights = (log_heights - logsumexp(log_heights)) / math.log(2)
    if not 1 < len(heights) <= MAX_COMPONENTS or heights[0] < LOWEST_LOG2_HEIGHT:
        return None
    rates = (precisions - precisions[0]) / (2 * math.log(2))
    rows = BITS_OF_ONE + BITS_IN_OCTAVE * heights, BITS_IN_OCTAVE * rates, precisions
    others: Any = (tuple(row[1:].astype(np.float32)) for row in rows)
    return MixtureExpert(*others, 2 ** heights[0], precisions[0])  # type: ignore[call-arg]


@helper
def _draw_laplace(
    expert: LaplaceExpert,
    values: np.ndarray,
    scales: np.ndarray,
    gain: float,
    state: np.ndarray,
    work: np.ndarray,
) -> float:
    halves, uniform, energy = work[0], work[1], float32(0)
    fill_half_squares(halves, len(values), state)
    fill_uniform(uniform, len(values), state)
    for i in range(len(values)):
        scale = scales[i] * gain
        size = abs(values[i] * scale)
        precision = smaller(precision_from(size, halves[i], uniform[i]), float32(expert.cap))
        values[i] = precision * scale * scale
        energy += size
    return energy


@helper
def _draw_mixture(
    expert: MixtureExpert,
    values: np.ndarray,
    scales: np.ndarray,
    gain: float,
    state: np.ndarray,
    work: np.ndarray,
) -> float:
    uniform, densities, energy = work[0], work[DENSITIES], float32(0)
    fill_uniform(uniform, len(values), state)
    heights, rates, precisions = expert.heights, expert.rates, expert.precisions
    widest_height, widest = float32(expert.widest_height), float32(expert.widest_precision)
    for i in range(len(values)):
        weight = (scales[i] * gain) * (scales[i] * gain)
        square = values[i] * values[i] * weight
        below, total = heights, widest_height
        for k in range(len(rates)):
            below = tuple_setitem(below, k, total)
            total += quick_exp2(heights[k] - rates[k] * square)
        threshold, precision = uniform[i] * total, widest
        for k in range(len(rates)):
            precision = precisions[k] if threshold > below[k] else precision
        values[i], densities[i] = precision * weight, total
        energy += float32(0.5) * widest * square - rough_log(total)
    return energy


def draw_precisions(
    expert: Any,
    values: np.ndarray,
    scales: np.ndarray,
    gain: float,
    state: np.ndarray,
    work: np.ndarray,
) -> float:
    """Replace the rows' `values` by their latents' precisions, and return their energy.

    `scales` are the rows' inverse scales. `work` has two rows, each longer than `values` by a batch
    of random numbers. Only kernels call this, which pick the expert's function as they compile.
    """
    raise NotImplementedError


@overload(draw_precisions, jit_options=OPTIONS, strict=False)
def _compile_draw(expert: Any, values: Any, scales: Any, gain: Any, state: Any, work: Any) -> Any:
    draw = _draw_laplace if expert.instance_class is LaplaceExpert else _draw_mixture
    return lambda expert, values, scales, gain, state, work: draw(
        expert, values, scales, gain, state, work
    )
