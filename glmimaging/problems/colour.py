"""The prior for colour: a grey prior on each channel of an opponent basis."""

import numpy as np

from glmimaging import errors
from glmimaging.arrays import Shape
from glmimaging.model import Term
from glmimaging.operators.per_channel import mix_channels

# Its columns are brightness, red against blue, and green against both, in RGB. It is orthonormal,
# so white noise stays white in it.
OPPONENT_TO_RGB = np.array([[1, 1, 1], [1, 0, -2], [1, -1, 1]]) / np.sqrt([3, 2, 6])

# Brightness is about sqrt(3) times the grey value. The other two gave the best PSNR, and intervals
# that cover as stated, in denoising training images of BSDS500. Maximum likelihood asks for 6 and
# 10, which wash out saturated colours.
OPPONENT_STRENGTHS = np.array([0.58, 2.0, 3.0])

_SMALLEST_PICTURE = 16


def to_opponent(planes: np.ndarray) -> np.ndarray:
    return mix_channels(OPPONENT_TO_RGB.T, planes[None])[0]


def in_opponent_channels(terms: list[Term]) -> list[Term]:
    """A prior's `terms` on three planes, each plane at its own strength."""
    plane_axes = len(terms[0].operator.in_shape) - 1
    return [term._weighted(OPPONENT_STRENGTHS.reshape(3, *[1] * plane_axes)) for term in terms]


def refuse_undeclared_channels(shape: Shape) -> None:
    """An image that looks like colour must not pass for a volume unremarked."""
    if len(shape) != 3:
        return
    remedy = "for a volume, give the prior a spacing, such as TVPrior(spacing=(1, 1, 1))"
    if shape[-1] == 3 and min(shape[:2]) > 4:
        raise ValueError(
            f"an image of shape {shape} looks like colour: pass channel_axis=-1; {remedy}"
        )
    for axis, counts in ((-1, (4,)), (0, (3,))):
        if shape[axis] in counts and sorted(shape)[1] >= _SMALLEST_PICTURE:
            errors.warn(
                f"An image of shape {shape} is taken for a volume. If it has channels, pass "
                f"channel_axis={axis}; {remedy}.",
                UserWarning,
            )
