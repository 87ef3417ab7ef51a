import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse
from scipy.sparse.linalg import aslinearoperator

import glmimaging as gi
from glmimaging import operators as ops
from glmimaging.system.system import System

RNG = np.random.default_rng(0)


def null_space(*operators):
    basis = System([gi.Term(operator, gi.factors.Laplace()) for operator in operators]).null_space
    return basis.reshape(len(basis), np.prod(basis.shape[1:]))


def assert_spans(basis, vectors, tolerance=1e-6):
    vectors = linalg.orth(np.transpose(vectors)).T
    assert basis.shape == vectors.shape
    assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-9)
    assert np.linalg.norm(vectors - vectors @ basis.T @ basis) < tolerance


def second_differences(size):
    return sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(size - 2, size))


@pytest.mark.parametrize("size", [6, 150])
@pytest.mark.parametrize("wrap", [np.asarray, sparse.csr_array, aslinearoperator, np.float32])
def test_a_matrix_of_low_rank(size, wrap):
    rows = RNG.standard_normal((size - 3, size))
    matrix = RNG.standard_normal((2 * size, size - 3)) @ rows
    assert_spans(null_space(wrap(matrix)), linalg.null_space(rows).T, 1e-5)


@pytest.mark.parametrize("size", [5, 400, 20_000])
def test_second_differences_miss_straight_lines(size):
    assert_spans(null_space(second_differences(size)), [np.ones(size), np.arange(size)], 1e-5)


def test_a_large_overcomplete_matrix_with_many_flat_directions():
    blocks = sparse.block_diag([second_differences(500)] * 6)
    lines = linalg.block_diag(*[[np.ones(500), np.arange(500)]] * 6)
    assert_spans(null_space(blocks, 3 * blocks), lines)


@pytest.mark.parametrize("as_matrix", [False, True])
def test_each_part_of_a_graph_floats_unless_a_term_sees_it(as_matrix):
    nodes = np.arange(3000).reshape(-1, 20)
    graph = ops.GraphEdges(np.stack([nodes[:, 1:].ravel(), nodes[:, :-1].ravel()], axis=1))
    graph = graph._to_sparse() if as_matrix else graph
    parts = np.eye(150).repeat(20, axis=1)
    assert_spans(null_space(graph), parts)
    assert_spans(null_space(graph, ops.Mask(np.arange(3000) < 21)), parts[2:])


def test_weak_rows_are_not_mistaken_for_flat():
    rotation = linalg.orth(RNG.standard_normal((3, 3)))
    assert len(null_space(np.diag([1, 1e-4, 1e-9]) @ rotation)) == 0


def test_a_matrix_saved_to_seven_decimals_still_ignores_the_mean():
    assert_spans(null_space((np.eye(7) - 1 / 7).round(7)), [np.ones(7)])


def test_filters_in_terms_of_their_own():
    filters = linalg.null_space(np.ones((1, 9))).T.reshape(8, 1, 3, 3)
    banks = [ops.FilterBank(one, (2, 60, 60)) for one in filters]
    assert_spans(null_space(*banks), np.eye(2).repeat(3600, axis=1))


def test_a_null_space_that_cannot_be_found_is_an_error():
    with pytest.raises(ValueError, match="null_space"):
        null_space(aslinearoperator(second_differences(3000)))


def test_too_many_parts_is_an_error_unless_the_data_anchors_them():
    graph = ops.GraphEdges([(0, 1)], 50_000)
    with pytest.raises(ValueError, match="too many directions"):
        null_space(graph)
    assert len(null_space(graph, sparse.eye_array(50_000))) == 0
    pairs = ops.Differences((50_000, 2), axes=[1])
    assert len(null_space(pairs, ops.Mask(np.tile([True, False], (50_000, 1))))) == 0
