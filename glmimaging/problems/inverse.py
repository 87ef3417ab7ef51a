"""Any linear measurement."""

import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array, Shape, is_tensor, namespace, to_numpy
from glmimaging._base.attributes import is_ours
from glmimaging.image import Image
from glmimaging.observation import Axes
from glmimaging.observation.layout import PlaneLayout, Readout
from glmimaging.observation.least_squares import towards_least_squares
from glmimaging.observation.missing import filled_from_nearest
from glmimaging.observation.observation import Domain
from glmimaging.operators import Identity, Operator
from glmimaging.operators.base import Composition
from glmimaging.operators.foreign import (
    foreign_operator,
    is_physics,
    physics_image_shape,
    stacked_physics,
)
from glmimaging.operators.physics import Standard, standard_of
from glmimaging.operators.reshaped import reshaped
from glmimaging.problems.base import Problem
from glmimaging.problems.deblurring import kernel_gain, may_sharpen
from glmimaging.problems.observing import values_of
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
        brings its `noise_model` along, unless you give `noise` or `sigma`. Its blur, inpainting,
        downsampling, denoising and MRI run as quickly as our own problems.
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

    _domain: Domain = "other"
    _treats_channels_alike = False

    def __init__(
        self,
        operator: Any,
        *,
        shape: int | Shape | None = None,
        adjoint: Callable[[Any], Any] | None = None,
        **options: Any,
    ) -> None:
        self._standard: Standard | None = None
        super().__init__(**options)
        self._given, self._is_physics = operator, is_physics(operator)
        self.shape: Shape = ()  # until a LinearPhysics is shown an image or its data
        if not (self._is_physics and shape is adjoint is None):
            shape = None if shape is None else validation.shape_tuple("shape", shape)
            self.operator, self._has_complex_data = foreign_operator(operator, shape, adjoint)
            self.shape = self.operator.in_shape
            if self._is_physics and self.noise is self.sigma is None:
                self.noise, self.sigma = noise_of(operator, self.operator, self._has_complex_data)
            is_plain = is_ours(type(self)) and self.channel_axis is None
            if self._is_physics and is_plain and not self._has_complex_data:
                self._adopt(standard_of(operator, self.operator))

    def _adopt(self, standard: Standard | None) -> None:
        """The data of a blur or a mask is then a picture, with the axes of the image."""
        self._standard = standard
        if standard and standard.is_picture:
            self._domain, self._treats_channels_alike = "image", standard.is_uniform
            if np.ndim(self.sigma) > len(self.shape):
                self.sigma = self.sigma.reshape(self.sigma.shape[-len(self.shape) :])

    @property
    def _data_shape(self) -> Shape:
        """A physics gives a batch of channels, even of an image that has neither."""
        return self.operator.out_shape[-len(self.shape) * (self._domain == "image") :]

    def simulate(self, x: Any, *, seed: int | None = None) -> Array:
        """Measure the image `x` and add noise, as `Problem.simulate` does."""
        y = super().simulate(x, seed=seed)
        return y.reshape(self.operator.out_shape) if self._standard else y

    def observed_entries(self) -> np.ndarray | None:
        observed = self._standard.observed if self._standard else None
        return None if observed is None else observed.reshape(self._data_shape)

    def forward_operator(self, grid: Shape) -> Operator:
        return self.operator

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        if self._standard and isinstance(self._standard.parts[0], Identity):
            return filled_from_nearest(y, observed, grid)
        if (kernel := self._kernel()) is not None:
            return y / kernel_gain(kernel)
        return towards_least_squares(operator, y)

    def _kernel(self) -> np.ndarray | None:
        if not (self._standard and self._standard.is_uniform and self._data_shape == self.shape):
            return None
        return next(iter(self._standard.kernels), None)

    def _may_sharpen(self) -> bool:
        if self._standard:
            return any(map(may_sharpen, self._standard.kernels))
        return super()._may_sharpen()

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
        shape = self.shape or physics_image_shape(physics, tuple(np.shape(first)))
        problem = self._for_image(shape)
        if problem._standard and tuple(np.shape(y)) != problem._data_shape:
            problem._result_shape(Axes(""), tuple(np.shape(y)))  # which refuses other data
            y = (values_of(y) if hasattr(y, "ndim") else np.asarray(y)).reshape(problem._data_shape)
        return problem, y

    def _for_image(self, shape: Shape) -> Self:
        """A standard physics is looked at again, since deepinv changes its parameters in place."""
        if self.shape and not self._standard:
            return self
        return self._with(operator=self._given, shape=self.shape or shape)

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
        if self._domain == "image" and len(self.shape) > 2:
            return axes.separating([0]).layout(data_shape)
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
        if self._standard and layout.channel_axis is None:
            return self._standard.parts[0]
        if self._standard:
            own = self._standard.on_planes(mixing)
            if self._standard.is_picture:
                return own
            return reshaped(own, layout.leading_shape(shape) + grid, self.operator.out_shape)
        if layout.channel_axis is None:
            return reshaped(self.operator, grid, self.operator.out_shape)
        return Composition(self.operator, Readout(layout, shape, grid, self._margins(grid), mixing))

    def _noise_gain(self, operator: Operator) -> float:
        if self._domain == "image":
            return 1.0
        probe = np.random.default_rng(0).standard_normal(operator.in_shape)
        return float(np.linalg.norm(probe) / (np.linalg.norm(operator(probe)) or math.inf))


def _without_ones(shape: Shape) -> Shape:
    return tuple(size for size in shape if size > 1) or (1,)
