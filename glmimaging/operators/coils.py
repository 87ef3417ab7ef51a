"""What the transforms of magnetic resonance imaging share: coils, a phase, and quick products."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Array, Constant, Shape, namespace, to_numpy
from glmimaging.operators.base import Operator

Product = Callable[[Array], Array]


class CoilOperator(Operator):
    """A complex transform of what each coil sees of an image.

    Weighting its output is a filter on those images. Solvers ask for many products with one set of
    weights, so the filter for the last set is kept.
    """

    _settled = ("complex_image",)

    def __init__(
        self, shape: Shape, data_shape: Shape, coil_maps: Any, complex_image: bool
    ) -> None:
        self.complex_image = bool(complex_image)
        self._maps = self._conjugate_maps = None
        if coil_maps is not None:
            maps = checked_coil_maps(coil_maps, shape)
            self._maps, self._conjugate_maps = Constant(maps), Constant(maps.conj())
            data_shape = (len(maps), *data_shape)
        self._last: tuple[np.ndarray, Product] | None = None
        super().__init__((2, *shape) if complex_image else shape, (2, *data_shape))

    @abstractmethod
    def _filter_for(self, weights: np.ndarray) -> Product:
        """On a batch of images, for a batch of weights that serve both parts of the output."""

    def apply_gram(self, x: Array, weights: Array) -> Array:
        given, last = to_numpy(weights), self._last
        if last is None or not np.array_equal(last[0], given):
            last = self._last = given.copy(), gram_product(self, given)
        return last[1](x)

    def _seen_by_coils(self, x: Array) -> Array:
        image = x[:, 0] + 1j * x[:, 1] if self.complex_image else x + 0j
        return image if self._maps is None else image[:, None] * self._maps.like(image)

    def _combined(self, images: Array) -> Array:
        """The adjoint of `_seen_by_coils`."""
        if self._conjugate_maps is not None:
            images = namespace(images).sum(images * self._conjugate_maps.like(images), axis=1)
        return real_and_imaginary(images) if self.complex_image else images.real

    def _diagonal_from(self, levels: Array) -> Array:
        """`levels` are the diagonal for each coil's image, were its sensitivity 1."""
        xp = namespace(levels)
        if self._maps is not None:
            levels = xp.sum(levels * abs(self._maps.like(levels + 0j)) ** 2, axis=1)
        if self.complex_image:
            levels = levels[:, None]
        return levels + xp.zeros(self.in_shape, dtype=levels.dtype, device=levels.device)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}


def gram_product(operator: CoilOperator, weights: np.ndarray) -> Product:
    """The product with ``K^T diag(weights) K``, for a batch of weights."""
    if weights.ndim <= len(operator.out_shape):
        weights = weights[(None,) * (1 + len(operator.out_shape) - weights.ndim)]
    whole = np.broadcast_to(weights, (len(weights), *operator.out_shape))
    if np.array_equal(whole[:, 0], whole[:, 1]):
        return operator._filter_for(whole[:, 0])
    return partial(_through_the_data, operator, Constant(whole.copy()))


def _through_the_data(operator: Operator, weights: Constant, x: Array) -> Array:
    return operator.apply_adjoint(weights.like(x) * operator.apply(x))


def without_repeats(array: np.ndarray, axes: range) -> np.ndarray:
    """With one entry along each of the `axes` along which it is constant."""
    for axis in axes:
        if (array == (first := array.take([0], axis))).all():
            array = first
    return array


def checked_coil_maps(coil_maps: Any, shape: Shape) -> np.ndarray:
    maps = validation.numeric_array("coil_maps", coil_maps, allow_complex=True)
    validation.require_finite("coil_maps", maps)
    if maps.shape[1:] != shape:
        raise ValueError(
            f"{voice.option('coil_maps')} has shape {maps.shape}, but needs one map of shape "
            f"{shape} for each coil, along its first axis"
        )
    if not maps.any():
        raise ValueError(f"{voice.option('coil_maps')} is zero everywhere")
    return maps.astype(np.complex128, order="C")


def real_and_imaginary(batch: Array) -> Array:
    return namespace(batch).stack([batch.real, batch.imag], axis=1)
