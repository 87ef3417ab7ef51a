"""The blur that the options state: recipes, or point spread functions as they were measured."""

from pathlib import Path
from typing import Any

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
from glmimaging.workflow.optics import computed_kernels
from glmimaging.workflow.options import Options
from glmimaging.workflow.values import OPTICS, kernel_recipe

SAME_SIZE = 0.02  # pixels that differ by a smaller share are taken to be alike
LARGEST_RATIO = 16  # between the pixels of an image and of its PSF
NOTICEABLE = 0.1  # the share of a PSF's light that preparing moves before that is worth a warning


def chosen_kernel(image: Image, options: Options) -> dict[str, Choice]:
    """The "kernel", or the "kernels" of channels that differ, and whether they were prepared."""
    axis = channel_axis_of(image)
    count = 1 if axis is None else image.shape[axis]
    if isinstance(options.kernel, str) and options.kernel in OPTICS:
        kernels, reason = computed_kernels(image, count, options)
        return _as_choice(kernels, "found", reason)
    chosen = [_one(image, given, options) for given in _of_each_channel(image, count, options)]
    of_kernels = [each["kernel"] for each in chosen]
    source: Any = "found" if any(each.source == "found" for each in of_kernels) else "stated"
    reason = "; ".join(dict.fromkeys(each.reason for each in of_kernels))
    others = {name: choice for each in chosen for name, choice in each.items() if name != "kernel"}
    return _as_choice([each.value for each in of_kernels], source, reason) | others


def channel_axis_of(image: Image) -> int | None:
    """Counted from the end, so that it holds whatever frames there are."""
    axis = image.axes.rfind("C" if "C" in image.axes else "S")
    return None if axis < 0 else axis - image.ndim


def _as_choice(kernels: list[np.ndarray], source: Any, reason: str) -> dict[str, Choice]:
    if all(np.array_equal(kernel, kernels[0]) for kernel in kernels):
        return {"kernel": Choice(kernels[0], source, reason)}
    return {"kernels": Choice(psf.stacked(kernels), source, reason)}


def _of_each_channel(image: Image, count: int, options: Options) -> list[Any]:
    """One recipe, file or array for all, or one for each."""
    given, axes = options.kernel, len(space_of(image))
    if isinstance(given, Path) and format_of(given) is not None:
        own = read_image(given)
        given = own if own.channel_axis is not None and (count > 1 or not own.is_colour) else given
    if isinstance(given, Image) and (axis := channel_axis_of(given)) is not None:
        if given.is_colour and not image.is_colour:
            return [given]
        names, wanted = given.channel_names or (), image.channel_names or ()
        order: Any = range(given.shape[axis])
        if len(wanted) == count and len({*wanted}) == count and {*wanted} <= {*names}:
            order = map(names.index, wanted)
        given = tuple(given[..., number, *[slice(None)] * (-axis - 1)] for number in order)
    elif count > 1 and not isinstance(given, str | tuple):
        own = read_image(given) if isinstance(given, Path) and format_of(given) else given
        if np.ndim(own) == axes + 1 and count in (np.shape(own)[0], np.shape(own)[-1]):
            values = validation.numeric_array(voice.option("kernel"), own)
            given = tuple(values if len(values) == count else np.moveaxis(values, -1, 0))
    if isinstance(given, tuple) and len(given) not in (1, count):
        raise ValueError(
            f"{voice.option('kernel')} has a PSF for each of {len(given)} channels, but the input "
            f"has {count}"
        )
    return list(given) if isinstance(given, tuple) else [given]


def _one(image: Image, given: Any, options: Options) -> dict[str, Choice]:
    axes = len(space_of(image))
    if isinstance(given, str):
        name, numbers = kernel_recipe(given) or ("", [])
        if name == "gaussian":
            kernel = problems.gaussian_kernel(numbers[0], ndim=axes)
        else:
            kernel = (problems.disk_kernel if name == "disk" else problems.motion_kernel)(*numbers)
        return {"kernel": Choice(kernel, "stated", given)}
    measured = _measured(given)
    if axes == 1 and measured.size == max(measured.shape):  # text always gives a table
        measured = measured.ravel()
    if options.prepare_psf is False:
        return {
            "kernel": Choice(measured, "stated", "scaled to sum to 1"),
            "prepare_psf": Choice(False),
        }
    kernel, mends = _prepared(measured, options)
    if (ratios := _pixel_ratios(image, given, options, kernel.ndim)) is not None:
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


def _pixel_ratios(image: Image, own: Any, options: Options, axes: int) -> list[float] | None:
    """The result's pixels over the PSF's, if both are stated and they differ."""
    if isinstance(own, Path) and format_of(own) is not None:
        own = read_image(own)
    if options.psf_spacing:
        sizes, own_sizes = options.spacing or image.spacing, np.array(options.psf_spacing)
        if not sizes or not len(sizes) == len(own_sizes) == axes:
            raise ValueError(
                f"{voice.option('psf_spacing')} needs a size for each of the kernel's {axes} axes, "
                f"and the input's own from its file or from {voice.option('spacing')}"
            )
        ratios, told = sizes / own_sizes, f"{sizes}, and the PSF's is {options.psf_spacing}"
    else:
        lengths = [
            _in_millimetres(each) if isinstance(each, Image) else None for each in (image, own)
        ]
        if (
            lengths[0] is None
            or lengths[1] is None
            or not len(lengths[0]) == len(lengths[1]) == axes
        ):
            return None
        ratios = lengths[0] / lengths[1]
        told = ", and the PSF's is ".join(f"{e.spacing} {e.spacing_unit}" for e in (image, own))
    ratios /= 1 if options.simulate else options.factor or 1
    ratios[np.abs(ratios - 1) < SAME_SIZE] = 1
    if np.abs(np.log(ratios)).max() > np.log(LARGEST_RATIO):
        raise ValueError(
            f"the image's pixel size is {told}; if they are in truth the same, pass "
            + voice.option("prepare_psf", False)
        )
    return ratios.tolist() if (ratios != 1).any() else None


def _in_millimetres(image: Image) -> np.ndarray | None:
    """Dots to the inch are a printer's default, and say nothing of an instrument."""
    if image.spacing is None or image.spacing_unit not in MILLIMETRES.keys() - {"inch"}:
        return None
    return np.multiply(image.spacing, MILLIMETRES[str(image.spacing_unit)])
