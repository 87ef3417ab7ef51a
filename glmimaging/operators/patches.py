"""Every square patch of an image, less its mean."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Constant, Shape, namespace
from glmimaging.operators.base import Operator
from glmimaging.operators.differences import Differences

BOUNDARIES = ("reflect", "circular")
MAX_SIZE, MAX_DILATION = 9, 16


class Patches(Operator):
    """The cosine coefficients, but for the constant one, of the patch around each pixel.

    The output's shape is ``(size**2 - 1, *shape)``. A patch takes every `dilation`-th pixel, so it
    lies within one of ``dilation**2`` interleaved images, and it is that image which is reflected
    or wrapped around at the border. With `joins_planes`, a patch spans the first axis of `shape`
    too: the output loses that axis, and its rows are those of each plane in turn.
    """

    _settled = ("size", "dilation", "boundary", "depth")

    def __init__(
        self,
        shape: Shape,
        size: int,
        *,
        dilation: int = 1,
        boundary: str = "reflect",
        joins_planes: bool = False,
    ) -> None:
        shape = validation.shape_tuple("shape", shape)
        self.size = validation.integer("size", size, 3, MAX_SIZE)
        if self.size % 2 == 0:  # two sides of the image would be in fewer patches than the others
            raise ValueError(f"size must be odd, got {size}")
        self.dilation = validation.integer("dilation", dilation, 1, MAX_DILATION)
        self.boundary = validation.one_of("boundary", boundary, BOUNDARIES)
        if len(shape) < 2 + joins_planes:
            raise ValueError(f"shape needs at least {2 + joins_planes} axes, got {shape}")
        self.depth = shape[0] if joins_planes else 1
        self.margin = self.size // 2 * self.dilation  # of padding before each axis
        # Along each axis, the pixel that stands at each place of the padded image.
        self.sources = [self._padded_line(length) for length in shape[-2:]]
        self._basis = Constant(cosine_basis(self.size))
        super().__init__(shape, (self.depth * (self.size**2 - 1), *shape[joins_planes:]))

    def _padded_line(self, length: int) -> np.ndarray:
        places = np.arange(length + (self.size - 1) * self.dilation) - self.margin
        if self.boundary == "circular":
            return places % length
        index, phase = np.divmod(places, self.dilation)
        count = np.maximum(1, -((phase - length) // self.dilation))
        index %= 2 * count
        mirrored = np.minimum(index, 2 * count - 1 - index) * self.dilation + phase
        return np.minimum(mirrored, length - 1)  # no patch has a phase beyond a short axis

    def apply(self, x: Array) -> Array:
        padded = x[..., self.sources[0], :][..., self.sources[1]]
        padded = padded.reshape(len(x) * self.depth, -1, *padded.shape[-2:])
        taps = namespace(x).stack([padded[region] for region in self._regions()], axis=1)
        rows = self._basis.like(x) @ taps.reshape(*taps.shape[:2], -1)
        return rows.reshape(len(x), *self.out_shape)

    def apply_adjoint(self, y: Array) -> Array:
        return self._add_up(self._basis.like(y).T @ self._by_plane(y))

    def _add_up(self, taps: Array) -> Array:
        """From values for each (chain and joined plane, tap, patch) to their sum at each pixel."""
        xp, extent = namespace(taps), self.in_shape[-2:]
        taps = taps.reshape(*taps.shape[:2], -1, *extent)
        shape = (len(taps), taps.shape[2], *map(len, self.sources))
        total = xp.zeros(shape, dtype=taps.dtype, device=taps.device)
        for tap, region in enumerate(self._regions()):
            total[region] += taps[:, tap]
        return self.folded(total)

    def folded(self, total: Array) -> Array:
        """The adjoint of padding, for a batch. It overwrites `total`."""
        for sources, length in zip(self.sources, self.in_shape[-2:], strict=True):
            for place in (*range(self.margin), *range(self.margin + length, len(sources))):
                total[..., self.margin + int(sources[place]), :] += total[..., place, :]
            total = total[..., self.margin : self.margin + length, :].swapaxes(-1, -2)
        return total.reshape(-1, *self.in_shape)

    def null_space(self) -> np.ndarray | None:
        if self.dilation > 1:
            return None
        axes = len(self.in_shape)
        return Differences(self.in_shape, axes=(axes - 2, axes - 1)).null_space()

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        return self._add_up(self._basis.like(weights).T ** 2 @ self._by_plane(weights))

    def _padding_rows(self) -> np.ndarray:
        return np.broadcast_to(False, self.out_shape)

    def _by_plane(self, y: Array) -> Array:
        return y.reshape(len(y) * self.depth, self.size**2 - 1, math.prod(self.out_shape[1:]))

    def _regions(self) -> Iterator[tuple[Any, ...]]:
        """For each tap, the part of the padded image that it meets."""
        height, width = self.in_shape[-2:]
        for row, column in self.dilation * taps_of(self.size):
            yield ..., slice(row, row + height), slice(column, column + width)


def taps_of(size: int) -> np.ndarray:
    """The row and column of each pixel of a patch, in reading order."""
    return np.array(list(np.ndindex(size, size)))


@cache
def cosine_basis(size: int) -> np.ndarray:
    """Orthonormal rows that span the flat patches of mean zero, in the order of the 2-D DCT."""
    lines = np.cos(np.pi * np.outer(np.arange(size), np.arange(size) + 0.5) / size)
    lines /= np.linalg.norm(lines, axis=1, keepdims=True)
    basis = np.kron(lines, lines)[1:]
    basis.flags.writeable = False
    return basis


def mirror_signs(size: int) -> np.ndarray:
    """What multiplies each coefficient of a patch that is left alone, or flipped from left to
    right, or from top to bottom, or both ways."""
    down, across = (-1.0) ** taps_of(size)[1:].T
    return np.stack([np.ones(len(down)), across, down, across * down])
