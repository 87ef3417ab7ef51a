"""From a problem and its data to an `Observation`."""

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Shape, device_of, is_tensor
from glmimaging._base.attributes import definer, is_ours
from glmimaging.image import SPACE, Image
from glmimaging.observation import Axes, Observation
from glmimaging.observation.colour import refuse_undeclared_colour
from glmimaging.observation.layout import PlaneLayout
from glmimaging.observation.missing import read_data
from glmimaging.operators import Operator
from glmimaging.operators.reshaped import reshaped

if TYPE_CHECKING:
    from glmimaging.problems.base import Problem


def values_of(y: Any) -> Any:
    if not isinstance(y, Image):
        return y
    return y.values if is_tensor(y.values) else y.data


def device_of_data(y: Any) -> str | None:
    return device_of(y.values if isinstance(y, Image) else y)


def without_values(y: Any) -> Image | None:
    """What the file said of the data, which results are written with."""
    if not isinstance(y, Image):
        return None
    dtype = y.dtype if isinstance(y.dtype, np.dtype) else np.float32
    return replace(y, values=np.broadcast_to(np.zeros((), dtype), y.shape))


def stated_axes(problem: "Problem", array: Any, *, is_image: bool = False) -> Axes:
    """What the file and the problem say of the axes of some data, or of an image."""
    shape = tuple(np.shape(array))
    image = array if isinstance(array, Image) else Image(np.broadcast_to(0, shape))
    is_like_image = is_image or problem._domain in ("image", "dct")
    axes = Axes(image.axes, None, image.spacing if is_like_image else None)
    # The coils of a scan all see one image.
    linked = SPACE if is_like_image else SPACE + "K"
    others = [axis for axis, letter in enumerate(image.axes) if letter not in linked]
    if 0 < len(others) < len(shape):
        axes = axes.separating([-1 if axis == len(shape) - 1 else axis for axis in others])
    return problem._axes(axes, shape)


def refuse_colour_as_volume(problem: "Problem", axes: Axes, *shapes: Shape) -> None:
    is_declared = axes.spacing or getattr(problem.prior, "spacing", None)
    if axes.channel_axis is None and "Z" not in axes.letters and not is_declared:
        for shape in shapes:
            refuse_undeclared_colour(shape)


def result_shape(problem: "Problem", y: Any) -> Shape:
    return problem._result_shape(stated_axes(problem, y), tuple(np.shape(y)))


def observed_in(problem: "Problem", layout: PlaneLayout, name: str, shape: Shape) -> np.ndarray:
    """The problem's mask, for the planes of data of `shape`."""
    if (observed := problem.observed_entries()) is None:
        return np.asarray(True)
    if observed.shape not in (shape, layout.one_channel(shape)):
        hint = f"; for colour, pass {voice.option('channel_axis')}"
        raise ValueError(
            f"{name} has shape {shape}, but mask has shape {observed.shape}"
            + hint * (len(shape) == observed.ndim + 1)
        )
    return layout.spread("mask", observed, shape)


def read(problem: "Problem", y: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """The data in its own type, and where it is NaN or masked."""
    return read_data(values_of(y), allow_complex=problem._has_complex_data)


def observe(
    problem: "Problem",
    data: np.ndarray,
    missing: np.ndarray | None,
    axes: Axes,
    file_range: float | None = None,
) -> Observation:
    name, layout = voice.the_data(), problem._data_layout(axes, data.shape)
    observed = observed_in(problem, layout, name, data.shape)
    shape = problem._result_shape(axes, data.shape)
    if missing is not None:
        observed = observed & ~layout.spread(name, missing, data.shape)
        if not observed.any():
            raise ValueError(f"{name} is NaN or masked wherever it should have been observed")
    dtype = np.float32 if np.can_cast(data.dtype, np.complex64) else np.float64
    values = np.where(observed, layout.to_planes(data), 0).astype(dtype, copy=False)
    validation.require_finite(name, layout.from_planes(values))

    image_layout = axes.layout(shape, problem._has_complex_image())
    grid = problem._grid(image_layout, shape)
    measurement = partial(_measurement, problem, image_layout, shape, data.shape, values.shape)
    operator = measurement(None)
    return Observation(
        values=values,
        observed=observed,
        has_gaps=missing is not None,
        dtype=data.dtype,
        data_shape=data.shape,
        file_range=file_range,
        axes=axes,
        layout=layout,
        shape=shape,
        image_layout=image_layout,
        grid=grid,
        margins=problem._margins(grid),
        operator=operator,
        domain=problem._domain,
        kernel=problem._kernel(),
        may_sharpen=problem._may_sharpen(),
        treats_channels_alike=problem._treats_channels_alike,
        gives_pixel_means=problem._gives_pixel_means,
        noise_gain=problem._noise_gain(operator),
        naive_has_units=not (
            problem._has_own_operator() and is_ours(definer(type(problem), "naive_estimate"))
        ),
        after_mixing=measurement,
        estimator=problem.naive_estimate,
    )


def _measurement(
    problem: "Problem",
    layout: PlaneLayout,
    shape: Shape,
    data_shape: Shape,
    planes_shape: Shape,
    mixing: np.ndarray | None,
) -> Operator:
    operator = problem._measurement(layout, shape, mixing)
    if math.prod(operator.out_shape) != math.prod(planes_shape):
        raise ValueError(
            f"y has shape {data_shape}, but an image of shape {shape} gives data of shape "
            f"{operator.out_shape}; check image_shape and forward_operator"
        )
    return reshaped(operator, operator.in_shape, planes_shape)
