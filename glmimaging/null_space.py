"""Directions in which a model is flat, and how to sample it all the same."""

import math
from collections.abc import Sequence

import numpy as np

from glmimaging.arrays import Array, Constant
from glmimaging.factors import Normal
from glmimaging.model import Term
from glmimaging.operators import Mask, Operator

MAX_DENSE_COLUMNS = 2500
# Relative to the response to a random direction, and above single-precision rounding.
FLAT_RESPONSE = 1e-6
# Among all directions of a badly scaled matrix some are weak, and only rounding counts as flat.
FLAT_IN_FULL_SEARCH = 1e-11


def find_null_space(terms: Sequence[Term]) -> np.ndarray:
    """An orthonormal basis, of shape ``(k, *shape)``, of the directions that no term sees."""
    shape = terms[0].operator.in_shape
    declared = [term._operator.null_space() for term in terms if np.all(term._inverse_scale)]
    known = [basis for basis in declared if basis is not None]
    basis = min(known, key=len) if known else _candidates(terms)
    if len(basis) == 0:
        return basis

    probe = np.random.default_rng(0).standard_normal((1, *shape), np.float32).astype(np.float64)
    probe /= math.sqrt(probe.size)
    flat = FLAT_IN_FULL_SEARCH if len(basis) == probe.size else FLAT_RESPONSE
    for term in terms:
        seen = term._inverse_scale != 0
        response = (term._operator.apply(basis) * seen).reshape(len(basis), -1)
        typical = np.linalg.norm(term._operator.apply(probe) * seen)
        basis = np.tensordot(_flat_combinations(response, flat * typical), basis, 1)
        if len(basis) == 0:
            break
    return basis


def _flat_combinations(response: np.ndarray, threshold: float) -> np.ndarray:
    """Orthonormal combinations of the rows of `response` that vanish."""
    if len(response) == 1:
        return np.ones((int(np.linalg.norm(response) <= threshold), 1))
    _, values, vectors = np.linalg.svd(np.linalg.qr(response.T, mode="r"))
    return vectors[np.count_nonzero(values > threshold) :]


def _candidates(terms: Sequence[Term]) -> np.ndarray:
    """A space to search when no operator declares its null space.

    Small models are searched in full. In large ones only the constant on each connected part of
    a sparse model is found, which is the whole null space of differences on a graph.
    """
    shape = terms[0].operator.in_shape
    size = math.prod(shape)
    if size <= MAX_DENSE_COLUMNS:
        return np.eye(size).reshape(size, *shape)

    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    blocks = [term._operator._to_sparse() for term in terms]
    if any(block is None for block in blocks):
        return np.full((1, *shape), size**-0.5)
    matrix = sparse.vstack(blocks, "csr")
    matrix.eliminate_zeros()
    pattern = sparse.block_array([[None, matrix.T], [matrix, None]])
    labels = connected_components(pattern, directed=False)[1]
    anchored_rows = np.abs(matrix.sum(axis=1)) > FLAT_RESPONSE * abs(matrix).sum(axis=1)
    floating = np.setdiff1d(labels[:size], labels[size:][anchored_rows])
    if floating.size * size > 10**9:
        raise ValueError(
            f"the model falls into {floating.size} parts that no term anchors; add a term that "
            "sees each part's mean, or sample the parts one at a time"
        )
    parts = labels[:size] == floating[:, None]
    return (parts / np.sqrt(parts.sum(axis=1, keepdims=True))).reshape(-1, *shape)


def tie_breaking_term(terms: Sequence[Term], basis: np.ndarray) -> Term:
    """A term that makes the model proper and leaves the distribution of K x as it is.

    Any rows that are independent on the null space will do. Pinning single entries keeps the
    precision matrix sparse, where the paper's row of ones would fill it.
    """
    from scipy.linalg import qr

    vectors = basis.reshape(len(basis), -1)
    pinned = np.zeros(vectors.shape[1], bool)
    pinned[qr(vectors, mode="r", pivoting=True)[1][: len(basis)]] = True
    stiffness = sum(
        term._operator._preconditioner_diagonal(
            np.broadcast_to(term._inverse_scale**2, (1, *term._operator.out_shape)).copy()
        ).mean()
        for term in terms
    )
    if stiffness == 0:
        raise ValueError("the model is flat in every direction: all its operators are zero")
    return Term(Mask(pinned.reshape(basis.shape[1:])), Normal(stiffness**-0.5))


class ComplementProjection(Operator):
    """The orthogonal projection that removes the span of an orthonormal basis."""

    def __init__(self, basis: np.ndarray) -> None:
        super().__init__(basis.shape[1:], basis.shape[1:])
        self._vectors = Constant(basis.reshape(len(basis), -1))

    def apply(self, x: Array) -> Array:
        rows, vectors = x.reshape(x.shape[0], -1), self._vectors.like(x)
        return (rows - (rows @ vectors.T) @ vectors).reshape(x.shape)

    def apply_adjoint(self, y: Array) -> Array:
        return self.apply(y)
