"""The link between the user's units and the 0..1 that priors are stated for."""

import numpy as np

from glmimaging._base import errors


def default_data_range(dtype: np.dtype) -> float:
    if dtype.kind in "iu":
        return float(np.iinfo(dtype).max) - float(np.iinfo(dtype).min)
    return 1.0


def result_dtype(data: np.ndarray) -> str:
    return "float64" if data.dtype.char in "dgDG" else "float32"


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
) -> None:
    """Warn if the numbers belie the units.

    `image` is the estimate that uses no prior, and `noise` is the level of the noise in it.
    """
    span, largest = float(np.ptp(image)), float(np.abs(image).max())
    if not range_was_given and span > 3 * data_range + 10 * noise:
        cause = (
            f"the image spans {span:.4g}, but data_range is {data_range:g} for {dtype} data; pass "
            "the span of a full-contrast image, such as data_range=255"
        )
    elif noise > 2 * data_range:
        level = f"noise of {noise:.3g}" if given_sigma is None else f"sigma={given_sigma:g}"
        cause = (
            f"{level} dwarfs data_range={data_range:g}; give sigma and data_range in the units of y"
        )
    elif dtype.kind in "iu" and given_sigma is not None and given_sigma <= 0.5:
        cause = (
            f"sigma={given_sigma:g} is less than one step of {dtype} data; sigma is in the units "
            f"of y, so you may mean {given_sigma * data_range:g}"
        )
    elif range_was_given or largest == 0:
        return
    elif dtype.kind in "iu" and dtype.itemsize > 1 and largest < data_range / 12:
        bits = max(8, int(largest).bit_length())
        cause = (
            f"values reach only {largest:g}, but data_range is {data_range:g} for {dtype} data; "
            f"for {bits}-bit data pass data_range={2**bits - 1}"
        )
    elif dtype.kind in "fc" and span > 0 and span + noise < data_range / 100:
        cause = (
            f"the image spans only {span:.3g}, but data_range is 1 for {dtype} data; pass the span "
            "of a full-contrast image as data_range"
        )
    else:
        return
    errors.warn(f"The units look mixed up: {cause}.", errors.UnitsWarning)
