"""Products with K^T diag(weights) K, where one set of weights serves a whole solve."""

from collections.abc import Callable
from functools import partial

import numpy as np

from glmimaging.cpu.convolution import ConvolutionKernels
from glmimaging.cpu.operators import NumpyKernels, kernels_for
from glmimaging.operators import Operator
from glmimaging.operators.coils import CoilOperator, gram_product
from glmimaging.operators.structure import family_of
from glmimaging.system.majorant import one_channel

# Adds the product with its first argument to its second. Both are contiguous batches of images.
AddProduct = Callable[[np.ndarray, np.ndarray], None]


class Gram:
    """``gram(weights)`` is the `AddProduct` for a batch of weights."""

    def __init__(self, operator: Operator) -> None:
        operator = one_channel(operator)  # channels then count as more chains
        self._operator, self._kernels = operator, kernels_for(operator)

    def __call__(self, weights: np.ndarray) -> AddProduct:
        operator, kernels = self._operator, self._kernels
        weights = weights.reshape(-1, *operator.out_shape)
        product: Callable[..., np.ndarray] = partial(operator.apply_gram, weights=weights)
        if isinstance(operator, CoilOperator) and family_of(operator):
            product = gram_product(operator, weights)
        flat_weights = weights.reshape(len(weights), -1)
        if isinstance(kernels, ConvolutionKernels):
            return partial(kernels.add_gram, kernels.placed(flat_weights))
        rows = np.empty_like(flat_weights)

        def add_whole_product(x: np.ndarray, total: np.ndarray) -> None:
            total += product(x.reshape(-1, *operator.in_shape)).reshape(total.shape)

        def add_through_kernels(x: np.ndarray, total: np.ndarray) -> None:
            np.multiply(kernels.apply(x.reshape(-1, *operator.in_shape), rows), flat_weights, rows)
            kernels.add_adjoint(rows, total.reshape(len(rows), -1))

        return add_whole_product if isinstance(kernels, NumpyKernels) else add_through_kernels
