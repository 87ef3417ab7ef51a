"""The rows of counts that become Gaussian, sorted by the latents that they need."""

from typing import NamedTuple

import numpy as np

from glmimaging.system import count_latents
from glmimaging.system.restriction import Counts


class Rows(NamedTuple):
    places: np.ndarray  # among all rows, flat
    counts: Counts

    def expected(self, outputs: np.ndarray) -> np.ndarray:
        return self.counts.expected(outputs[self.places].clip(0))

    def store(self, precisions: np.ndarray, slopes: np.ndarray, out: np.ndarray) -> None:
        """From those in the expected count to those in K x."""
        out[0, self.places] = precisions * self.counts.rate**2
        out[1, self.places] = slopes * self.counts.rate


def rows_where(counts: Counts, is_wanted: np.ndarray) -> Rows:
    return Rows(np.flatnonzero(is_wanted), Counts(*(array[is_wanted] for array in counts)))


class CountRows:
    """The plain code, on the host."""

    def __init__(self, counts: Counts, is_wanted: np.ndarray) -> None:
        self.positive = rows_where(counts, is_wanted & (counts.numbers > 0) & ~counts.is_saturated)
        self.basin = count_latents.basin_of(self.positive.counts.numbers)
        self._negative = rows_where(counts, is_wanted & (counts.numbers < 0))
        self._saturated = rows_where(counts, is_wanted & counts.is_saturated)

    def draw(self, outputs: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """The precisions and slopes in K x of what stands in for each row's power of t.

        `outputs` is a batch of K x, and the result is a pair of such batches.
        """
        flat = outputs.reshape(len(outputs), -1)
        drawn = np.zeros((2, *flat.shape), outputs.dtype)
        for chain, own in enumerate(flat):
            self.draw_positive(own, generator, drawn[:, chain])
            if len((rows := self._negative).places):
                numbers, expected = rows.counts.numbers, rows.expected(own)
                slopes = count_latents.slopes_of_negative_powers(numbers, expected, generator)
                rows.store(0 * slopes, slopes, drawn[:, chain])
            if len((rows := self._saturated).places):
                expected = rows.expected(own)
                numbers = count_latents.counts_beyond(rows.counts.numbers, expected, generator)
                basin = count_latents.basin_of(numbers)
                gaussians = count_latents.gaussians_of_powers(basin, expected, generator)
                rows.store(*gaussians, drawn[:, chain])
        return drawn.reshape(2, *outputs.shape)

    def draw_positive(
        self, outputs: np.ndarray, generator: np.random.Generator, out: np.ndarray
    ) -> None:
        """For one chain's flat `outputs`."""
        expected = self.positive.expected(outputs)
        gaussians = count_latents.gaussians_of_powers(self.basin, expected, generator)
        self.positive.store(*gaussians, out)
