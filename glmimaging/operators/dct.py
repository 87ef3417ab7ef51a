"""The orthonormal discrete cosine transform."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Constant, Shape, is_tensor, namespace
from glmimaging.operators.base import Operator


class DCT(Operator):
    """The orthonormal DCT-II, as ``scipy.fft.dctn(x, norm="ortho")``.

    Parameters
    ----------
    shape : tuple of int
        Shape of the input and the output.
    axes : sequence of int, optional
        The axes to transform. All by default.
    """

    _is_orthogonal = True

    def __init__(self, shape: int | Shape, *, axes: Sequence[int] | None = None) -> None:
        shape = validation.shape_tuple("shape", shape)
        super().__init__(shape, shape)
        axes = range(len(shape)) if axes is None else axes
        self._axes = np.lib.array_utils.normalize_axis_tuple(tuple(axes), len(shape), "axes")
        self._batch_axes = tuple(axis + 1 for axis in self._axes)
        self._matrices: dict[int, Constant] = {}

    def apply(self, x: Array) -> Array:
        if is_tensor(x):
            return self._multiply(x, transpose=False)
        return scipy.fft.dctn(x, axes=self._batch_axes, norm="ortho")

    def apply_adjoint(self, y: Array) -> Array:
        if is_tensor(y):
            return self._multiply(y, transpose=True)
        return scipy.fft.idctn(y, axes=self._batch_axes, norm="ortho")

    def gram_diagonal(self, weights: Array) -> Array:
        return self._multiply(weights, transpose=True, power=2)

    def null_space(self) -> np.ndarray:
        return np.empty((0, *self.in_shape))

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        # Each cosine spreads almost evenly over the pixels.
        xp = namespace(weights)
        return xp.zeros_like(weights) + xp.mean(weights, axis=self._batch_axes, keepdims=True)

    def _multiply(self, x: Array, *, transpose: bool, power: int = 1) -> Array:
        """PyTorch has no DCT, so multiply by its matrix along each axis."""
        xp = namespace(x)
        for axis in self._batch_axes:
            size = x.shape[axis]
            if size not in self._matrices:
                self._matrices[size] = Constant(scipy.fft.dct(np.eye(size), axis=0, norm="ortho"))
            matrix = self._matrices[size].like(x) ** power
            product = xp.moveaxis(x, axis, -1) @ (matrix if transpose else matrix.T)
            x = xp.moveaxis(product, -1, axis)
        return x
