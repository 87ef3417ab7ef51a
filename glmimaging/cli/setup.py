"""From a command's flags and files to a problem and its data."""

import argparse
import math
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import glmimaging as gi
from glmimaging import validation
from glmimaging.cli import flags
from glmimaging.cli.measurements import MEASUREMENTS, simulates
from glmimaging.io.arrays import read_array
from glmimaging.io.images import read_image
from glmimaging.io.priors import read_prior
from glmimaging.io.record import Geometry, ImageFile
from glmimaging.priors import Prior, default_prior
from glmimaging.priors.gradient import GradientPrior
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
    image = _read(source, options, bytes_per_value)
    image = replace(image, data_range=options.data_range or image.data_range)
    is_clean = simulates(image, options)
    if is_clean and options.sigma == "auto":
        raise ValueError("simulating a measurement needs a number for --sigma")
    measurement = MEASUREMENTS[options.problem](image, options, is_clean)
    shared = {
        "sigma": _sigma(options.sigma),
        "noise": options.noise,
        "channel_axis": image.channel_axis,
        "prior": _prior(options, measurement.geometry),
        # Simulated data is floating point, so its type no longer tells the span.
        "data_range": image.span
        if is_clean and image.data.dtype.kind in "iu"
        else image.data_range,
    }
    try:
        problem = measurement.problem(**shared)
        data = problem.simulate(image.data, seed=options.seed) if is_clean else image.data
        image_shape = problem._result_shape(data.shape)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error

    truth = image if is_clean else None
    if options.ground_truth:
        truth = _read(options.ground_truth, options, bytes_per_value)
        validation.require_finite(str(options.ground_truth), truth.data)
        if truth.data.shape != image_shape:
            raise ValueError(
                f"{options.ground_truth}: the ground truth has shape {truth.data.shape}, "
                f"but the result will have {image_shape}"
            )
    return Setup(problem, data, image_shape, replace(image, geometry=measurement.geometry), truth)


def _read(path: Path, options: argparse.Namespace, bytes_per_value: float) -> ImageFile:
    image = read_image(path, bytes_per_value=bytes_per_value)
    if options.channel_axis is not None and image.channel_axis is None:
        image = image.with_channels_on(options.channel_axis)
    return image.grey() if options.grey else image


def _sigma(sigma: float | str | Path) -> Any:
    if not isinstance(sigma, Path):
        return sigma
    return validation.positive_array(f"the noise map {sigma}", read_array(sigma, grey=False))


def _prior(options: argparse.Namespace, geometry: Geometry | None) -> Prior:
    if options.prior is None:
        prior = default_prior()
    elif isinstance(options.prior, Path):
        prior = read_prior(options.prior)
    else:
        prior = getattr(gi, flags.PRIORS[options.prior])()
    if options.strength is not None:
        prior = prior._replace(strength=options.strength)
    if isinstance(prior, GradientPrior):
        return prior._replace(spacing=options.spacing or _voxel_shape(geometry) or prior.spacing)
    if options.spacing:
        raise ValueError(f"--spacing needs a gradient prior, which {type(prior).__name__} is not")
    return prior


def _voxel_shape(geometry: Geometry | None) -> tuple[float, ...] | None:
    """The spacing for a prior, where it tells of a volume or of pixels that are not square."""
    if geometry is None:
        return None
    is_square = len(geometry.spacing) == 2 and math.isclose(*geometry.spacing, rel_tol=0.01)
    return None if is_square else geometry.spacing
