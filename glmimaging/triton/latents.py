"""The kernel that draws the latents, and the one that perturbs them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from glmimaging import factors
from glmimaging._base.arrays import to_numpy
from glmimaging.factors import base, symmetric_gamma
from glmimaging.factors.mixture import standard_components
from glmimaging.pytorch.random import TorchRandom
from glmimaging.system.backend import Latent
from glmimaging.system.stream import LATENTS, Stream
from glmimaging.system.terms import FrozenTerm
from glmimaging.triton.categorical import draw_component
from glmimaging.triton.gamma import draw_gamma
from glmimaging.triton.gig import draw_laplace_precision, draw_log_gig
from glmimaging.triton.launch import Launcher, kernel, my_share, new, store_part, upload
from glmimaging.triton.random import (
    LANE_OF_TERM,
    Source,
    counter_of,
    normal_from,
    source_of,
    uniforms,
)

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
NO_COMPONENT = np.array([[-1e38], [0.0], [1.0]])  # which fills up the shorter mixtures


class Given(NamedTuple):
    """What a draw of latents depends on besides x."""

    stream: Stream
    clock: Tensor
    gains: Tensor  # (chains, all terms of the model)


class Drawn(NamedTuple):
    """The first two are those of `Latent`, with the terms one after another."""

    precision: Tensor
    residual: Tensor
    energy: Tensor  # (chains, parts)


def total_energy(parts: list[Tensor]) -> Tensor:
    return torch.cat(parts, dim=1).sum(dim=1, dtype=torch.float64)


class PlainSampler:
    """Draws the latents of the terms from number `first` on, whatever their factors."""

    is_recordable = False

    def __init__(self, terms: Sequence[FrozenTerm], first: int, device: torch.device) -> None:
        self.terms, self.first, self.device = terms, first, device
        self.shapes = [term.operator.out_shape for term in terms]

    def new_room(self, chains: int) -> Drawn:
        shape = chains, sum(shape[0] for shape in self.shapes), *self.shapes[0][1:]
        return Drawn(new(self.device, *shape), new(self.device, *shape), self._new_parts(chains))

    def _new_parts(self, chains: int) -> Tensor:
        return new(self.device, chains, len(self.terms))

    def draw(self, drawn: Drawn, outputs: Tensor, given: Given) -> None:
        """Fill `drawn`, given K x."""
        gains, lengths = to_numpy(given.gains), [shape[0] for shape in self.shapes]
        arrays = outputs.reshape(drawn.precision.shape), *drawn[:2]
        rows, precisions, residuals = (each.split(lengths, dim=1) for each in arrays)
        for k, term in enumerate(self.terms):
            random = TorchRandom(given.stream.seed_sequence(LATENTS, self.first + k), self.device)
            cap, gain = term.precision_cap(np.float32), gains[:, self.first + k]
            precision, residual, energy = term.draw_latents(rows[k], gain, cap, random)
            precisions[k].copy_(precision)
            residuals[k].copy_(residual)
            drawn.energy[:, k].copy_(torch.tensor(energy))


class KernelSampler(PlainSampler):
    """In one launch, for terms of one shape whose factors are of one family in `PARAMETERS`."""

    is_recordable = True

    def __init__(self, terms: Sequence[FrozenTerm], first: int, device: torch.device) -> None:
        super().__init__(terms, first, device)
        family: Any = terms[0].of_factor.family
        self.members, cap = terms[0].members, min(t.precision_cap(np.float32) for t in terms)
        self.size = math.prod(self.shapes[0]) // self.members
        tables = [np.atleast_2d(PARAMETERS[family](term.factor)) for term in terms]
        count = max(table.shape[1] for table in tables)
        padded = [
            np.hstack([t, NO_COMPONENT[: len(t)].repeat(count - t.shape[1], 1)]) for t in tables
        ]
        parameters = upload(np.array(padded, np.float32), device)
        self._factors = family.__name__, parameters, padded[0].size, count, cap
        self._standard_form = (
            *self._by_row([term.loc for term in terms]),
            *self._by_row([term.inverse_scale for term in terms]),
        )

    def _by_row(self, arrays: list[np.ndarray]) -> tuple[Tensor, int, int]:
        """With their strides from term to term and from row to row."""
        is_even = all(array.size == 1 for array in arrays)
        rows = [np.ravel(a if is_even else np.broadcast_to(a, self.shapes[0])) for a in arrays]
        return upload(np.array(rows, np.float32), self.device), rows[0].size, int(not is_even)

    def _new_parts(self, chains: int) -> Tensor:
        return Launcher(chains, self.size, self.device).new_parts()

    def draw(self, drawn: Drawn, outputs: Tensor, given: Given) -> None:
        terms = given.gains, given.gains.shape[1], self.first, len(self.terms), self.members
        source = source_of(given.stream, given.clock, self.first, LATENTS)
        launch = Launcher(len(outputs), self.size, self.device)
        launch(draw_latents, *drawn, outputs, *self._standard_form, *terms, *self._factors, *source)


def latent_sampler(terms: Sequence[FrozenTerm], first: int, device: torch.device) -> PlainSampler:
    kinds = {(term.of_factor.family, term.operator.out_shape, term.members) for term in terms}
    has_kernel = len(kinds) == 1 and terms[0].of_factor.family in PARAMETERS
    return (KernelSampler if has_kernel else PlainSampler)(terms, first, device)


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
    locs_of_term: tl.int64,
    loc_stride: tl.int64,
    inverse_scales: tl.tensor,
    scales_of_term: tl.int64,
    scale_stride: tl.int64,
    gains: tl.tensor,
    all_terms: tl.int64,
    first_term: tl.int64,
    terms: tl.int32,
    members: tl.int64,
    FAMILY: tl.constexpr,
    parameters: tl.tensor,
    parameters_of_term: tl.int64,
    count: tl.int32,
    cap: tl.float32,
    seed: tl.int64,
    lane: tl.int64,
    clock: tl.tensor,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """Arrays are (chains, terms, members, size), and the members of a group share one latent."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    total = tl.full((CHAINS, BLOCK), 0.0, tl.float32)
    for term in range(terms):
        gain = tl.load(gains + chain * all_terms + first_term + term, chain < chains, 0.0)
        base, own = (chain * terms + term) * members * size, parameters + term * parameters_of_term
        own_locs, own_scales = locs + term * locs_of_term, inverse_scales + term * scales_of_term
        for start in range(first, size, step):
            element = start + offsets
            inside = element < size
            mask = (chain < chains) & inside

            u = tl.full((CHAINS, BLOCK), 0.0, tl.float32)
            squares, row = u, element
            for _ in range(members):
                weight = gain * tl.load(own_scales + row * scale_stride, inside, 0.0)
                loc = tl.load(own_locs + row * loc_stride, inside, 0.0)
                u = weight * (tl.load(outputs + base + row, mask, 0.0) - loc)
                squares += u * u
                row += size
            u = tl.where(members > 1, tl.sqrt(squares), u)

            counter = counter_of(element, lane + term * LANE_OF_TERM, chain, clock)
            mean, precision, energy = _draw(u, FAMILY, own, count, seed, counter, mask)
            precision = tl.minimum(tl.maximum(precision, MIN_PRECISION), cap)
            total += tl.where(mask, energy, 0.0)

            row = element
            for _ in range(members):
                weight = gain * tl.load(own_scales + row * scale_stride, inside, 0.0)
                loc = tl.load(own_locs + row * loc_stride, inside, 0.0)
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
    clock: tl.tensor,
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
        draws = uniforms(seed, counter_of(element, lane, chain, clock), 0)
        precision, residual = (
            tl.load(precisions + at, mask, 0.0),
            tl.load(residuals + at, mask, 0.0),
        )
        normal = normal_from(draws[0], draws[1])
        tl.store(out + at, pull * precision * residual + noise * tl.sqrt(precision) * normal, mask)
