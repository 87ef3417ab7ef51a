"""From a command's flags and files to a problem and its data."""

import argparse
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from glmimaging._base import validation
from glmimaging.cli.measurements import MEASUREMENTS, simulates
from glmimaging.cli.prior import chosen_prior
from glmimaging.cli.reading import aligned, read_input, warn_of_integer_units
from glmimaging.io.arrays import read_noise_map
from glmimaging.io.images import read_image
from glmimaging.io.record import ImageFile
from glmimaging.problems import Problem
from glmimaging.problems.base import with_independent_channels

_NOT_IMAGES = ("mri", "tomography")  # whose data has axes of its own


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
    stored = read_input(source, options, bytes_per_value=bytes_per_value)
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
    if is_clean or options.problem not in _NOT_IMAGES:
        image = _folded(source, image)
    measurement = MEASUREMENTS[options.problem](image, options, is_clean)
    shared = {
        "sigma": _sigma(image, options),
        "noise": options.noise,
        "channel_axis": image.channel_axis,
        "prior": chosen_prior(options, measurement.geometry),
        "data_range": data_range,
    }
    try:
        problem = measurement.problem(**shared)
        if image.channel_axis is not None and not image.is_colour:
            problem = with_independent_channels(problem)
        data = problem.simulate(image.data, seed=options.seed) if is_clean else image.data
        image_shape = problem._result_shape(data.shape)  # noqa: SLF001
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error

    truth = image if is_clean else None
    if options.ground_truth:
        truth = _read_truth(options, image_shape, image)
    return Setup(problem, data, image_shape, replace(image, geometry=measurement.geometry), truth)


def _folded(source: Path, image: ImageFile) -> ImageFile:
    """With time and the like as channels, across which no prior smooths."""
    image = image.folded()
    if len(image.spatial_shape) > 3:
        warnings.warn(
            f"{source}: all its {len(image.spatial_shape)} axes are taken for space and smoothed "
            "along; if some are time or channels, name them with --axes, such as --axes TZYX",
            stacklevel=1,
        )
    return image


def _sigma(image: ImageFile, options: argparse.Namespace) -> float | str | np.ndarray:
    if not isinstance(options.sigma, Path):
        return options.sigma
    levels = aligned(read_noise_map(options.sigma), image, options)
    # A map is often blank where the data is.
    blank = np.isnan(image.data)
    if image.channel_axis is not None and levels.shape == image.spatial_shape:
        blank = np.asarray(blank.all(axis=-1))
    if levels.shape == blank.shape and blank.any() and not blank.all():
        levels = np.where(blank, np.nanmedian(levels[~blank]), levels)
    return levels


def _read_truth(options: argparse.Namespace, shape: tuple[int, ...], image: ImageFile) -> ImageFile:
    path = options.ground_truth
    truth = read_image(path, channel_axis=options.channel_axis)
    if options.axes and len(options.axes) == truth.data.ndim:
        truth = read_input(path, options)
    truth = truth.grey() if options.grey else truth
    data = truth.data
    validation.require_finite(str(path), data)
    if image.folding is not None and truth.letters == image.folding.axes:
        data = truth.folded().data
    elif truth.channel_axis is None and image.channel_axis is not None and not image.is_colour:
        data = aligned(data, image, options)
    # A grey picture is read as one channel even if it was saved as colour.
    if image.channel_axis is not None and truth.channel_axis is None and data.shape == shape[:-1]:
        data = np.broadcast_to(data[..., None], shape)
    if data.squeeze().shape != tuple(size for size in shape if size > 1):
        raise ValueError(
            f"{path}: the ground truth has shape {data.shape}, but the result will have {shape}"
        )
    return replace(truth, data=data.reshape(shape))
