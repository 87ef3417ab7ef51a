"""How far an array's values reach, and how far its type says that they may."""

import numpy as np

from glmimaging.observation.chance import scatter

RARE = 0.005  # of the pixels
MOST_SORTED = 2**12


def range_of_type(dtype: np.dtype) -> float:
    if dtype.kind in "iu":
        return float(np.iinfo(dtype).max) - float(np.iinfo(dtype).min)
    return 1.0


def result_dtype(dtype: np.dtype) -> str:
    return "float64" if dtype.char in "dgDG" else "float32"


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
