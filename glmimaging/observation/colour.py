"""The opponent basis of colours, and arrays whose shape suggests colour."""

import numpy as np

from glmimaging._base import errors, voice
from glmimaging._base.arrays import Shape
from glmimaging.model import Term, weighted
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
    return [weighted(term, OPPONENT_STRENGTHS.reshape(3, *[1] * plane_axes)) for term in terms]


def refuse_undeclared_colour(shape: Shape) -> None:
    if len(shape) == 3 and shape[-1] == 3 and min(shape[:2]) > 4:
        raise ValueError(
            f"an array of shape {shape} looks like colour: pass "
            f"{voice.option('channel_axis', -1)}; {_for_a_volume()}"
        )


def warn_of_possible_channels(shape: Shape) -> None:
    """RGBA, or colour in PyTorch's order. Both are also plausible volumes."""
    for axis, count in ((-1, 4), (0, 3)):
        if len(shape) == 3 and shape[axis] == count and sorted(shape)[1] >= _SMALLEST_PICTURE:
            errors.warn(
                f"An image of shape {shape} is taken for a volume. If it has channels, pass "
                f"{voice.option('channel_axis', axis)}; {_for_a_volume()}.",
                UserWarning,
            )


def _for_a_volume() -> str:
    return voice.either(
        problem="for a volume, give the prior a spacing, such as TVPrior(spacing=(1, 1, 1))",
        restore=f"for a volume, pass {voice.option('spacing', (1, 1, 1))}",
    )
