"""The kernel that draws one term's latents, and the one that perturbs them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from glmimaging import factors
from glmimaging._base.arrays import Constant
from glmimaging.factors import base, symmetric_gamma
from glmimaging.factors.mixture import standard_components
from glmimaging.system.backend import Latent
from glmimaging.system.terms import FrozenTerm
from glmimaging.triton.categorical import draw_component
from glmimaging.triton.gamma import draw_gamma
from glmimaging.triton.gig import draw_laplace_precision, draw_log_gig
from glmimaging.triton.launch import Launcher, kernel, my_share, store_part
from glmimaging.triton.random import Source, counter_of, normal_from, uniforms

MIN_PRECISION = tl.constexpr(base.MIN_PRECISION)
MIN_MAGNITUDE = tl.constexpr(symmetric_gamma.MIN_MAGNITUDE)

# The factors that have a kernel, and what it reads of each.
PARAMETERS: dict[Any, Callable[[Any], Any]] = {
    factors.Normal: lambda factor: [0.0],
    factors.Laplace: lambda factor: [0.0],
    factors.StudentT: lambda factor: [factor.df],
    factors.SymmetricGamma: lambda factor: [factor.alpha - 0.5],
    factors.GaussianMixture: standard_components,
}


class LatentSampler:
    """Draws the latents of a term whose factor is in `PARAMETERS`."""

    def __init__(self, term: FrozenTerm, cap: float) -> None:
        shape, family = term.operator.out_shape, term.of_factor.family
        assert family is not None
        self.cap, self.family = cap, family.__name__
        self.members = term.members
        self.size = math.prod(shape) // self.members
        self.parameters = Constant(np.array(PARAMETERS[family](term.factor)))
        self.loc, self.inverse_scale = (
            Constant(np.ravel(value if value.size == 1 else np.broadcast_to(value, shape)))
            for value in (term.loc, term.inverse_scale)
        )

    def draw(self, outputs: Tensor, gains: Tensor, source: Source) -> tuple[Latent, Tensor]:
        """The latents given K x, and the parts of each chain's energy."""
        launch = Launcher(len(outputs), self.size, outputs.device)
        latent = Latent(torch.empty_like(outputs), torch.empty_like(outputs))
        energy, parameters = launch.new_parts(), self.parameters.like(outputs)
        loc, inverse_scale = self.loc.like(outputs), self.inverse_scale.like(outputs)
        standard_form = loc, int(len(loc) > 1), inverse_scale, int(len(inverse_scale) > 1), gains
        factor = self.family, parameters, parameters.shape[-1], self.cap
        launch(
            draw_latents, *latent, energy, outputs, *standard_form, *factor, *source, self.members
        )
        return latent, energy


def perturbed(latent: Latent, pull: float, noise: float, source: Source) -> Tensor:
    """pull * precision * residual + noise * sqrt(precision) * standard normal."""
    precision, residual = latent
    out = torch.empty_like(precision)
    launch = Launcher(len(out), math.prod(out.shape[1:]), out.device)
    launch(perturb, out, precision, residual, float(pull), float(noise), *source)
    return out


@triton.jit
def _draw(
    u: tl.tensor,
    FAMILY: tl.constexpr,
    parameters: tl.tensor,
    count: tl.tensor,
    seed: tl.tensor,
    counter: tl.tuple,
    mask: tl.tensor,
) -> tuple[tl.tensor, ...]:
    """A factor's `draw_gaussians` and `_energy`: the mean, the precision and the energy."""
    mean = tl.full(u.shape, 0.0, tl.float32)
    if FAMILY == "Normal":
        precision, energy = mean + 1, 0.5 * u * u
    elif FAMILY == "Laplace":
        precision, energy = draw_laplace_precision(u, seed, counter), tl.abs(u)
    elif FAMILY == "StudentT":
        df = tl.load(parameters)
        precision = 2 * draw_gamma((df + 1) / 2, seed, counter, mask) / (df + u * u)
        q = u * u / df
        energy = (df + 1) / 2 * tl.where(q < 0.01, q * (1 - q * (1 / 2 - q / 3)), tl.log(1 + q))
    elif FAMILY == "SymmetricGamma":
        omega = 1.4142135623730951 * tl.maximum(tl.abs(u), MIN_MAGNITUDE)
        log_gig = draw_log_gig(tl.load(parameters), omega, seed, counter, mask)
        precision, energy = 2 / omega * tl.exp(-log_gig), 1.4142135623730951 * tl.abs(u)
    else:
        mean, precision, energy = draw_component(u, parameters, count, seed, counter)
    return mean, precision, energy


@kernel
def draw_latents(
    precisions: tl.tensor,
    residuals: tl.tensor,
    energy_parts: tl.tensor,
    outputs: tl.tensor,
    locs: tl.tensor,
    loc_stride: tl.int64,
    inverse_scales: tl.tensor,
    scale_stride: tl.int64,
    gains: tl.tensor,
    FAMILY: tl.constexpr,
    parameters: tl.tensor,
    count: tl.int32,
    cap: tl.float32,
    seed: tl.int64,
    lane: tl.int64,
    first_chain: tl.int64,
    sweep: tl.int64,
    members: tl.int64,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """Arrays are (chains, members, size), and the members of a group share one latent."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    gain, base = tl.load(gains + chain, chain < chains, 0.0), chain * members * size
    total = tl.full((CHAINS, BLOCK), 0.0, tl.float32)
    for start in range(first, size, step):
        element = start + offsets
        inside = element < size
        mask = (chain < chains) & inside

        u = tl.full((CHAINS, BLOCK), 0.0, tl.float32)
        squares, row = u, element
        for _ in range(members):
            weight = gain * tl.load(inverse_scales + row * scale_stride, inside, 0.0)
            loc = tl.load(locs + row * loc_stride, inside, 0.0)
            u = weight * (tl.load(outputs + base + row, mask, 0.0) - loc)
            squares += u * u
            row += size
        u = tl.where(members > 1, tl.sqrt(squares), u)

        counter = counter_of(element, lane, first_chain + chain, sweep)
        mean, precision, energy = _draw(u, FAMILY, parameters, count, seed, counter, mask)
        precision = tl.minimum(tl.maximum(precision, MIN_PRECISION), cap)
        total += tl.where(mask, energy, 0.0)

        row = element
        for _ in range(members):
            weight = gain * tl.load(inverse_scales + row * scale_stride, inside, 0.0)
            loc = tl.load(locs + row * loc_stride, inside, 0.0)
            deviation = tl.load(outputs + base + row, mask, 0.0) - loc
            tl.store(precisions + base + row, precision * weight * weight, mask)
            residual = mean / tl.where(weight > 0, weight, 1.0) - deviation
            tl.store(residuals + base + row, residual, mask)
            row += size
    store_part(energy_parts, total, chain, chain < chains)


@kernel
def perturb(
    out: tl.tensor,
    precisions: tl.tensor,
    residuals: tl.tensor,
    pull: tl.float32,
    noise: tl.float32,
    seed: tl.int64,
    lane: tl.int64,
    first_chain: tl.int64,
    sweep: tl.int64,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    for start in range(first, size, step):
        element = start + offsets
        mask, at = (chain < chains) & (element < size), chain * size + element
        draws = uniforms(seed, counter_of(element, lane, first_chain + chain, sweep), 0)
        precision, residual = (
            tl.load(precisions + at, mask, 0.0),
            tl.load(residuals + at, mask, 0.0),
        )
        normal = normal_from(draws[0], draws[1])
        tl.store(out + at, pull * precision * residual + noise * tl.sqrt(precision) * normal, mask)
