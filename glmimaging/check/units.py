"""Doubts about whether the data, sigma and the range are in the same units."""

import numpy as np

from glmimaging._base import errors, voice
from glmimaging.observation.span import robust_limits


def fitting_range(low: float, high: float) -> float:
    """The range of the integers that such an image probably came from, or else its span."""
    span = high - low
    usual = (
        size for size in (255, 4095, 65535) if size < 4 * span and max(span, high) < 1.3 * size
    )
    return next(usual, float(f"{span:.2g}"))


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
    name, stated = voice.option("data_range"), voice.option("sigma", given_sigma)
    example = f"such as {voice.option('data_range', fitting_range(low, high))}"
    if not range_was_given and span > 3 * data_range + 10 * noise:
        cause = (
            f"the image spans {span:.4g}, but {name} is {data_range:g} for {dtype} data; pass "
            f"the span of a full-contrast image, {example}"
        )
    elif noise > 2 * data_range:
        level = f"noise of {noise:.3g}" if given_sigma is None else stated
        cause = (
            f"{level} dwarfs {voice.option('data_range', data_range)}; give "
            f"{voice.option('sigma')} and {name} in the units of {voice.the_data()}"
        )
        cause += f", {example}" * (span > 3 * data_range)
    elif dtype.kind in "iu" and given_sigma is not None and given_sigma <= 0.5:
        cause = (
            f"{stated} is less than one step of {dtype} data; it is in the units of "
            f"{voice.the_data()}, so you may mean {given_sigma * data_range:g}"
        )
    elif range_was_given or largest == 0:
        return
    elif dtype.kind in "iu" and dtype.itemsize > 1 and span < data_range / 12:
        has_pedestal = largest >= data_range / 12
        found = f"span only {span:g}" if has_pedestal else f"reach only {largest:g}"
        bits = max(8, int(span if has_pedestal else largest).bit_length())
        cause = (
            f"values {found}, but {name} is {data_range:g} for {dtype} data; "
            f"for {bits}-bit data pass {voice.option('data_range', 2**bits - 1)}"
        )
    elif dtype.kind in "fc" and span > 0 and span + noise < data_range / 100:
        cause = (
            f"the image spans only {span:.3g}, but {name} is 1 for {dtype} data; pass the span "
            f"of a full-contrast image, {example}"
        )
    else:
        return
    errors.warn(f"The units look mixed up: {cause}.", errors.UnitsWarning)
