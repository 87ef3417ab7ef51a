"""What each command's own flags say about how the data was measured."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import glmimaging as gi
from glmimaging.check.mistakes.kernel import misplaced_by
from glmimaging.cli.reading import aligned
from glmimaging.cli.scanners import stated_angles
from glmimaging.image import Geometry, Image
from glmimaging.io.arrays import read_coil_maps, read_kernel, read_mask
from glmimaging.problems import Problem

# What --simulate measures where no flag says.
_SIMULATED_SHARE = 0.3
_SIMULATED_ACCELERATION = 4
_SIMULATED_ANGLES = 30


class Measurement(NamedTuple):
    problem: Callable[..., Problem]  # awaits the arguments that all problems share
    geometry: Geometry | None  # of the results


def simulates(image: Image, options: argparse.Namespace) -> bool:
    """Whether the input is a clean image from which the data is to be made."""
    cannot_be_coefficients = options.problem == "dct-inpaint" and image.data.dtype.kind == "u"
    if cannot_be_coefficients and not options.simulate:
        message = "the input is a picture and not DCT coefficients, so these are simulated from it"
        warnings.warn(message, stacklevel=1)
        return True
    return options.simulate


def _observed(image: Image, *, zero_is_missing: bool = False) -> np.ndarray:
    """The mask that the data itself marks."""
    missing = np.isnan(image.data) | (zero_is_missing & (image.data == 0))
    if not (missing.any() or zero_is_missing):
        raise ValueError(
            "nothing marks what is missing: give --mask, or store NaN there, or pass --simulate "
            "if the input is a clean image"
        )
    return ~missing


def _kernel(image: Image, options: argparse.Namespace) -> np.ndarray | None:
    if options.kernel is None:
        return None
    if isinstance(options.kernel, Path):
        kernel = aligned(read_kernel(options.kernel), image, options)
        return _prepared_psf(kernel, options) if prepares_psf(options) else kernel
    name, numbers = options.kernel
    if name == "gaussian":
        return gi.gaussian_kernel(numbers[0], ndim=len(image.spatial_shape))
    return gi.disk_kernel(*numbers) if name == "disk" else gi.motion_kernel(*numbers)


def prepares_psf(options: argparse.Namespace) -> bool:
    is_file = isinstance(getattr(options, "kernel", None), Path)
    return is_file and (options.prepare_psf or options.sigma_omitted)


def _prepared_psf(psf: np.ndarray, options: argparse.Namespace) -> np.ndarray:
    if options.problem == "super-resolve":
        # There a small shift says where in its block each sample lies.
        kernel = gi.instruments.prepare_psf(psf, centre=False)
        if misplaced_by(kernel, (options.factor - 1) / 2) is None:
            return kernel
    return gi.instruments.prepare_psf(psf)


def _denoise(image: Image, options: argparse.Namespace, is_clean: bool) -> Measurement:
    return Measurement(gi.DenoisingProblem, image.geometry)


def _inpaint(image: Image, options: argparse.Namespace, is_clean: bool) -> Measurement:
    if options.mask or options.holes:
        mask = read_mask(options.mask or options.holes, marks_holes=bool(options.holes))
        mask = aligned(mask, image, options)
    elif is_clean:
        mask = gi.random_mask(image.spatial_shape, _SIMULATED_SHARE, seed=options.seed)
    else:
        mask = _observed(image)
    return Measurement(partial(gi.InpaintingProblem, mask=mask), image.geometry)


def _deblur(image: Image, options: argparse.Namespace, is_clean: bool) -> Measurement:
    blur: dict = {"kernel": _kernel(image, options), "boundary": str(options.boundary)}
    return Measurement(partial(gi.DeblurringProblem, **blur), image.geometry)


def _super_resolve(image: Image, options: argparse.Namespace, is_clean: bool) -> Measurement:
    kernel, geometry = _kernel(image, options), image.geometry
    if geometry is not None and not is_clean:
        centres = [(options.factor - 1) / 2] * len(geometry.spacing)
        if kernel is not None:  # SciPy centres an even kernel half a pixel further on
            centres = [(1 - side % 2) / 2 for side in kernel.shape]
        geometry = geometry.refined(options.factor, centres)
    blur: dict = {"kernel": kernel, "boundary": str(options.boundary)}
    return Measurement(partial(gi.SuperResolutionProblem, factor=options.factor, **blur), geometry)


def _mri(image: Image, options: argparse.Namespace, is_clean: bool) -> Measurement:
    if not (is_clean or np.iscomplexobj(image.data)):
        raise ValueError("k-space is complex and the input is not; for an image pass --simulate")
    coil_maps = read_coil_maps(options.coil_maps) if options.coil_maps else None
    if options.mask:
        mask = read_mask(options.mask)
    elif is_clean:
        mask = gi.cartesian_mask(image.spatial_shape, _SIMULATED_ACCELERATION, seed=options.seed)
    else:
        mask = _observed(image, zero_is_missing=True)
        mask = mask if coil_maps is None else np.asarray(mask.any(axis=0))
    problem = partial(gi.MRIProblem, mask=mask, coil_maps=coil_maps, complex_image=options.complex)
    return Measurement(problem, image.geometry if is_clean else None)


def _tomography(image: Image, options: argparse.Namespace, is_clean: bool) -> Measurement:
    problem = partial(
        gi.TomographyProblem,
        angles=stated_angles(options, _SIMULATED_ANGLES if is_clean else image.spatial_shape[-1]),
        circle=options.circle,
        shape=image.spatial_shape if is_clean else None,
        rotation_axis=options.rotation_axis,
        source_distance=options.source_distance,
    )
    return Measurement(problem, image.geometry if is_clean else None)


def _dct_inpaint(image: Image, options: argparse.Namespace, is_clean: bool) -> Measurement:
    if options.mask:
        mask = aligned(read_mask(options.mask), image, options)
    elif is_clean:
        mask = gi.dct_mask(image.spatial_shape, seed=options.seed)
    else:
        mask = _observed(image)
    return Measurement(partial(gi.DCTInpaintingProblem, mask=mask), image.geometry)


MEASUREMENTS = {
    "denoise": _denoise,
    "inpaint": _inpaint,
    "deblur": _deblur,
    "super-resolve": _super_resolve,
    "mri": _mri,
    "tomography": _tomography,
    "dct-inpaint": _dct_inpaint,
}
