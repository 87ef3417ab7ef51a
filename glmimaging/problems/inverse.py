"""Any linear measurement."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.operators import Operator
from glmimaging.operators.base import Composition
from glmimaging.operators.foreign import foreign_operator, is_physics, physics_image_shape
from glmimaging.operators.reshaped import reshaped
from glmimaging.problems.base import Problem
from glmimaging.problems.layout import PlaneLayout, Readout
from glmimaging.problems.noise_level import NoiseLevel, noise_in_smooth_data

LEAST_SQUARES_STEPS = 8


class InverseProblem(Problem):
    """The data is any linear function of a real image, plus noise.

    The operator's adjoint is checked before sampling. If its output is complex, so is the data,
    and each part of the noise has the level `sigma`.

    Parameters
    ----------
    operator : matrix, LinearOperator, Operator, LinearPhysics or function
        A dense or sparse matrix, or a LinearOperator of SciPy or PyLops, acts on the flattened
        image. A LinearPhysics is deepinv's. A function takes one image. All see every channel.
    shape : tuple of int, optional
        The image's shape, channels included. By default the operator's own, which for a matrix is
        that of a 1-D signal. A function needs it. A LinearPhysics without it takes and gives
        images of shape ``(1, channels, height, width)``.
    adjoint : function, optional
        The adjoint of a function. Without it the function must be written in PyTorch, and autograd
        finds the adjoint.
    **options
        `sigma`, `prior` and the other parameters of `Problem`. `channel_axis` and `data_range` are
        those of the image.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> matrix = np.random.default_rng(0).normal(size=(100, 144)) / 10
    >>> problem = gi.InverseProblem(matrix, shape=(12, 12), sigma=0.01, prior=gi.TVPrior())
    >>> y = problem.simulate(np.pad(np.ones((6, 6)), 3), seed=0)
    >>> y.shape, problem.posterior_samples(y, seed=0).mean.shape
    ((100,), (12, 12))
    """

    _domain = "other"
    _treats_channels_alike = False

    def __init__(
        self,
        operator: Any,
        *,
        shape: int | Shape | None = None,
        adjoint: Callable[[Any], Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self._physics = operator if is_physics(operator) and shape is adjoint is None else None
        self.shape: Shape = ()
        if self._physics is None:
            shape = None if shape is None else validation.shape_tuple("shape", shape)
            self._adopt(operator, shape, adjoint)
        if is_physics(operator) and self.channel_axis is None and len(self.shape) not in (1, 2):
            self.channel_axis = 0 if len(self.shape) == 3 else 1  # deepinv's (batch, channels, ...)

    def _adopt(self, operator: Any, shape: Shape | None, adjoint: Any = None) -> None:
        if shape != self.shape:
            self.operator, self._has_complex_data = foreign_operator(operator, shape, adjoint)
            self.shape = self.operator.in_shape

    def forward_operator(self, grid: Shape) -> Operator:
        return self.operator

    def _layouts(self) -> tuple[PlaneLayout, PlaneLayout]:
        return PlaneLayout(self.channel_axis), PlaneLayout(None, self._has_complex_data)

    def _result_shape(self, data_shape: Shape) -> Shape:
        if self._physics is not None:
            self._adopt(self._physics, physics_image_shape(self._physics, data_shape))
        wanted = self.operator.out_shape[self._has_complex_data :]
        found, own = _without_ones(data_shape), _without_ones(wanted)
        either_is_flat = len(found) == 1 or len(own) == 1
        if found != own and not (either_is_flat and math.prod(found) == math.prod(own)):
            raise ValueError(f"y has shape {data_shape}, but operator gives the shape {wanted}")
        return self.shape

    def _grid(self, shape: Shape) -> Shape:
        return _without_ones(super()._grid(shape))

    def _measurement(self, shape: Shape, mixing: np.ndarray | None = None) -> Operator:
        if self._physics is not None:
            self._adopt(self._physics, shape)
        if shape != self.shape:
            raise ValueError(f"x has shape {shape}, but operator takes the shape {self.shape}")
        grid = self._grid(shape)
        if self.channel_axis is None:
            return reshaped(self.operator, grid, self.operator.out_shape)
        image = Readout(self._layouts()[0], shape, grid, self._margins(grid), mixing)
        return Composition(self.operator, image)

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        """A few steps towards least squares, from the flat image that fits best."""
        from scipy.sparse.linalg import LinearOperator, lsqr

        size = math.prod(operator.in_shape)
        matrix = LinearOperator(
            (y.size, size),
            matvec=lambda x: operator(x.reshape(operator.in_shape)).ravel(),
            rmatvec=lambda r: operator.H(r.reshape(operator.out_shape)).ravel(),
            dtype=np.float64,
        )
        flat = matrix @ np.ones(size)
        level = np.linalg.lstsq(flat[:, None], y.ravel())[0]
        detail = lsqr(matrix, y.ravel() - level * flat, iter_lim=LEAST_SQUARES_STEPS)[0]
        return (level + detail).reshape(operator.in_shape)

    def _noise_estimate(self, y: np.ndarray, observed: np.ndarray, grid: Shape) -> NoiseLevel:
        # The data need not be smooth, so this is only a place to start.
        return NoiseLevel(noise_in_smooth_data(y, observed, axes=1).estimate)

    def _noise_gain(self, operator: Operator) -> float:
        probe = np.random.default_rng(0).standard_normal(operator.in_shape)
        return float(np.linalg.norm(probe) / (np.linalg.norm(operator(probe)) or math.inf))


def _without_ones(shape: Shape) -> Shape:
    return tuple(size for size in shape if size > 1) or (1,)
