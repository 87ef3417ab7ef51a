"""Exact draws of complete models: draw each row of K x from its factor, then solve for x."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from glmimaging._base.arrays import chain_sums
from glmimaging.operators import Operator
from glmimaging.operators.graph_edges import adjacency, rows_as_edges
from glmimaging.operators.structure import dense_matrix, sparse_matrix
from glmimaging.samplers.host import HostArrays, working_bytes
from glmimaging.samplers.sampler import State, StepInfo
from glmimaging.samplers.target import Target
from glmimaging.system.null_space import MAX_DENSE_COLUMNS, ComplementProjection, pinned_entries
from glmimaging.system.stream import LATENTS, Stream
from glmimaging.system.system import System
from glmimaging.system.terms import FrozenTerm


def obstacle(system: System) -> str | None:
    """Why the model cannot be sampled directly; None if it can."""
    terms, null_space, size = system.terms, system.null_space, system.size
    rows, rank = sum(int(term.live_rows.sum()) for term in terms), size - len(null_space)
    if any(term.members > 1 for term in terms):
        return "it has a grouped term"
    if not all(term.of_factor.can_sample for term in terms):
        return "one of its factors does not define standard_sample"
    if rows != rank:
        return f"it is not complete: its {rows} factors act on {rank} independent directions"
    if size <= MAX_DENSE_COLUMNS or _is_orthogonal(terms):
        return None
    if any(sparse_matrix(term.operator) is None for term in terms):
        return "it is large, and one of its operators has no matrix to invert"
    return None


def _is_orthogonal(terms: Sequence[FrozenTerm]) -> bool:
    first, *others = terms
    return not others and first.of_operator.is_orthogonal and bool(first.live_rows.all())


class Direct:
    name = "direct"
    parameter_names: tuple[str, ...] = ()
    draws_are_independent = True

    def __init__(self, system: System) -> None:
        terms, null_space = system.terms, system.null_space
        if reason := obstacle(system):
            raise ValueError(f"method='direct' cannot sample this model, as {reason}; use 'gibbs'")
        shape = null_space.shape[1:]
        readout = ComplementProjection(null_space) if len(null_space) else None
        self.target = Target(system, np.zeros(shape), readout=readout)
        self.backend = HostArrays(shape)
        self._locs = [_on_live_rows(term, term.loc) for term in terms]
        self._scales = [1 / _on_live_rows(term, term.inverse_scale) for term in terms]
        self._inverse: Operator | _Inverse = (
            terms[0].operator.H if _is_orthogonal(terms) else _Inverse(terms, null_space)
        )

    def choices(self) -> dict[str, Any]:
        return {"solver": "exact inverse", "tolerance": None}

    def working_bytes(self) -> float:
        return working_bytes(self.target.system)

    def step(self, state: State, stream: Stream, burning_in: bool) -> tuple[State, StepInfo]:
        generator = np.random.default_rng(stream.seed_sequence(LATENTS))
        chains = len(state.x)
        responses, energy = [], np.zeros(chains)
        for term, loc, scale in zip(
            self.target.system.terms, self._locs, self._scales, strict=True
        ):
            u, energies = _draw_live_rows(term, generator, chains, len(loc))
            energy += chain_sums(energies)
            responses.append(loc + scale * u)
        joined = np.concatenate(responses, axis=1).reshape(chains, *self._inverse.in_shape)
        return State(self._inverse.apply(joined), state.parameters), StepInfo(energy)


def _draw_live_rows(
    term: FrozenTerm, generator: np.random.Generator, chains: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the factor's standard form, and their energies."""
    if term.of_factor.family:
        u = term.factor.standard_sample(generator, (chains, count))
        return u, term.of_factor.energy(u)
    # A user's factor may have parameters for each row, so it sees them all.
    u = term.factor.standard_sample(generator, (chains, *term.operator.out_shape))
    return u[:, term.live_rows], term.of_factor.energy(u)[:, term.live_rows]


def _on_live_rows(term: FrozenTerm, values: np.ndarray) -> np.ndarray:
    return np.broadcast_to(values, term.operator.out_shape)[term.live_rows]


class _Inverse:
    """Maps the live rows of K x to the x whose pinned entries are zero."""

    def __init__(self, terms: Sequence[FrozenTerm], null_space: np.ndarray) -> None:
        from scipy import sparse

        self._shape = null_space.shape[1:]
        matrix = sparse.vstack([_live_matrix(term) for term in terms], "csr")
        self.in_shape = matrix.shape[:1]
        free = np.delete(np.arange(matrix.shape[1]), pinned_entries(null_space))
        square = matrix[:, free]
        order = _tree_order(square)
        self._is_tree = order is not None
        as_given = np.arange(len(free))
        rows, columns = (as_given, as_given) if order is None else order
        self._rows: np.ndarray = rows
        self._columns, self._square = free[columns], square[self._rows][:, columns].tocsc()

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        if self._is_tree:  # triangular already, so keep the order and the pivots
            return splu(self._square, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
        return splu(self._square)

    def apply(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros((len(y), math.prod(self._shape)))
        x[:, self._columns] = self._factors.solve(y[:, self._rows].T).T
        return x.reshape(-1, *self._shape)

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU's factors cannot be pickled.
        return {name: value for name, value in vars(self).items() if name != "_factors"}


def _live_matrix(term: FrozenTerm) -> Any:
    from scipy import sparse

    matrix = term.live_matrix()
    if matrix is None:
        return sparse.csr_array(dense_matrix(term.operator)[term.live_rows.ravel()])
    return matrix


def _tree_order(square: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """If the rows are the edges of a tree, orders of rows and columns that make it triangular.

    Nodes come after their parents, and each edge takes the place of its child. A solve is then one
    pass from the root to the leaves.
    """
    from scipy.sparse.csgraph import breadth_first_order

    size = square.shape[0]
    if not np.isin(np.diff(square.indptr), (1, 2)).all():
        return None
    starts, ends = rows_as_edges(square)
    nodes, parents = breadth_first_order(adjacency(starts, ends, size + 1), size, directed=False)
    if len(nodes) <= size:
        return None
    edge_to = np.empty(size, np.intp)
    edge_to[np.where(parents[starts] == ends, starts, ends)] = np.arange(size)
    return edge_to[nodes[1:]], nodes[1:]
