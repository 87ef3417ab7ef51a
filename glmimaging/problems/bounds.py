"""A problem's `bounds` and `saturation`."""

import math
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging.factors import Factor
from glmimaging.noise import GaussianNoise, Noise
from glmimaging.operators import Convolution, Operator
from glmimaging.operators.structure import family_of
from glmimaging.priors import Prior
from glmimaging.results.draws import Units
from glmimaging.system.majorant import one_channel
from glmimaging.system.restriction import Counts, Restriction, Sky

Bounds = tuple[float | None, float | None]
NOT_A_SKY = (
    "this AdaptedPrior is that of a sky, which needs PhotonNoise and no further bounds, and a "
    "blur if it has points; use prior='auto' to adapt one to this problem"
)


def checked_bounds(bounds: Any) -> Bounds | None:
    """None if there are none."""
    if bounds is None:
        return None
    try:
        low, high = (None if each is None else float(each) for each in bounds)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(bounds, str) or any(each != each for each in (low, high)):
        raise ValueError(
            f"bounds must be a pair of numbers or None, such as (0, None), got {bounds!r:.80}"
        )
    if not (-math.inf if low is None else low) < (math.inf if high is None else high):
        raise ValueError(f"the first of bounds must be less than the second, got {bounds!r:.80}")
    low, high = (None if each is None or math.isinf(each) else each for each in (low, high))
    return None if low is None and high is None else (low, high)


def checked_saturation(saturation: Any) -> float | None:
    if saturation is None:
        return None
    if isinstance(saturation, str) or validation.finite_array("saturation", saturation).ndim:
        raise ValueError(f"saturation must be one number, got {saturation!r:.80}")
    return float(saturation)


def sky_of(prior: Prior, operator: Operator) -> Sky | None:
    sky = prior._sky()  # noqa: SLF001
    if sky and sky.law and family_of(one_channel(operator)) is not Convolution:
        raise ValueError(NOT_A_SKY)
    return sky


def restriction_of(
    bounds: Bounds | None, counts: Counts | None, units: Units, sky: Sky | None = None
) -> Restriction | None:
    """With counts, the offset of `units` is that of the noise, and x is at least that."""
    if sky and counts is None:
        raise ValueError(NOT_A_SKY)
    if bounds is None and counts is None:
        return None
    if units.is_complex:
        raise ValueError("bounds need a real image, but this problem's image is complex")
    low, high = bounds or (None, None)
    least, most = _inward(low, units, 1), _inward(high, units, -1)
    least = max(least, 0.0) if counts else least
    if least >= most:
        cause = f"x is at least offset={units.offset:g}" if counts else "they are too close"
        raise ValueError(f"bounds={bounds} leave no room for x: {cause}")
    if sky and (least > 0 or most < math.inf):
        raise ValueError(NOT_A_SKY)
    return Restriction(least, most, counts, sky)


def saturating_factor(
    noise: Noise, sigma: np.ndarray, data: np.ndarray, is_saturated: np.ndarray
) -> Factor:
    if not is_saturated.any():
        return noise.factor(sigma, data)
    if not isinstance(noise, GaussianNoise):
        raise ValueError(f"saturation needs Gaussian or photon noise, not {noise.name!r}")
    from glmimaging.factors.censored import CensoredNormal

    return CensoredNormal(sigma, data, is_saturated)


def _inward(bound: float | None, units: Units, direction: int) -> float:
    """In the sampler's units, such that a draw on it still obeys `bound` once it is converted."""
    if bound is None:
        return -direction * math.inf
    value = np.float32((bound - units.offset) / units.scale)
    step = np.spacing(np.float32(max(abs(float(value)), 1e-30)))
    while direction * (float(units.convert(np.array([value]))[0]) - bound) < 0:
        value, step = value + direction * step, 2 * step
    return float(value)
