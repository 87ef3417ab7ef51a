"""Data as a problem says that it was measured."""

from typing import TYPE_CHECKING, Any

import numpy as np

from glmimaging._base import validation, voice
from glmimaging._base.arrays import Array, to_device
from glmimaging._base.validation import is_auto
from glmimaging.noise import noise_model
from glmimaging.observation.layout import extend
from glmimaging.observation.span import result_dtype
from glmimaging.problems import observing

if TYPE_CHECKING:
    from glmimaging.problems.base import Problem


def simulate(problem: "Problem", x: Any, seed: int | None) -> Array:
    if is_auto(problem.noise):
        raise ValueError(f"{voice.option('noise', 'auto')} needs data; name the noise to simulate")
    name, noise = voice.either(problem="x", restore="the input"), problem.noise or "gaussian"
    is_complex = problem._has_complex_image()
    given = validation.numeric_array(name, observing.values_of(x), allow_complex=is_complex)
    validation.require_finite(name, given)
    if given.ndim == 0:
        raise ValueError(f"{name} must be an array with at least one axis, got a single number")

    problem = problem._for_image(given.shape)
    axes = observing.stated_axes(problem, x, is_image=True)
    image_layout = axes.layout(given.shape, is_complex)
    operator = problem._measurement(image_layout, given.shape)
    grid = problem._grid(image_layout, given.shape)
    planes = image_layout.to_planes(given).reshape(image_layout.leading_shape(given.shape) + grid)
    scene = extend(planes.astype(np.float64), problem._margins(grid))
    layout = problem._data_layout(axes, given.shape)
    y = noise_model(noise).simulate(operator, scene, layout, problem.sigma, seed)
    observed = observing.observed_in(problem, layout, name, layout.from_planes(y).shape)
    y = np.where(observed, np.clip(y, -np.inf, problem.saturation), 0)
    data = np.ascontiguousarray(layout.from_planes(y.astype(result_dtype(given.dtype))))
    return to_device(data, observing.device_of_data(x))
