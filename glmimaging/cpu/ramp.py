"""The part of a preconditioner that undoes a projector's weight on smooth images.

A^T W A weighs the frequency k by about 2 b / k, where b is the back-projection of the weights. No
diagonal stands in for a span of that many decades. So the diagonal matches it at `CORNER`, and
below that a filter on both sides of the prior's preconditioner takes out the excess. The filter
leaves higher frequencies alone, as it would blur across the prior's weights.
"""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
import scipy.fft

from glmimaging._base.arrays import Shape
from glmimaging.operators.radon import Projection
from glmimaging.operators.structure import family_of
from glmimaging.system.majorant import one_channel
from glmimaging.system.reach import measure_reach
from glmimaging.system.terms import FrozenTerm

CORNER = 0.55  # radians a pixel; iterations are near their least from 0.4 to 1
LEAST_SIDE = 40  # of an image whose frequencies span enough for the filter to pay
WIDEST_GAP = 8.0  # degrees between views; with fewer, the weight is not the same in all directions
LEAST_WEIGHT = 30.0  # of the data against the prior, below which solves are short anyway


class RampFilter:
    """Symmetric and positive. It acts on the last two axes, through cosines."""

    def __init__(self, shape: Shape) -> None:
        rows, columns = (np.arange(math.ceil(CORNER * n / np.pi)) * np.pi / n for n in shape)
        frequencies = np.maximum(np.hypot(rows[:, None], columns), 2 / max(shape))
        self._removed = (1 - np.sqrt(np.minimum(frequencies / CORNER, 1))).astype(np.float32)
        # The projector's own stand-in is 0.8 sqrt(side) times b, and 2 / CORNER times b is wanted.
        self.share_of_diagonal = 2 / CORNER / (0.8 * math.sqrt(max(shape)))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        (height, width), (rows, columns) = x.shape[-2:], self._removed.shape
        smooth = scipy.fft.dct(x, axis=-1)[..., :columns]
        smooth = scipy.fft.dct(smooth, axis=-2)[..., :rows, :] * self._removed
        smooth = scipy.fft.idct(smooth, n=height, axis=-2)
        return x - scipy.fft.idct(smooth, n=width, axis=-1)


def ramp_for(terms: Sequence[FrozenTerm]) -> RampFilter | None:
    """None unless the data is that of one projector, and the filter saves more than it costs."""
    data = [term.operator for term in terms if not term.is_image_prior]
    if len(data) != 1 or family_of(projector := one_channel(data[0])) is not Projection:
        return None
    shape, angles = projector.in_shape, np.sort(cast(Projection, projector).angles % 180)
    if data[0].in_shape[-2:] != shape or min(shape) < LEAST_SIDE:
        return None
    if np.diff(angles, append=angles[0] + 180).max() > WIDEST_GAP:
        return None
    reach = measure_reach(terms)
    return RampFilter(shape) if reach and (reach.non_local_weight or 0) >= LEAST_WEIGHT else None
