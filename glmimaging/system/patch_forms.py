"""A patch mixture's quadratic forms as sums over products of two coefficients.

Flipping a patch only changes the signs of its coefficients, and so of their products, which fall
into four *classes* by the flips that change them. If the components come as four mirror images of
each, one sum for each class gives all four forms, at a quarter of the work.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from glmimaging.operators.patches import mirror_signs

FLIPS = 4
# The sign of each class (column) under each flip (row).
CLASS_SIGNS = np.array([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])


class Products(NamedTuple):
    """The pairs of coefficients within one plane, sorted by class."""

    first: np.ndarray
    second: np.ndarray
    starts: np.ndarray  # of each class, and the end of the last

    def exponents(self, precisions: np.ndarray) -> np.ndarray:
        """What each product adds to ``-t @ precision @ t / 2``, for each of `precisions`."""
        return precisions[:, self.first, self.second] * np.where(
            self.first == self.second, -0.5, -1
        )


def classes_of(size: int) -> np.ndarray:
    """Of each coefficient."""
    is_odd = mirror_signs(size) < 0
    return np.asarray(is_odd[1] + 2 * is_odd[2])


@cache
def products_of(size: int, depth: int) -> Products:
    kinds, planes = np.tile(classes_of(size), depth), np.repeat(np.arange(depth), size**2 - 1)
    first, second = np.nonzero(np.triu(planes[:, None] == planes))
    classes = kinds[first] ^ kinds[second]
    order = np.argsort(classes, kind="stable")
    return Products(first[order], second[order], np.searchsorted(classes[order], range(FLIPS + 1)))


def with_mirror_images(precisions: np.ndarray, size: int) -> np.ndarray:
    """All of `precisions` as they are, then all under each of the three flips."""
    signs = np.tile(mirror_signs(size), precisions.shape[-1] // (size**2 - 1))
    flipped = precisions * signs[:, None, :, None] * signs[:, None, None, :]
    return flipped.reshape(-1, *precisions.shape[1:])


def is_mirrored(precisions: np.ndarray, size: int) -> bool:
    originals = precisions[: len(precisions) // FLIPS]
    return np.array_equal(precisions, with_mirror_images(originals, size))


def plane_blocks(precisions: np.ndarray, depth: int) -> np.ndarray:
    """The blocks on the diagonal, in the shape (components, depth, rows, rows)."""
    rows = precisions.shape[-1] // depth
    return np.einsum("kpipj->kpij", precisions.reshape(-1, depth, rows, depth, rows))


def joined_blocks(blocks: np.ndarray) -> np.ndarray:
    """The inverse of `plane_blocks`."""
    count, depth, rows, _ = blocks.shape
    return np.einsum("kpij,pq->kpiqj", blocks, np.eye(depth)).reshape(count, depth * rows, -1)
