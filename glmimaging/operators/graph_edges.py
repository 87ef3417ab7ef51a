"""Differences along the edges of a graph."""

import math
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.operators.base import MAX_BASIS_ELEMENTS
from glmimaging.operators.matrix import Matrix


class GraphEdges(Matrix):
    """The difference ``x[j] - x[i]`` for each edge ``(i, j)`` of a graph.

    Parameters
    ----------
    edges : array of shape (n_edges, 2)
        Pairs of nodes, numbered from zero.
    shape : int or tuple of int, optional
        The number of nodes, or the shape of an array whose flattened entries they are. By default
        the nodes run up to the largest one in `edges`.

    Examples
    --------
    >>> from glmimaging.operators import GraphEdges
    >>> GraphEdges([(0, 1), (0, 2)])([1.0, 3.0, 7.0])
    array([2., 6.])
    """

    def __init__(self, edges: Any, shape: int | Shape | None = None) -> None:
        from scipy import sparse

        pairs = validation.finite_array("edges", edges)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise ValueError(f"edges must have shape (n_edges, 2), got {pairs.shape}")
        nodes = pairs.astype(np.int64)
        if nodes.min() < 0 or (nodes != pairs).any():
            raise ValueError("edges must hold whole, non-negative node numbers")
        if (loops := nodes[nodes[:, 0] == nodes[:, 1]]).size:
            raise ValueError(f"edges joins node {loops[0, 0]} to itself")
        shape = validation.shape_tuple("shape", int(nodes.max()) + 1 if shape is None else shape)
        if nodes.max() >= (size := math.prod(shape)):
            raise ValueError(f"edges names node {nodes.max()}, but nodes run from 0 to {size - 1}")
        layout = np.tile([-1.0, 1.0], len(nodes)), nodes.ravel(), 2 * np.arange(len(nodes) + 1)
        super().__init__(sparse.csr_array(layout, shape=(len(nodes), size)), in_shape=shape)

    def null_space(self) -> np.ndarray | None:
        """A constant on each connected part, unless there are too many parts to hold."""
        parts = floating_parts(self._matrix)
        if (parts.max() + 1) * parts.size > MAX_BASIS_ELEMENTS:
            return None
        return part_indicators(parts).reshape(-1, *self.in_shape)


def rows_as_edges(matrix: Any) -> tuple[np.ndarray, np.ndarray]:
    """The first and last column of each row of a CSR matrix, none of which may be empty.

    A row of one entry joins its column to the ground, an extra node that follows the columns.
    """
    first, last = matrix.indptr[:-1], matrix.indptr[1:] - 1
    return matrix.indices[first], np.where(last > first, matrix.indices[last], matrix.shape[1])


def adjacency(starts: np.ndarray, ends: np.ndarray, nodes: int) -> Any:
    from scipy import sparse

    return sparse.csr_array((np.ones(starts.size), (starts, ends)), shape=(nodes, nodes))


def are_ties(matrix: Any) -> np.ndarray:
    """Which rows of a CSR matrix tie two columns together, or one column to the ground."""
    entries = np.diff(matrix.indptr)
    return (entries == 1) | ((entries == 2) & (matrix.sum(axis=1) == 0))


def floating_parts(matrix: Any) -> np.ndarray:
    """Number the sets of columns on which every null vector of a CSR matrix is constant.

    Columns on which they all vanish get -1. The matrix must store no zeros.
    """
    from scipy.sparse.csgraph import connected_components

    graph = adjacency(*rows_as_edges(matrix[are_ties(matrix)]), matrix.shape[1] + 1)
    labels = connected_components(graph, directed=False)[1].astype(np.int64)
    parts, ground = labels[:-1], labels[-1]
    return np.where(parts == ground, -1, parts - (parts > ground))


def part_indicators(parts: np.ndarray) -> np.ndarray:
    """One unit vector for each part, constant on that part and zero elsewhere."""
    members = parts == np.arange(parts.max() + 1)[:, None]
    return members / np.sqrt(members.sum(axis=1, keepdims=True))
