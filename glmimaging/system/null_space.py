"""Directions in which a model is flat, and how to sample it all the same."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging._base import products
from glmimaging._base.arrays import Array, Constant
from glmimaging.factors import Normal
from glmimaging.operators import FilterBank, Identity, Mask, Operator
from glmimaging.operators.base import MAX_BASIS_ELEMENTS
from glmimaging.operators.graph_edges import (
    are_ties,
    floating_parts,
    part_indicators,
)
from glmimaging.operators.per_channel import PerChannel
from glmimaging.operators.structure import family_of, operator_traits
from glmimaging.system.terms import Coupling, FrozenTerm, frozen_term

FEW_PARTS = 100
MAX_DENSE_COLUMNS = 2500
MAX_FACTORISED_ENTRIES = 10**6
# Relative to the response to a random direction, and above single-precision rounding.
FLAT_RESPONSE = 1e-6
# Among all directions of a badly scaled matrix some are weak, and only rounding counts as flat.
FLAT_IN_SEARCH = 1e-12


def find_null_space(terms: Sequence[FrozenTerm]) -> np.ndarray:
    """An orthonormal basis, of shape ``(k, *shape)``, of the directions that no term sees.

    It is complete if an operator declares its null space, or if the model is a graph, is small, or
    is a matrix that is cheap to factorise. Otherwise only the constant direction is tried.
    """
    if _sees_every_channel(terms):
        return np.empty((0, *terms[0].operator.in_shape))
    whole = [term.operator for term in terms if np.all(term.inverse_scale)]
    known = []
    for operator in sorted(
        _with_banks_joined(whole), key=lambda op: not operator_traits(op).is_orthogonal
    ):
        if (declared := operator.null_space()) is not None:
            if len(declared) == 0:
                return declared
            known.append(declared)
    if known:
        return _flat_within(min(known, key=len), terms, FLAT_RESPONSE)

    shape = terms[0].operator.in_shape
    size = math.prod(shape)
    basis = _search(terms).reshape(-1, size)
    # Filters and matrices that were rounded when saved still mean to ignore a constant.
    constant = _flat_within(np.full((1, *shape), size**-0.5), terms, FLAT_RESPONSE)
    missed = constant.reshape(-1, size) - constant.reshape(-1, size) @ basis.T @ basis
    if (length := np.linalg.norm(missed)) > 0.5:
        basis = np.concatenate([basis, missed / length])
    if size - len(basis) > (rows := sum(int(term.live_rows.sum()) for term in terms)):
        raise ValueError(
            f"the model has {rows} factors on {size} variables, so it is flat in directions that "
            "could not be found; add a term that sees them, or define the operator's null_space"
        )
    return basis.reshape(-1, *shape)


def _sees_every_channel(terms: Sequence[FrozenTerm]) -> bool:
    """A quick proof that an image's posterior is proper, however many channels it has.

    Differences leave one constant free in each channel, and the data keeps the channels apart.
    """
    data, prior, shape = terms[0], terms[-1], terms[0].operator.in_shape
    is_apart = isinstance(data.operator, PerChannel) and data.operator.mixing is None
    if not ((is_apart or family_of(data.operator) is Identity) and np.all(prior.inverse_scale)):
        return False
    if prior.coupling is not Coupling.DIFFERENCES or len(shape) < 2:
        return False
    if set(prior.operator.axes) != set(range(1, len(shape))):
        return False
    response = _response(data, np.ones((1, *shape))).reshape(shape[0], -1)
    least = FLAT_RESPONSE * _typical_response(data) * math.sqrt(math.prod(shape[1:]))
    return bool(np.linalg.norm(response, axis=1).min() > least)


def _with_banks_joined(operators: list[Operator]) -> list[Operator]:
    """Filters that each have a term of their own know their null space only together."""
    banks: dict[tuple[Any, ...], list[np.ndarray]] = {}
    for bank in operators:
        if isinstance(bank, FilterBank) and family_of(bank):
            key = bank.in_shape, bank.boundary, bank.filters.shape[1:]
            banks.setdefault(key, []).append(bank.filters)
    return [operator for operator in operators if family_of(operator) is not FilterBank] + [
        FilterBank(np.concatenate(filters), shape, boundary=boundary)
        for (shape, boundary, _), filters in banks.items()
    ]


def _search(terms: Sequence[FrozenTerm]) -> np.ndarray:
    from scipy import sparse

    shape = terms[0].operator.in_shape
    size = math.prod(shape)
    flat = FLAT_RESPONSE if any(term.of_operator.is_rounded for term in terms) else FLAT_IN_SEARCH
    taps = sum(t.operator.filters.size for t in terms if t.coupling is Coupling.FILTERS)
    blocks = [term.live_matrix() for term in terms if taps * size <= MAX_FACTORISED_ENTRIES]
    blocks = [block for block in blocks if block is not None]
    matrix = sparse.vstack(blocks, "csr") if blocks else sparse.csr_array((0, size))
    matrix = matrix[np.diff(matrix.indptr) > 0]
    parts = floating_parts(matrix)
    n_parts, is_whole_model = int(parts.max()) + 1, len(blocks) == len(terms)

    if n_parts <= FEW_PARTS or (is_whole_model and are_ties(matrix).all()):
        _require_room(n_parts, size)
        candidates = part_indicators(parts)
    elif matrix.nnz > size**2 / 10 or (size <= MAX_DENSE_COLUMNS and not is_whole_model):
        candidates = _weak_directions(terms)
    elif is_whole_model and matrix.nnz <= MAX_FACTORISED_ENTRIES:
        return _inverse_iteration(matrix, flat)
    else:
        candidates = np.empty((0, size))
    return _flat_within(candidates.reshape(-1, *shape), terms, flat)


def _flat_within(basis: np.ndarray, terms: Sequence[FrozenTerm], flat: float) -> np.ndarray:
    """The part of the span of an orthonormal basis to which no term responds."""
    for term in terms:
        if len(basis) == 0:
            break
        response = _response(term, basis)
        if products.length(response) > (threshold := flat * _typical_response(term)):
            basis = np.tensordot(_flat_combinations(response, threshold), basis, 1)
    return basis


def _response(term: FrozenTerm, batch: np.ndarray) -> np.ndarray:
    return (term.operator.apply(batch) * (term.inverse_scale != 0)).reshape(len(batch), -1)


def _typical_response(term: FrozenTerm) -> float:
    """The length of K x for a random x of unit length."""
    probe = np.random.default_rng(0).standard_normal((1, *term.operator.in_shape))
    return products.length(_response(term, probe)) / products.length(probe)


def _flat_combinations(response: np.ndarray, threshold: float) -> np.ndarray:
    """Orthonormal combinations of the rows of `response` that vanish."""
    _, values, vectors = np.linalg.svd(np.linalg.qr(response.T, mode="r"))
    return vectors[np.count_nonzero(values > threshold) :]


def _weak_directions(terms: Sequence[FrozenTerm]) -> np.ndarray:
    """A space that holds the null space. K^T K is quick to decompose but too coarse for more."""
    from scipy.linalg import eigh

    shape = terms[0].operator.in_shape
    size = math.prod(shape)
    identity, gram = np.eye(size).reshape(size, *shape), np.zeros((size, size))
    for term in terms:
        weights = term.live_rows[None] / (_typical_response(term) ** 2 or 1.0)
        gram += term.operator.apply_gram(identity, weights).reshape(size, size)
    limit = 1e-5 * np.linalg.norm(gram, np.inf)
    return eigh(gram, subset_by_value=(-np.inf, limit))[1].T


def _inverse_iteration(matrix: Any, flat: float) -> np.ndarray:
    """The null space of a large sparse matrix."""
    from scipy import sparse
    from scipy.sparse.linalg import norm, splu

    rows, size = matrix.shape
    matrix = sparse.diags_array(1 / norm(matrix, axis=1)) @ matrix
    # Solving with this applies the inverse of K^T K + shift^2, without squaring K's condition.
    top, bottom = (FLAT_IN_SEARCH * sparse.eye_array(count) for count in (rows, size))
    factors = splu(sparse.block_array([[top, matrix], [matrix.T, -bottom]], format="csc"))
    generator, width = np.random.default_rng(0), min(max(size - rows, 0) + 4, size)
    while True:
        _require_room(width, size)
        block = generator.standard_normal((size, width))
        for _ in range(3):
            solution = factors.solve(np.concatenate([np.zeros((rows, width)), block]))
            block = np.linalg.qr(solution[rows:])[0]
        basis = _flat_combinations((matrix @ block).T, flat) @ block.T
        if len(basis) < width or width == size:
            return basis
        width = min(4 * width, size)


def _require_room(directions: int, size: int) -> None:
    if directions * size > MAX_BASIS_ELEMENTS:
        raise ValueError(
            f"the model is flat in too many directions (about {directions}); add a term that sees "
            "them or, if it falls into separate parts, sample those one at a time"
        )


def pinned_entries(basis: np.ndarray) -> np.ndarray:
    """As many flat indices as the basis has vectors, whose values fix a point in its span."""
    from scipy.linalg import qr

    vectors = basis.reshape(len(basis), math.prod(basis.shape[1:]))
    if np.count_nonzero(vectors, axis=0).max() <= 1:  # no two overlap
        return np.abs(vectors).argmax(axis=1)
    return qr(vectors, mode="r", pivoting=True)[1][: len(basis)]


def tie_breaking_term(terms: Sequence[FrozenTerm], basis: np.ndarray) -> FrozenTerm:
    """A term that makes the model proper and leaves the distribution of K x as it is.

    Any rows that are independent on the null space will do. Pinning single entries keeps the
    precision matrix sparse, where the paper's row of ones would fill it.
    """
    pinned = np.zeros(basis.shape[1:], bool)
    pinned.flat[pinned_entries(basis)] = True
    return frozen_term(Mask(pinned), Normal(stiffness(terms) ** -0.5))


def stiffness(terms: Sequence[FrozenTerm]) -> float:
    """The precision of a typical entry of x given all others, were every factor Gaussian."""
    total = sum(term.diagonal().mean() for term in terms)
    if total == 0:
        raise ValueError("the model is flat in every direction: all its operators are zero")
    return float(total)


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
