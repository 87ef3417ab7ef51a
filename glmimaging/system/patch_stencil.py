"""The precision matrix of mixtures on patches given their components: the plain code.

Each place of the padded image gets a weight for every place that shares a patch with it. A matrix
that ignores a constant is the sum of those weights times the differences.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging._base.arrays import Array, Constant, namespace, per_chain
from glmimaging.factors.multivariate import tables_of
from glmimaging.operators.patches import Patches, cosine_basis, taps_of
from glmimaging.system.patch_forms import joined_blocks, plane_blocks
from glmimaging.system.terms import Coupling, FrozenTerm


def is_patch_prior(terms: Sequence[FrozenTerm]) -> bool:
    """Whether each is a centred mixture on patches, with one scale to a plane and no edge between
    two planes."""

    def suits(term: FrozenTerm) -> bool:
        if term.coupling is not Coupling.PATCHES or not term.is_joint or term.loc.any():
            return False
        mixture = tables_of(term.factor)
        apart = joined_blocks(plane_blocks(mixture.precisions, term.operator.depth))
        scales = term.inverse_scale
        is_even = scales.shape[-2:] in ((), (1,), (1, 1)) and _by_row(term).shape[0] == 1
        return (
            term.factor.is_scale_mixture and is_even and np.array_equal(apart, mixture.precisions)
        )

    return bool(terms) and all(map(suits, terms))


def _by_row(term: FrozenTerm) -> np.ndarray:
    return term.inverse_scale[(None,) * (len(term.operator.out_shape) - term.inverse_scale.ndim)]


def plane_scales(term: FrozenTerm) -> np.ndarray:
    """The inverse scales in the shape (joined planes, separate planes)."""
    shape = term.operator.depth, *term.operator.out_shape[1:-2]
    return np.broadcast_to(_by_row(term)[..., 0, 0], shape).reshape(shape[0], -1)


class PatchStencil:
    def __init__(self, term: FrozenTerm) -> None:
        self._operator: Patches = term.operator
        size, (rows, columns) = self._operator.size, self._operator.sources
        blocks = plane_blocks(tables_of(term.factor).precisions, self._operator.depth)
        matrices = cosine_basis(size).T @ blocks @ cosine_basis(size)
        self._table = Constant(
            matrices.transpose(2, 1, 0, 3).reshape(size**2, -1, len(blocks), size, size)
        )
        self._squares = Constant(plane_scales(term)[..., None, None] ** 2)
        steps = self._operator.dilation * np.arange(1 - size, size)
        # Steps that leave the padded image have no weight, so they may land anywhere.
        down, across = (
            s.take(np.arange(len(s))[:, None] + steps, mode="clip") for s in (rows, columns)
        )
        width = self._operator.in_shape[-1]
        self._others = down[:, None, :, None] * width + across[:, None]
        self._own = (rows[:, None] * width + columns)[..., None, None]
        self._is_apart = Constant(self._others != self._own)
        self._indices: dict[Any, tuple[Array, Array]] = {}

    def weights(self, components: Array, squares: Array) -> Array:
        """`components` has a chain to each row, and `squares` the square of each chain's gain."""
        operator, xp, table = self._operator, namespace(squares), self._table.like(squares)
        size, (height, width) = operator.size, operator.in_shape[-2:]
        components = components.reshape(len(squares), -1, height, width)
        shape = (operator.depth, *components.shape[:2], *self._others.shape)
        weights = xp.zeros(shape, dtype=squares.dtype, device=squares.device)
        for tap, (row, column) in enumerate(taps_of(size).tolist()):
            top, left = operator.dilation * row, operator.dilation * column
            places = slice(top, top + height), slice(left, left + width)
            steps = (slice(size - 1 - at, 2 * size - 1 - at) for at in (row, column))
            weights[..., *places, *steps] += table[tap][:, components]
        weights = weights.swapaxes(0, 1)
        scales = self._squares.like(squares)[..., None, None] * per_chain(squares, weights)
        return weights * scales * self._is_apart.like(squares)

    def multiply(self, x: Array, weights: Array) -> Array:
        xp = namespace(x)
        if x.device not in self._indices:
            found = (xp.asarray(each, device=x.device) for each in (self._others, self._own))
            self._indices[x.device] = tuple(found)
        others, own = self._indices[x.device]
        planes = x.reshape(*weights.shape[:3], -1)
        differences = planes[..., others] - planes[..., own]
        return self._operator.folded(xp.sum(weights * differences, axis=(-2, -1)))

    def diagonal(self, weights: Array) -> Array:
        return -self._operator.folded(namespace(weights).sum(weights, axis=(-2, -1)))
