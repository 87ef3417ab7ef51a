"""The link between the user's units and the 0..1 that priors are stated for."""

import numpy as np

from glmimaging._base import errors
from glmimaging.diagnostics.chance import scatter

RARE = 0.005  # of the pixels
MOST_SORTED = 2**12


def default_data_range(dtype: np.dtype) -> float:
    if dtype.kind in "iu":
        return float(np.iinfo(dtype).max) - float(np.iinfo(dtype).min)
    return 1.0


def result_dtype(data: np.ndarray) -> str:
    return "float64" if data.dtype.char in "dgDG" else "float32"


def robust_limits(image: np.ndarray, axes: int) -> tuple[float, float]:
    """The least and the greatest value, but for rare ones that stand alone, as hot pixels do."""
    least_nearby = most_nearby = image
    for axis in range(image.ndim - axes, image.ndim):
        if image.shape[axis] > 1:
            before = (slice(None),) * axis
            this, following = (*before, slice(-1)), (*before, slice(1, None))
            least_nearby = np.minimum(least_nearby[this], least_nearby[following])
            most_nearby = np.maximum(most_nearby[this], most_nearby[following])
    some = np.sort(image.flat[scatter(image.size, MOST_SORTED)])
    rare = int(RARE * len(some))
    return float(min(some[rare], most_nearby.min())), float(
        max(some[-1 - rare], least_nearby.max())
    )


def fitting_range(low: float, high: float) -> float:
    """The range of the integers that such an image probably came from, or else its span."""
    span = high - low
    usual = (
        size for size in (255, 4095, 65535) if size < 4 * span and max(span, high) < 1.3 * size
    )
    return next(usual, float(f"{span:.2g}"))


def warn_of_lost_range(dtype: np.dtype) -> None:
    """Data simulated from an integer image is floating point, so its type no longer tells."""
    if dtype.kind in "iu":
        span = f"{default_data_range(dtype):.0f}" if dtype.itemsize <= 2 else "..."
        errors.warn(
            f"Data simulated from this {dtype} image is floating point, for which data_range is 1. "
            f"Give the problem the span of a full-contrast image: data_range={span}.",
            errors.UnitsWarning,
        )


def warn_of_mix_up(
    dtype: np.dtype,
    image: np.ndarray,
    noise: float,
    data_range: float,
    *,
    range_was_given: bool,
    given_sigma: float | None,
    axes: int | None = None,
) -> None:
    """Warn if the numbers belie the units.

    `image` is the estimate that uses no prior, and `noise` is the level of the noise in it. Its
    pixels are neighbours along its last `axes` axes, or else along all.
    """
    low, high = robust_limits(image, axes or image.ndim)
    span, largest = high - low, max(-low, high)
    example = f"such as data_range={fitting_range(low, high):g}"
    if not range_was_given and span > 3 * data_range + 10 * noise:
        cause = (
            f"the image spans {span:.4g}, but data_range is {data_range:g} for {dtype} data; pass "
            f"the span of a full-contrast image, {example}"
        )
    elif noise > 2 * data_range:
        level = f"noise of {noise:.3g}" if given_sigma is None else f"sigma={given_sigma:g}"
        cause = (
            f"{level} dwarfs data_range={data_range:g}; give sigma and data_range in the units of y"
        )
        cause += f", {example}" * (span > 3 * data_range)
    elif dtype.kind in "iu" and given_sigma is not None and given_sigma <= 0.5:
        cause = (
            f"sigma={given_sigma:g} is less than one step of {dtype} data; sigma is in the units "
            f"of y, so you may mean {given_sigma * data_range:g}"
        )
    elif range_was_given or largest == 0:
        return
    elif dtype.kind in "iu" and dtype.itemsize > 1 and span < data_range / 12:
        has_pedestal = largest >= data_range / 12
        found = f"span only {span:g}" if has_pedestal else f"reach only {largest:g}"
        bits = max(8, int(span if has_pedestal else largest).bit_length())
        cause = (
            f"values {found}, but data_range is {data_range:g} for {dtype} data; "
            f"for {bits}-bit data pass data_range={2**bits - 1}"
        )
    elif dtype.kind in "fc" and span > 0 and span + noise < data_range / 100:
        cause = (
            f"the image spans only {span:.3g}, but data_range is 1 for {dtype} data; pass the span "
            f"of a full-contrast image, {example}"
        )
    else:
        return
    errors.warn(f"The units look mixed up: {cause}.", errors.UnitsWarning)
