"""Which edges fall into the bands depends on the shape in intricate ways, so try them all."""

import itertools

import numpy as np
import pytest

from glmimaging.cpu.grid import GridSolver
from glmimaging.operators import Differences
from glmimaging.system.stopping import Stopping

PLANES = list(itertools.product((1, 2, 3, 7, 8, 9, 16), range(1, 19)))
LARGE = [(40, 33), (33, 40), (16, 65), (3, 20, 34)]  # enough for transposed blocks
OTHERS = [(1,), (2,), (8,), (9,), (24, 25), (2, 8, 3), (3, 8, 9), (8, 1, 3), (2, 2, 2), (3, 4, 1)]


@pytest.mark.parametrize("boundary", ["free", "circular"])
def test_every_shape_is_solved(boundary):
    rng = np.random.default_rng(0)
    for shape in PLANES + LARGE + OTHERS:
        operator = Differences(shape, boundary=boundary)
        weights = np.exp(rng.normal(size=(1, *operator.out_shape)), dtype=np.float32)
        diagonal, right_side = rng.uniform(0.1, 1, (2, 1, *shape)).astype(np.float32)
        x = (
            GridSolver(operator, multigrid=False)
            .solve([weights], diagonal, right_side, Stopping(1e-5))
            .x
        )
        product = operator.apply_gram(x.astype(float), weights) + diagonal * x
        np.testing.assert_allclose(product, right_side, atol=1e-3, err_msg=str(shape))
