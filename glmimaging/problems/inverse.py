"""Any linear measurement."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Shape, is_tensor, namespace, to_numpy
from glmimaging.image import Image
from glmimaging.observation import Axes
from glmimaging.observation.layout import PlaneLayout, Readout
from glmimaging.observation.least_squares import towards_least_squares
from glmimaging.operators import Operator
from glmimaging.operators.base import Composition
from glmimaging.operators.foreign import (
    foreign_operator,
    is_physics,
    physics_image_shape,
    stacked_physics,
)
from glmimaging.operators.reshaped import reshaped
from glmimaging.problems.base import Problem
from glmimaging.problems.physics_noise import noise_of


class InverseProblem(Problem):
    """The data is any linear function of a real image, plus noise.

    The operator's adjoint is checked before sampling. If its output is complex, so is the data,
    and each part of the noise has the level `sigma`.

    Parameters
    ----------
    operator : matrix, LinearOperator, Operator, LinearPhysics or function
        A dense or sparse matrix, or a LinearOperator of SciPy or PyLops, acts on the flattened
        image. A function takes one image. All see every channel. A LinearPhysics is deepinv's. It
        brings its `noise_model` along, unless you give `noise` or `sigma`.
    shape : tuple of int, optional
        The image's shape, channels included. By default the operator's own, which for a matrix is
        that of a 1-D signal. A function needs it. A LinearPhysics without it takes and gives
        images of shape ``(batch, channels, height, width)``.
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
        self._given, self._is_physics = operator, is_physics(operator)
        self.shape: Shape = ()  # until a LinearPhysics is shown an image or its data
        if not (self._is_physics and shape is adjoint is None):
            shape = None if shape is None else validation.shape_tuple("shape", shape)
            self.operator, self._has_complex_data = foreign_operator(operator, shape, adjoint)
            self.shape = self.operator.in_shape
            if self._is_physics and self.noise is self.sigma is None:
                self.noise, self.sigma = noise_of(operator, self.operator, self._has_complex_data)

    def forward_operator(self, grid: Shape) -> Operator:
        return self.operator

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        return towards_least_squares(operator, y)

    def _arguments(self) -> dict[str, Any]:
        """A plan can hold a matrix. Of anything else it holds the name."""
        given = to_numpy(self._given) if is_tensor(self._given) else self._given
        is_matrix = isinstance(given, np.ndarray) or hasattr(given, "tocsr")
        name = getattr(given, "__name__", type(given).__name__)
        return {"operator": given if is_matrix else name, "shape": self.shape}

    def _for_data(self, y: Any) -> tuple[Self, Any]:
        physics, first = self._given, y
        if (members := stacked_physics(physics)) and not hasattr(y, "ndim"):
            physics, first = members[0], y[0]
            y = namespace(first).concat([y[index].reshape(-1) for index in range(len(y))])
        if self.shape:
            return self, y
        return self._for_image(physics_image_shape(physics, tuple(np.shape(first)))), y

    def _for_image(self, shape: Shape) -> Self:
        if self.shape:
            return self
        return self._with(operator=self._given, shape=shape)

    def _axes(self, stated: Axes, shape: Shape) -> Axes:
        """Those of the image, whatever the data's are."""
        axes, shape = Axes(Image(np.broadcast_to(0, self.shape)).axes), self.shape
        if not self._is_physics or self.channel_axis is not None or len(shape) < 3:
            return super()._axes(axes, shape)
        # deepinv's images are (batch, channels, ...), and those of a batch are unrelated.
        channels = 0 if len(shape) == 3 else 1
        axes = axes.separating([channels], "S" if shape[channels] == 3 else "C")
        return axes.separating([0]) if channels and shape[0] > 1 else axes

    def _data_layout(self, axes: Axes, data_shape: Shape) -> PlaneLayout:
        return PlaneLayout(None, self._has_complex_data)

    def _result_shape(self, axes: Axes, data_shape: Shape) -> Shape:
        wanted = self.operator.out_shape[self._has_complex_data :]
        found, own = _without_ones(data_shape), _without_ones(wanted)
        either_is_flat = len(found) == 1 or len(own) == 1
        if found != own and not (either_is_flat and math.prod(found) == math.prod(own)):
            raise ValueError(f"y has shape {data_shape}, but operator gives the shape {wanted}")
        return self.shape

    def _grid(self, layout: PlaneLayout, shape: Shape) -> Shape:
        return _without_ones(layout.one_channel(shape))

    def _measurement(
        self, layout: PlaneLayout, shape: Shape, mixing: np.ndarray | None = None
    ) -> Operator:
        if shape != self.shape:
            raise ValueError(f"x has shape {shape}, but operator takes the shape {self.shape}")
        grid = self._grid(layout, shape)
        if layout.channel_axis is None:
            return reshaped(self.operator, grid, self.operator.out_shape)
        return Composition(self.operator, Readout(layout, shape, grid, self._margins(grid), mixing))

    def _noise_gain(self, operator: Operator) -> float:
        probe = np.random.default_rng(0).standard_normal(operator.in_shape)
        return float(np.linalg.norm(probe) / (np.linalg.norm(operator(probe)) or math.inf))


def _without_ones(shape: Shape) -> Shape:
    return tuple(size for size in shape if size > 1) or (1,)
