"""The blur that the options state: a recipe, or a point spread function as it was measured."""

from pathlib import Path

import numpy as np

from glmimaging import problems
from glmimaging._base import errors, validation, voice
from glmimaging.check.mistakes.kernel import LARGEST_SHIFT, misplaced_by
from glmimaging.image import MILLIMETRES, Image
from glmimaging.instruments import psf
from glmimaging.io.arrays import read_kernel
from glmimaging.io.formats import format_of
from glmimaging.io.images import read_image
from glmimaging.plan import Choice
from glmimaging.workflow.inputs import space_of
from glmimaging.workflow.measurement import stated_or
from glmimaging.workflow.options import Options
from glmimaging.workflow.values import kernel_recipe

SAME_SIZE = 0.02  # pixels that differ by a smaller share are taken to be alike
LARGEST_RATIO = 16  # between the pixels of an image and of its PSF
NOTICEABLE = 0.1  # the share of a PSF's light that preparing moves before that is worth a warning


def chosen_kernel(image: Image, options: Options) -> dict[str, Choice]:
    """The kernel, and whether it was prepared."""
    axes = len(space_of(image))
    if isinstance(options.kernel, str):
        name, numbers = kernel_recipe(options.kernel) or ("", [])
        if name == "gaussian":
            kernel = problems.gaussian_kernel(numbers[0], ndim=axes)
        else:
            kernel = (problems.disk_kernel if name == "disk" else problems.motion_kernel)(*numbers)
        return {"kernel": Choice(kernel, "stated", options.kernel)}
    measured = _measured(options.kernel)
    if axes == 1 and measured.size == max(measured.shape):  # text always gives a table
        measured = measured.ravel()
    if options.prepare_psf is False:
        return {
            "kernel": Choice(measured, "stated", "scaled to sum to 1"),
            "prepare_psf": Choice(False),
        }
    kernel, mends = _prepared(measured, options)
    if (ratios := _pixel_ratios(image, options, kernel.ndim)) is not None:
        kernel = psf.resampled(kernel, ratios)
        sizes = ", ".join(f"{ratio:.3g}" for ratio in ratios)
        mends.append(
            f"it was resampled to the image's pixel size, which is ({sizes}) times its own"
        )
    if mends:
        insisting = voice.option("prepare_psf", False)
        errors.warn(
            f"The PSF was mended: {'; '.join(mends)}. To use it as it is, pass {insisting}.",
            UserWarning,
        )
    reason = "; ".join([*mends, "cropped and scaled to sum to 1"])
    return {
        "kernel": Choice(kernel, "found" if mends else "stated", reason),
        "prepare_psf": stated_or(options.prepare_psf, True, "the kernel is a measured one"),
    }


def _measured(given: object) -> np.ndarray:
    if isinstance(given, Path):
        return read_kernel(given)
    name = voice.option("kernel")
    kernel = validation.finite_array(name, given.grey() if isinstance(given, Image) else given)
    if not kernel.sum() > 1e-6 * np.abs(kernel).sum():
        raise ValueError(f"{name} must have a positive sum; this has {kernel.sum():.3g}")
    return kernel / kernel.sum()


def _prepared(measured: np.ndarray, options: Options) -> tuple[np.ndarray, list[str]]:
    """The kernel, and what was wrong with it."""
    kernel, mends = psf.prepare_psf(measured, centre=False), []
    if (share := psf.flat_offset(measured) * measured.size) > NOTICEABLE:
        mends.append(f"a flat offset that held {share:.0%} of its sum was taken off")
    if psf.is_wrapped(measured - np.median(measured)):
        mends.append("its peak was moved from index 0 to the centre")
    # In super-resolution a small shift says where in its block each sample lies.
    leeway = ((options.factor or 1) - 1) / 2
    shift = misplaced_by(kernel, leeway)
    # A few numbers that were typed in lie where they are meant to.
    is_centred = shift is not None or not (leeway or max(measured.shape) < psf.SHORTEST_SIDE)
    if (
        is_centred
        and (shift := psf.shift_of_spot(kernel)) is not None
        and np.abs(shift).max() > LARGEST_SHIFT
    ):
        pixels = ", ".join(f"{round(each, 1) + 0:g}" for each in shift)
        mends.append(f"its peak lay ({pixels}) pixels off centre")
    return psf.prepare_psf(measured) if is_centred else kernel, mends


def _pixel_ratios(image: Image, options: Options, axes: int) -> list[float] | None:
    """The result's pixels over the PSF's, if both files state them as lengths and they differ."""
    own = options.kernel
    if isinstance(own, Path) and format_of(own) is not None:
        own = read_image(own)
    if not isinstance(own, Image):
        return None
    sizes, own_sizes = _in_millimetres(image), _in_millimetres(own)
    if sizes is None or own_sizes is None or not len(sizes) == len(own_sizes) == axes:
        return None
    ratios = sizes / own_sizes / (1 if options.simulate else options.factor or 1)
    ratios[np.abs(ratios - 1) < SAME_SIZE] = 1
    if np.abs(np.log(ratios)).max() > np.log(LARGEST_RATIO):
        raise ValueError(
            f"the image's pixel size is {image.spacing} {image.spacing_unit}, and the PSF's is "
            f"{own.spacing} {own.spacing_unit}; if they are in truth the same, pass "
            f"{voice.option('prepare_psf', False)}"
        )
    return ratios.tolist() if (ratios != 1).any() else None


def _in_millimetres(image: Image) -> np.ndarray | None:
    """Dots to the inch are a printer's default, and say nothing of an instrument."""
    if image.spacing is None or image.spacing_unit not in MILLIMETRES.keys() - {"inch"}:
        return None
    return np.multiply(image.spacing, MILLIMETRES[str(image.spacing_unit)])
