"""What the basic operators compute, and what they refuse."""

import numpy as np
import pytest
import scipy.fft
import torch
from numpy.testing import assert_allclose
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import glmimaging as gi
from glmimaging import operators as ops
from tests.support.references import differences

X = np.random.default_rng(0).standard_normal((3, 4, 5))


@pytest.mark.parametrize("boundary", ["free", "circular"])
def test_differences(boundary):
    found = ops.Differences(X.shape, axes=[0, -1], boundary=boundary)(X)
    assert_allclose(found, differences(X, [0, 2], boundary))


@pytest.mark.parametrize("convert", [np.asarray, torch.tensor])
def test_algebra(convert):
    mask = X > 0
    operator = ops.Stack(
        [np.float64(2) * ops.Mask(mask) @ ops.DCT(X.shape), -ops.Identity(X.shape)]
    )
    expected = np.concatenate([2 * scipy.fft.dctn(X, norm="ortho")[mask], -X.ravel()])
    assert_allclose(operator(convert(X)), expected)


def test_a_sparse_matrix_composes_from_the_left():
    matrix = sparse.random_array((7, X.size), density=0.3, random_state=0)
    assert_allclose((matrix @ ops.Identity(X.shape))(X), matrix @ X.ravel())


def test_graph_edges_as_a_text_file_gives_them():
    operator = ops.GraphEdges(np.array([[5.0, 0.0], [1.0, 2.0]]), (2, 3))
    assert_allclose(operator([[1, 2, 4], [8, 16, 32]]), [-31, 2])


def test_the_estimated_diagonal_of_a_long_chain_is_nowhere_near_zero():
    chain = ops.Differences(200_000)._to_sparse()
    operator = ops.Matrix(aslinearoperator(chain))
    estimate = operator._preconditioner_diagonal(np.ones((1, *operator.out_shape)))
    assert estimate.min() > 0.01
    assert estimate.mean() == pytest.approx(2, rel=0.01)


class Shift(ops.Operator):
    def apply(self, x):
        return np.roll(x, 1, axis=1)

    apply_adjoint = apply


@pytest.mark.parametrize(
    "wrap",
    [
        lambda shift: shift,
        lambda shift: 2 * shift,
        lambda shift: shift.H,
        lambda shift: ops.DCT(5) @ shift,
        lambda shift: ops.Stack([ops.DCT(5), shift]),
        lambda shift: LinearOperator((5, 5), matvec=np.cumsum, rmatvec=np.cumsum),
        lambda shift: LinearOperator((5, 5), matvec=np.cumsum),
    ],
)
def test_a_wrong_adjoint_is_refused_wherever_it_hides(wrap):
    with pytest.raises(ValueError, match="adjoint"):
        gi.Term(wrap(Shift(5, 5)), gi.factors.Normal())


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: ops.GraphEdges([(0, 1, 2)]), "n_edges, 2"),
        (lambda: ops.GraphEdges([(0, -1)]), "non-negative"),
        (lambda: ops.GraphEdges([(0, 1.5)]), "whole"),
        (lambda: ops.GraphEdges([(0, 1), (2, 2)]), "node 2 to itself"),
        (lambda: ops.GraphEdges([(0, 3)], 3), "node 3"),
        (lambda: ops.Matrix(np.ones(3)), "two axes"),
        (lambda: ops.Matrix([[1, np.nan]]), "finite"),
        (lambda: ops.Matrix(sparse.eye_array(2) * 1j), "complex"),
        (lambda: ops.Matrix(np.ones((2, 6)), in_shape=(2, 2)), "cannot map"),
        (lambda: ops.Differences((2, 2), axes=[2]), "axes"),
        (lambda: ops.DCT(3) @ ops.DCT(4), "shapes differ"),
        (lambda: ops.DCT(3) @ sparse.eye_array(3), "Matrix"),
        (lambda: ops.DCT(3)(np.ones(4)), "shape"),
        (lambda: ops.Stack([]), "operators"),
    ],
)
def test_bad_arguments(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


@pytest.mark.parametrize(
    ("sides", "shape"),
    [((5, 4), (8, 9)), ((6, 6, 6), (6, 6, 6)), ((15, 4), (13, 3)), ((5, 5), (37, 13))],
)
def test_a_wide_circular_kernel_wraps_as_in_scipy(sides, shape):
    rng = np.random.default_rng(0)
    kernel, (x, y) = rng.random(sides), rng.random((2, *shape))
    blur = ops.Convolution(kernel, shape, boundary="circular")
    assert_allclose(blur(x), ndimage.convolve(x, kernel, mode="wrap"))
    assert np.vdot(blur(x), y) == pytest.approx(np.vdot(x, blur.H(y)))
