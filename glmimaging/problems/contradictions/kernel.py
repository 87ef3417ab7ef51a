"""A blur kernel's offset, centre and sum."""

import numpy as np

from glmimaging._base import errors
from glmimaging.instruments import psf

REMEDY = "glmimaging.instruments.prepare_psf(kernel) or --prepare-psf"
LARGEST_OFFSET_SHARE = 0.1  # of the kernel's sum
LARGEST_SHIFT = 0.9  # pixels; the middle of an even kernel is half a pixel from its centre
LARGEST_ERROR_OF_SUM = 0.05


def warn_of_kernel(
    kernel: np.ndarray, y: np.ndarray, data_range: object, leeway: float = 0
) -> None:
    """`y` holds the observed values, and the peak may lie `leeway` pixels off centre."""
    offset = psf.flat_offset(kernel)
    if offset * kernel.size > LARGEST_OFFSET_SHARE * abs(kernel.sum()):
        errors.warn(
            f"The kernel stands on a flat offset of {offset / kernel.max():.2%} of its peak, which "
            f"holds {offset * kernel.size / kernel.sum():.0%} of its sum, as in a camera's image "
            f"of a bead. Remove the offset with {REMEDY}.",
            errors.ModelWarning,
        )
    _warn_of_centre(kernel - offset, leeway)
    _warn_of_sum(kernel, y, data_range)


def misplaced_by(kernel: np.ndarray, leeway: float) -> np.ndarray | None:
    shift = psf.shift_of_round_peak(kernel)
    return shift if shift is not None and np.abs(shift).max() > LARGEST_SHIFT + leeway else None


def _warn_of_centre(kernel: np.ndarray, leeway: float) -> None:
    if psf.is_wrapped(kernel):
        errors.warn(
            "The kernel's peak is at index 0 and wraps around, but its centre is taken to be at "
            f"index size // 2. Centre it with numpy.fft.fftshift(kernel), {REMEDY}.",
            errors.ModelWarning,
        )
        return
    if (shift := misplaced_by(kernel, leeway)) is not None:
        pixels = ", ".join(f"{round(each, 1) + 0:g}" for each in shift)
        errors.warn(
            f"The kernel's peak lies ({pixels}) pixels from its centre at index size // 2, so "
            f"the result will be shifted against the data. Centre it with {REMEDY}.",
            errors.ModelWarning,
        )


def _warn_of_sum(kernel: np.ndarray, y: np.ndarray, data_range: object) -> None:
    """A kernel may carry a gain on purpose. The data then exceeds the image's range by as much."""
    total = float(kernel.sum())
    if abs(total - 1) <= LARGEST_ERROR_OF_SUM or total < 0.8 * np.abs(kernel).sum():
        return
    if data_range is None and (y != np.rint(y)).any():
        data_range = 1.0
    is_contradicted = False
    if isinstance(data_range, float):
        brightness = float(np.quantile(np.abs(y), 0.99)) / data_range
        suits_as_it_is, suits_with_gain = (0.25 < brightness / gain < 1.25 for gain in (1, total))
        if suits_with_gain and not suits_as_it_is:
            return
        is_contradicted = suits_as_it_is and not 0.15 < brightness / total < 2
    errors.warn(
        f"The kernel's sum is {total:.4g} and not 1, so the result will be {1 / total:.3g} times "
        "as bright as the data. Unless you mean that, pass kernel / kernel.sum().",
        errors.ModelWarning if is_contradicted else UserWarning,
    )
