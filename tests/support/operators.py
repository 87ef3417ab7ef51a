"""What every operator must satisfy, checked against the dense matrix that `apply` defines."""

import math
import pickle

import numpy as np
import torch
from numpy.testing import assert_allclose

from glmimaging.operators.structure import live_outputs


def dense(operator):
    size = math.prod(operator.in_shape)
    columns = operator.apply(np.eye(size).reshape(size, *operator.in_shape))
    return columns.reshape(size, -1).T


def check_operator(operator, seed=0):
    matrix = dense(operator)
    rng = np.random.default_rng(seed)
    for dtype, rounding in ((np.float64, 1e-10), (np.float32, 1e-4)):
        for convert in (_read_only, torch.from_numpy):
            _check_products(operator, matrix, rng, dtype, convert, rounding)
    _check_structure(operator, matrix, rng)
    _check_null_space(operator, matrix)
    assert_allclose(dense(pickle.loads(pickle.dumps(operator))), matrix, atol=1e-12)


def _read_only(array):
    array.flags.writeable = False
    return array


def _check_products(operator, matrix, rng, dtype, convert, rounding):
    (rows, columns), chains = matrix.shape, 3
    in_shape, out_shape = (chains, *operator.in_shape), (chains, *operator.out_shape)
    x, y = rng.standard_normal((chains, columns)), rng.standard_normal((chains, rows))
    w = rng.uniform(0.1, 2, (chains, rows))
    originals = x.reshape(in_shape), y.reshape(out_shape), w.reshape(out_shape)
    given = x_in, y_in, w_in = [convert(array.astype(dtype)) for array in originals]

    products = {
        "apply": (operator.apply(x_in), x @ matrix.T, out_shape),
        "apply_adjoint": (operator.apply_adjoint(y_in), y @ matrix, in_shape),
        "apply_gram": (operator.apply_gram(x_in, w_in), (w * (x @ matrix.T)) @ matrix, in_shape),
    }
    if (diagonal := operator.gram_diagonal(w_in)) is not None:
        products["gram_diagonal"] = diagonal, w @ matrix**2, in_shape
    for name, (found, expected, shape) in products.items():
        assert (type(found), found.dtype, found.shape) == (type(x_in), x_in.dtype, shape), name
        tolerance = rounding * max(1, np.abs(expected).max())
        assert_allclose(np.asarray(found), expected.reshape(shape), 0, tolerance, err_msg=name)

    stand_in = operator._preconditioner_diagonal(w_in)
    assert (type(stand_in), stand_in.dtype) == (type(x_in), x_in.dtype)
    stand_in = np.broadcast_to(np.asarray(stand_in), in_shape).reshape(chains, -1)
    assert np.isfinite(stand_in).all()
    assert (stand_in[:, np.abs(matrix).max(axis=0) > 1e-3] > 0).all()

    for array, original in zip(given, originals, strict=True):
        assert np.array_equal(np.asarray(array), original.astype(dtype)), "an input was modified"


def _check_structure(operator, matrix, rng):
    if (sparse := operator._to_sparse()) is not None:
        assert_allclose(sparse.toarray(), matrix, atol=1e-10 * max(1, np.abs(matrix).max()))
    live = np.broadcast_to(live_outputs(operator), operator.out_shape).ravel()
    assert not matrix[~live].any()
    if operator._is_pointwise:
        gram = matrix.T @ (rng.uniform(0.1, 2, (len(matrix), 1)) * matrix)
        assert_allclose(gram, np.diag(np.diag(gram)), atol=1e-10)
    if operator._is_orthogonal:
        assert_allclose(matrix @ matrix.T, np.eye(matrix.shape[1]), atol=1e-10)


def _check_null_space(operator, matrix):
    basis = operator.null_space()
    if basis is None:
        return
    columns = matrix.shape[1]
    assert basis.shape == (columns - np.linalg.matrix_rank(matrix, 1e-8), *operator.in_shape)
    vectors = basis.reshape(len(basis), columns)
    assert_allclose(vectors @ vectors.T, np.eye(len(basis)), atol=1e-10)
    assert_allclose(vectors @ matrix.T, 0, atol=1e-8)
