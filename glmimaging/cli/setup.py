"""From a command's flags and files to a problem and its data."""

import argparse
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from glmimaging._base import validation
from glmimaging.cli import messages
from glmimaging.cli.choices import SCANNERS, wanted_range
from glmimaging.cli.measurements import MEASUREMENTS, simulates
from glmimaging.cli.noise import noise_arguments, stated_limits
from glmimaging.cli.prior import chosen_prior
from glmimaging.cli.reading import aligned, read_input, warn_of_integer_units
from glmimaging.cli.scanners import Prepared, blamed_on, prepared
from glmimaging.image import Geometry, Image
from glmimaging.instruments.layouts import as_slices
from glmimaging.io import sources
from glmimaging.io.images import read_image
from glmimaging.priors import Prior
from glmimaging.problems import Problem


@dataclass(frozen=True)
class Setup:
    """All that a run needs, read and checked."""

    problem: Problem
    data: np.ndarray
    image_shape: tuple[int, ...]
    layout: Image  # the channel axis, span and geometry of the results
    truth: Image | None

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
    has_plain_noise = options.noise not in ("photon", "correlated")
    if has_plain_noise and (found := prepared(source, options, bytes_per_value)):
        return _of_scanner(source, options, found)
    stored = read_input(source, options, bytes_per_value=bytes_per_value)
    is_clean = simulates(stored, options)
    if is_clean and options.sigma == "auto" and options.noise != "photon":
        raise ValueError("simulating a measurement needs a number for --sigma, or --noise photon")
    image = stored.grey() if options.grey else stored
    data_range = wanted_range(stored, options)
    if data_range != "auto":
        if stored.data.dtype.kind in "iu" and (is_clean or image is not stored):
            # The problem will get floats, whose type tells neither the span nor of a mix-up.
            warn_of_integer_units(stored, options.data_range, options.sigma)
            data_range = data_range or stored.span
        if options.sigma_omitted:  # which photon noise would otherwise find anew
            data_range = data_range or stored.span
        image = replace(image, data_range=cast(float | None, data_range))
    if is_clean or options.problem not in SCANNERS:  # whose data has axes of its own
        image = _folded(source, image)
    elif getattr(options, "layout", None):
        image = _as_sinograms(source, image, options)
    measurement = MEASUREMENTS[options.problem](image, options, is_clean)
    shared = {
        **noise_arguments(image, options, is_clean),
        "channel_axis": image.channel_axis,
        "prior": _prior(options, measurement.geometry),
        "data_range": data_range,
    }
    with blamed_on(source):
        problem = measurement.problem(**shared)
        data = problem.simulate(image.data, seed=options.seed) if is_clean else image.data
        image_shape = problem.result_shape(data)

    truth = image if is_clean else None
    if options.ground_truth:
        truth = _read_truth(options, image_shape, image)
    return Setup(problem, data, image_shape, replace(image, geometry=measurement.geometry), truth)


def _of_scanner(source: Path, options: argparse.Namespace, found: Prepared) -> Setup:
    data_range = None if options.data_range == "auto" else options.data_range
    data_range = data_range or found.arguments["data_range"]
    arguments: dict[str, Any] = found.arguments | {
        "noise": options.noise,
        "prior": _prior(options, None),
        **stated_limits(options),
        "data_range": data_range,
    }
    with blamed_on(source):
        problem = found.problem(**arguments)
        shape = problem.result_shape(found.data)
    if options.sigma_omitted:
        sigma = f"{np.median(problem.sigma):.3g}"
        _tell_choices(source, ["--prepare", *found.flags], sigma, data_range)
    layout = replace(found.layout, data_range=data_range)
    truth = _read_truth(options, shape, layout) if options.ground_truth else None
    if truth is not None:  # whose type says nothing of a scanner's units
        truth = replace(
            truth, data_range=truth.span if truth.data.dtype.kind in "iu" else data_range
        )
    return Setup(problem, found.data, shape, layout, truth)


def _prior(options: argparse.Namespace, geometry: Geometry | None) -> Prior | str:
    return "auto" if options.prior == "auto" else chosen_prior(options, geometry)


def _tell_choices(source: Path, flags: list[str], sigma: str, data_range: float | None) -> None:
    flags = [*flags, f"--sigma {sigma}"]
    if data_range is not None:
        flags.append(f"--data-range {data_range:.12g}")
    messages.tell(f"{sources.title(source)}: chose {' '.join(flags)}")


def _as_sinograms(source: Path, image: Image, options: argparse.Namespace) -> Image:
    """With the axes that --layout names in the problem's order, and any slices as channels."""
    with blamed_on(source):
        stack = as_slices(image.data, options.layout)
    if image.data.ndim == 2:
        return Image(stack[0], data_range=image.data_range)
    return Image(stack, data_range=image.data_range, axes="LYX").folded()


def _folded(source: Path, image: Image) -> Image:
    """With time and the like as channels, across which no prior smooths."""
    image = image.folded()
    if len(image.spatial_shape) > 3:
        warnings.warn(
            f"{source}: all its {len(image.spatial_shape)} axes are taken for space and smoothed "
            "along; if some are time or channels, name them with --axes, such as --axes TZYX",
            stacklevel=1,
        )
    return image


def _read_truth(options: argparse.Namespace, shape: tuple[int, ...], image: Image) -> Image:
    path = options.ground_truth
    truth = read_image(path, channel_axis=options.channel_axis)
    if options.axes and len(options.axes) == truth.data.ndim:
        truth = read_input(path, options)
    truth = truth.grey() if options.grey else truth
    data = truth.data
    validation.require_finite(str(path), data)
    if image.folding is not None and truth.axes == image.folding.axes:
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
    return Image(data.reshape(shape), data_range=truth.data_range)
