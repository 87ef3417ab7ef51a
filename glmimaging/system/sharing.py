"""Sharing each blurred count among the pixels that may have sent it, and the background.

Given the shares, a pixel that sent n counts has the likelihood ``x**n``, which links no two pixels.
"""

import copy
import math

import numpy as np

from glmimaging.operators import Convolution
from glmimaging.operators.convolution import Footprint
from glmimaging.system.restriction import Counts

MOST_SHARED = 12  # counts in a row; for more, Gaussians mix as well and cost less
MOST_SHARED_IN_SKY = 200
MOST_TAPS = 3000  # on average over all rows; beyond it a draw costs more than it gains
CHUNK = 2**20  # products that the plain code holds at a time


def rows_to_share(blur: Convolution, counts: Counts, sent: np.ndarray | None = None) -> np.ndarray:
    """In a sky, `sent` is how many counts of each row its smooth light is expected to send."""
    numbers = counts.numbers
    is_few = numbers <= MOST_SHARED
    if sent is not None:  # a few bright rows are not worth the pull that their Gaussians would need
        is_few = sent <= (MOST_SHARED_IN_SKY if sent.mean() <= MOST_SHARED else MOST_SHARED)
    is_few &= (numbers > 0) & (numbers % 1 == 0) & ~counts.is_saturated
    return is_few & (is_few.mean() * blur.kernel.size <= MOST_TAPS)


class Sharing:
    """The plain code. Its arrays are on the host, and channels count as parts of one flat image."""

    def __init__(self, blur: Convolution, counts: Counts, is_shared: np.ndarray) -> None:
        footprint = Footprint(blur.kernel, blur.in_shape, blur.boundary, blur.stride)
        self._shape, self._padding = blur.in_shape, footprint.padding
        shape = footprint.padded_shape
        channels = is_shared.size // math.prod(blur.out_shape)
        places = np.arange(channels * math.prod(shape)).reshape(channels, *shape)
        # A row's pixels lie at `offsets` from its corner, in the padded image.
        self.corners = places[footprint.outputs].reshape(is_shared.shape)[is_shared]
        self.offsets = places[0][*map(slice, blur.kernel.shape)].reshape(-1, blur.kernel.shape[-1])
        self.taps = np.flip(blur.kernel).reshape(self.offsets.shape).astype(np.float32, order="C")
        self._is_shared = is_shared
        self.numbers = counts.numbers[is_shared].astype(np.int64)
        self.pedestals = (counts.background[is_shared] / counts.rate[is_shared]).astype(np.float32)

    def draw(self, x: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """How many counts each pixel of a batch sent."""
        planes = x.reshape(-1, *self._shape)
        padded = self._padding.apply(planes) if self._padding else planes
        images = np.ascontiguousarray(padded, np.float32).reshape(len(x), -1)
        sent = np.zeros_like(images)
        self.allot(images, generator.random((len(x), self.numbers.sum()), np.float32), sent)
        sent = sent.reshape(padded.shape)
        return (self._padding.apply_adjoint(sent) if self._padding else sent).reshape(x.shape)

    def draw_beneath(
        self, x: np.ndarray, blurred: np.ndarray, light: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """The same where other `light` adds to the `blurred` x.

        It first draws how many of a row's counts x sent at all, so a bright star costs nothing.
        """
        own = blurred[:, self._is_shared].clip(0).astype(np.float64)
        total = own + light[:, self._is_shared] + self.pedestals
        numbers = generator.binomial(self.numbers, own / np.maximum(total, 1e-300))
        sent, fewer = np.empty(x.shape, np.float32), copy.copy(self)
        for chain, left in enumerate(numbers):
            fewer.corners, fewer.numbers = self.corners[left > 0], left[left > 0]
            fewer.pedestals = np.zeros(len(fewer.numbers), np.float32)
            sent[chain] = fewer.draw(x[chain : chain + 1], generator)[0]
        return sent

    def allot(self, images: np.ndarray, uniforms: np.ndarray, sent: np.ndarray) -> None:
        """Add each count to its sender. `uniforms` has a number for each, row after row."""
        rows = np.repeat(np.arange(len(self.numbers)), self.numbers)
        offsets, taps = self.offsets.ravel(), self.taps.ravel()
        length = max(1, CHUNK // (len(taps) * len(images)))
        for first in range(0, len(rows), length):
            some = rows[first : first + length]
            corners = self.corners[some]
            sums = np.cumsum(images[:, corners[:, None] + offsets] * taps, axis=-1)
            levels = uniforms[:, first : first + length] * (sums[..., -1] + self.pedestals[some])
            senders = np.count_nonzero(sums <= levels[..., None], axis=-1)
            chain, count = np.nonzero(senders < len(taps))  # the others are the background's
            np.add.at(sent, (chain, corners[count] + offsets[senders[chain, count]]), 1)
