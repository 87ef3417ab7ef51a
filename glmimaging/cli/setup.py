"""From a command's flags and files to a problem and its data."""

import argparse
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from glmimaging._base import validation
from glmimaging.cli.measurements import MEASUREMENTS, simulates
from glmimaging.cli.prior import chosen_prior
from glmimaging.cli.reading import aligned, warn_of_integer_units
from glmimaging.io.arrays import read_noise_map
from glmimaging.io.images import read_image
from glmimaging.io.record import ImageFile
from glmimaging.problems import Problem


@dataclass(frozen=True)
class Setup:
    """All that a run needs, read and checked."""

    problem: Problem
    data: np.ndarray
    image_shape: tuple[int, ...]
    layout: ImageFile  # the channel axis, span and geometry of the results
    truth: ImageFile | None

    def truth_in_units_of(self, estimate: np.ndarray) -> np.ndarray | None:
        """The ground truth, which may have been saved at another depth than the data.

        Types alone do not tell: floats may hold grey levels or fractions of white.
        """
        if self.truth is None:
            return None
        stored, factor = self.truth.data, self.layout.span / self.truth.span
        if 0.5 < factor < 2:
            return stored
        if np.abs(stored * factor - estimate).mean() < np.abs(stored - estimate).mean():
            warnings.warn(f"the ground truth is scaled by {factor:.4g} to the data", stacklevel=1)
            return stored * factor
        return stored


def set_up(source: Path, options: argparse.Namespace, bytes_per_value: float) -> Setup:
    """Read ``source`` and the files that go with it. Errors name the file at fault."""
    stored = read_image(source, channel_axis=options.channel_axis, bytes_per_value=bytes_per_value)
    is_clean = simulates(stored, options)
    if is_clean and options.sigma == "auto":
        raise ValueError("simulating a measurement needs a number for --sigma")
    image = stored.grey() if options.grey else stored
    data_range = options.data_range or image.data_range
    if stored.data.dtype.kind in "iu" and (is_clean or image is not stored):
        # The problem will get floats, whose type tells neither the span nor of a mix-up.
        warn_of_integer_units(stored, options.data_range, options.sigma)
        data_range = data_range or stored.span
    image = replace(image, data_range=data_range)
    measurement = MEASUREMENTS[options.problem](image, options, is_clean)
    sigma = options.sigma
    shared = {
        "sigma": aligned(read_noise_map(sigma), image, options)
        if isinstance(sigma, Path)
        else sigma,
        "noise": options.noise,
        "channel_axis": image.channel_axis,
        "prior": chosen_prior(options, measurement.geometry),
        "data_range": data_range,
    }
    try:
        problem = measurement.problem(**shared)
        data = problem.simulate(image.data, seed=options.seed) if is_clean else image.data
        image_shape = problem._result_shape(data.shape)  # noqa: SLF001
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error

    truth = image if is_clean else None
    if options.ground_truth:
        truth = _read_truth(options, image_shape, image.channel_axis is not None)
    return Setup(problem, data, image_shape, replace(image, geometry=measurement.geometry), truth)


def _read_truth(options: argparse.Namespace, shape: tuple[int, ...], is_colour: bool) -> ImageFile:
    path = options.ground_truth
    truth = read_image(path, channel_axis=options.channel_axis)
    truth = truth.grey() if options.grey else truth
    data = truth.data
    validation.require_finite(str(path), data)
    # A grey picture is read as one channel even if it was saved as colour.
    if is_colour and truth.channel_axis is None and data.shape == shape[:-1]:
        data = np.broadcast_to(data[..., None], shape)
    if data.squeeze().shape != tuple(size for size in shape if size > 1):
        raise ValueError(
            f"{path}: the ground truth has shape {data.shape}, but the result will have {shape}"
        )
    return replace(truth, data=data.reshape(shape))
