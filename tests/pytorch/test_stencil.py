"""The approximate inverse against its definition, in dense matrices."""

import numpy as np
import pytest
import torch

from glmimaging.operators import Differences
from glmimaging.pytorch.stencil import StencilMatrix
from tests.support.references import difference_matrix


@pytest.mark.parametrize(
    ("shape", "axes", "boundary"),
    [((5, 7), None, "free"), ((1, 9), None, "circular"), ((2, 4, 5), (1, 2), "circular")],
)
def test_the_product_and_the_preconditioner_match_dense_matrices(shape, axes, boundary):
    generator, differences = (
        np.random.default_rng(0),
        Differences(shape, axes=axes, boundary=boundary),
    )
    weights, base = 10 ** generator.uniform(0, 4, differences.out_shape), generator.random(shape)
    rows, identity = difference_matrix(shape, boundary, axes), np.eye(base.size)
    stencil = rows.T * weights.ravel() @ rows
    matrix = stencil + np.diag(base.ravel())
    diagonal = np.diag(matrix)
    factor = identity - (diagonal[:, None] > diagonal) * matrix / diagonal
    inverse = factor.T / np.diag(factor @ matrix @ factor.T) @ factor

    found = StencilMatrix(differences, torch.tensor(weights[None]), torch.tensor(base[None]))
    basis = torch.tensor(identity.reshape(-1, *shape))
    np.testing.assert_allclose(found.multiply(basis).flatten(1), stencil, atol=1e-9)
    np.testing.assert_allclose(found.precondition(basis).flatten(1), inverse, atol=1e-12)
