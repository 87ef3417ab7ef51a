"""The components of a mixture on patches, and the links that they give.

A component's quadratic form is a sum over products of two coefficients, so the forms of all
components are one matrix product.
"""

import numpy as np
import torch
import triton.language as tl
from torch import Tensor

from glmimaging.factors.multivariate import tables_of
from glmimaging.operators.patches import cosine_basis
from glmimaging.system.patch_forms import plane_blocks, products_of
from glmimaging.system.patch_stencil import plane_scales
from glmimaging.system.stream import LATENTS
from glmimaging.system.terms import FrozenTerm
from glmimaging.triton.latents import Given
from glmimaging.triton.launch import Launcher, kernel, my_share, new, store_part, upload
from glmimaging.triton.operators import Windowed
from glmimaging.triton.random import counter_of, source_of, uniforms
from glmimaging.triton.tables import Axis, each_kind
from glmimaging.triton.windows import Line, Windows

PAIRS, COMPONENTS = tl.constexpr(16), tl.constexpr(64)  # that a kernel takes at a time
PATCHES_ON_GPU = 64  # in a block
# Of the mass so far. Rounding could otherwise pick a component that is all but impossible.
LEAST_SHARE = tl.constexpr(1e-7)


class PatchLatents:
    """For one term, whose number is `index`."""

    is_recordable = True

    def __init__(self, term: FrozenTerm, index: int, device: torch.device) -> None:
        operator, mixture, scales = term.operator, tables_of(term.factor), plane_scales(term)
        self._index, self._device, size = index, device, operator.size
        sides = zip(operator.in_shape[-2:], operator.sources, strict=True)
        self.lines = [Line(*each, size, operator.dilation, operator.boundary) for each in sides]

        # The coefficients have the axes (joined planes, cosines, separate planes, rows, columns).
        basis = cosine_basis(size).reshape(-1, size, size)
        joined, separate = (Axis(*[np.arange(count)[:, None]] * 2) for count in scales.shape)
        axes = [joined, each_kind(len(basis)), separate, *(line.taps for line in self.lines)]
        of_places = len(scales), 1, scales.shape[1], *operator.in_shape[-2:]
        values = scales[:, None, :, None, None] * basis[:, None]
        (self._transform,) = Windowed(axes, of_places, values, device).forward

        products, heights = products_of(size, operator.depth), mixture.heights.value
        spare = (0, -len(products.first) % PAIRS.value), (0, -len(heights) % COMPONENTS.value)
        exponents = np.pad(products.exponents(mixture.precisions).T, spare)
        pairs = np.pad(np.stack(products[:2], axis=1), (spare[0], (0, 0)))
        heights = np.pad(heights, spare[1], constant_values=-1e38)
        floats = (upload(each.astype(np.float32), device) for each in (exponents, heights))
        self._forms = upload(pairs, device), *floats, *exponents.shape, mixture.dimension

        blocks = plane_blocks(mixture.precisions, operator.depth)
        matrices = cosine_basis(size).T @ blocks @ cosine_basis(size)
        block, plane = np.indices(scales.shape).reshape(2, -1, 1)
        matrices = matrices.reshape(*blocks.shape[:2], *[size] * 4)
        self.windows = Windows(Axis(plane, block), self.lines, matrices, device)
        self._squares = upload(np.square(scales).ravel().astype(np.float32), device)
        self.values_held = self._transform.size + self.windows.count

    def new_room(self, chains: int) -> tuple:
        count, device = self.windows.count, self._device
        components = torch.empty(chains, count, dtype=torch.int32, device=device)
        coefficients = new(device, chains, self._transform.size)
        return coefficients, components, self._launcher(chains).new_parts()

    def draw(self, room: tuple, x: Tensor, given: Given, weights: Tensor, slot: int) -> Tensor:
        """Write the slots of `weights` from `slot` on, and return the parts of the energy."""
        coefficients, components, energy = room
        self._transform(coefficients, x)
        gain = given.gains, given.gains.shape[1], self._index
        source = source_of(given.stream, given.clock, self._index, LATENTS)
        arguments = components, energy, coefficients, *gain, *self._forms, *source
        self._launcher(len(x))(draw_patch_components, *arguments)
        squares = given.gains[:, self._index, None].square() * self._squares
        self.windows.assemble(weights, slot, squares, components)
        return energy

    def _launcher(self, chains: int) -> Launcher:
        count, depth = self.windows.count, COMPONENTS.value
        least = max(count, 16)  # `tl.dot` takes no fewer rows
        return Launcher(chains, count, self._device, PATCHES_ON_GPU, depth, at_once=least)


@kernel
def draw_patch_components(
    components: tl.tensor,
    energy_parts: tl.tensor,
    coefficients: tl.tensor,
    gains: tl.tensor,
    terms: tl.int64,
    term: tl.int64,
    pairs: tl.tensor,
    exponents: tl.tensor,
    heights: tl.tensor,
    n_pairs: tl.int32,
    count: tl.int32,
    length: tl.int64,
    seed: tl.int64,
    lane: tl.int64,
    clock: tl.tensor,
    chains: tl.int64,
    size: tl.int64,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
) -> None:
    """One pass: each lot of components takes over the choice with its share of the mass so far."""
    chain, offsets, first, step = my_share(CHAINS, BLOCK)
    gain = tl.load(gains + chain * terms + term, chain < chains, 0.0)[:, :, None]
    lot, pair = tl.arange(0, COMPONENTS), tl.arange(0, PAIRS)
    energy = tl.full((CHAINS, BLOCK), 0.0, tl.float32)
    for start in range(first, size, step):
        patch = start + offsets
        mask = (chain < chains) & (patch < size)
        rows = coefficients + tl.reshape(chain * length * size + patch, (CHAINS * BLOCK, 1))
        is_real = tl.reshape(mask, (CHAINS * BLOCK, 1))
        counter = counter_of(patch, lane, chain, clock)
        top = tl.full((CHAINS, BLOCK), -3e38, tl.float32)
        total = tl.full((CHAINS, BLOCK), 0.0, tl.float32)  # of the masses, over exp(top)
        chosen = tl.full((CHAINS, BLOCK), 0, tl.int32)
        for k in range(0, count, COMPONENTS):
            forms = tl.full((CHAINS * BLOCK, COMPONENTS), 0.0, tl.float32)
            for p in range(0, n_pairs, PAIRS):
                both = pairs + 2 * (p + pair[None, :])
                products = tl.load(rows + size * tl.load(both), is_real, 0.0)
                products *= tl.load(rows + size * tl.load(both + 1), is_real, 0.0)
                piece = tl.load(exponents + (p + pair[:, None]) * count + k + lot[None, :])
                forms += tl.dot(products, piece, input_precision="ieee")
            number = k + lot[None, None, :]
            logs = gain * gain * tl.reshape(forms, (CHAINS, BLOCK, COMPONENTS))
            logs += tl.load(heights + number)
            higher = tl.maximum(top, tl.max(logs, axis=2))
            masses = tl.exp(logs - higher[:, :, None])
            mass = tl.sum(masses, axis=2)
            total, top = total * tl.exp(top - higher) + mass, higher

            threshold = total * uniforms(seed, counter, k // COMPONENTS)[0]
            is_possible = masses > mass[:, :, None] * LEAST_SHARE
            is_reached = tl.cumsum(masses, axis=2) - masses <= threshold[:, :, None]
            last = tl.max(tl.where(is_possible & is_reached, number, 0), axis=2)
            earliest = tl.min(tl.where(is_possible, number, count), axis=2)
            chosen = tl.where(threshold < mass, tl.maximum(last, earliest), chosen)
        tl.store(components + chain * size + patch, chosen, mask)
        energy -= tl.where(mask, top + tl.log(total), 0.0)
    store_part(energy_parts, energy, chain, chain < chains)
