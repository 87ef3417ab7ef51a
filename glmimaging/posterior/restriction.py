"""What restricts a posterior beyond its terms: bounds, counts and a sky."""

import math

import numpy as np

from glmimaging._base import voice
from glmimaging.observation import Observation
from glmimaging.operators import Convolution, Operator
from glmimaging.operators.structure import family_of
from glmimaging.plan import Plan
from glmimaging.priors import Prior
from glmimaging.priors.base import sky_of
from glmimaging.results.draws import Units
from glmimaging.system.majorant import one_channel
from glmimaging.system.restriction import Counts, Restriction, Sky

Bounds = tuple[float | None, float | None]


def checked_sky(prior: Prior, operator: Operator) -> Sky | None:
    sky = sky_of(prior)
    if sky and sky.law and family_of(one_channel(operator)) is not Convolution:
        raise _not_a_sky()
    return sky


def bounds_of(plan: Plan, observation: Observation) -> Bounds:
    """Those that were stated, within the one that the noise sets."""
    (low, high), floor = plan.bounds or (None, None), plan.noise.floor
    if plan.bounds and observation.image_layout.is_complex:
        raise _not_real()
    if floor is not None and high is not None and high <= floor:
        raise _no_room(plan.bounds, f"x is at least offset={floor:g}")
    return max((each for each in (low, floor) if each is not None), default=None), high


def restriction_of(
    bounds: Bounds | None, counts: Counts | None, units: Units, sky: Sky | None = None
) -> Restriction | None:
    """With counts, the offset of `units` is that of the noise, and x is at least that."""
    if sky and counts is None:
        raise _not_a_sky()
    if bounds is None and counts is None:
        return None
    if units.is_complex:
        raise _not_real()
    low, high = bounds or (None, None)
    least, most = _inward(low, units, 1), _inward(high, units, -1)
    least = max(least, 0.0) if counts else least
    if least >= most:
        cause = f"x is at least offset={units.offset:g}" if counts else "they are too close"
        raise _no_room(bounds, cause)
    if sky and (least > 0 or most < math.inf):
        raise _not_a_sky()
    return Restriction(least, most, counts, sky)


def _inward(bound: float | None, units: Units, direction: int) -> float:
    """In the sampler's units, such that a draw on it still obeys `bound` once it is converted."""
    if bound is None:
        return -direction * math.inf
    value = np.float32((bound - units.offset) / units.scale)
    step = np.spacing(np.float32(max(abs(float(value)), 1e-30)))
    while direction * (float(units.convert(np.array([value]))[0]) - bound) < 0:
        value, step = value + direction * step, 2 * step
    return float(value)


def _not_real() -> ValueError:
    return ValueError("bounds need a real image, but this problem's image is complex")


def _no_room(bounds: Bounds | None, cause: str) -> ValueError:
    return ValueError(f"{voice.option('bounds', bounds)} leave no room for x: {cause}")


def _not_a_sky() -> ValueError:
    return ValueError(
        "this AdaptedPrior is that of a sky, which needs PhotonNoise and no further bounds, and a "
        f"blur if it has points; use {voice.option('prior', 'auto')} to adapt one to this problem"
    )
