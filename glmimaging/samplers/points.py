"""Draws of a sky's points, given its smooth light. They are made on the host for every backend."""

import math
from typing import cast

import numpy as np

from glmimaging.cpu.points import BIRTH, Field, Moves, Optics, move_points
from glmimaging.operators import Convolution, Operator
from glmimaging.operators.convolution import Footprint, kernel_area
from glmimaging.system.count_latents import counts_beyond
from glmimaging.system.majorant import one_channel
from glmimaging.system.restriction import Counts, PointLaw

LEAST_EXPOSURE = 0.003  # of the greatest; a point that is seen less could have any flux at all
MOST_FAVOUR = 50.0  # how many times as often a birth is proposed where the data suggests one
# Moves in a draw: births for each patch that is as large as the blur, and others for each point.
BIRTHS, MOVES_OF_POINT = 1.0, 30
STEPS = (0.2, 20.0)  # the range of a step's size, in units of the root of a count
# While the points settle, the data's weight grows by this factor after so many draws. It starts
# where the largest count is worth this many.
WARMING, DRAWS_AT_WEIGHT, FIRST_COUNT = 4.0, 2, 4.0


class PointDraws:
    """`smooth` is a guess of the smooth light. It only guides where births are proposed."""

    def __init__(
        self, operator: Operator, counts: Counts, law: PointLaw, smooth: np.ndarray
    ) -> None:
        self._operator, self._counts, self.law = operator, counts, law
        blur = cast(Convolution, one_channel(operator))
        self._optics, self._rows, self._canvas_size = _optics_of(blur, smooth.size)
        self._area = kernel_area(blur.kernel)
        self._strides = np.cumprod([1, *blur.in_shape[:0:-1]])
        self._exposure = operator.H(counts.rate).ravel()
        self._pedestal = counts.background / np.where(counts.rate > 0, counts.rate, np.inf)
        is_seen = self._exposure > LEAST_EXPOSURE * self._exposure.max()
        self._chances = self._favour(smooth) * is_seen
        self._chances /= self._chances.sum()
        self._cumulative = np.cumsum(self._chances)
        births = BIRTHS * smooth.size / self._area + 4 * law.odds * smooth.size
        others = MOVES_OF_POINT * (1 + law.odds * smooth.size) / 3
        self._mix = np.array([births, births, others, others, others])

    def draw(
        self, fluxes: np.ndarray, blurred: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Move one chain's `fluxes` in place, and return their light in each row.

        `blurred` is the smooth light in each row.
        """
        counts, numbers = self._counts, self._counts.numbers
        if (is_saturated := counts.is_saturated).any():
            expected = counts.expected(blurred + self._operator(fluxes))[is_saturated]
            numbers = numbers.copy()
            numbers[is_saturated] = counts_beyond(numbers[is_saturated], expected, generator)
        return self._move(fluxes, blurred, numbers, self._exposure, generator)

    def settle(
        self, fluxes: np.ndarray, blurred: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """As `draw`, but to reach the posterior's bulk from afar.

        At the data's full weight a bright star would freeze as a ring of several points. Saturated
        rows are left out, since drawing their counts would hold a star at its first flux.
        """
        numbers, rate = (each * ~self._counts.is_saturated for each in self._counts[:2])
        exposure = self._operator.H(rate).ravel()
        stages = math.ceil(math.log(max(numbers.max() / FIRST_COUNT, 1), WARMING))
        for stage in [*range(stages, 0, -1), 0, 0]:
            weight = WARMING**-stage
            for _ in range(DRAWS_AT_WEIGHT):
                light = self._move(fluxes, blurred, weight * numbers, weight * exposure, generator)
        return light

    def _favour(self, smooth: np.ndarray) -> np.ndarray:
        """About the likelihood ratio of a point in each pixel."""
        counts, gather = self._counts, self._operator.H
        expected = np.maximum(counts.expected(self._operator(smooth)), 1 / self._area)
        excess = gather(counts.rate * (counts.numbers / expected - 1)).clip(0)
        variance = gather(counts.rate**2 / expected) / self._area
        halves = excess**2 / np.maximum(2 * variance, 1e-12 * variance.max())
        return np.exp(np.minimum(halves, math.log(MOST_FAVOUR))).ravel()

    def _move(
        self,
        fluxes: np.ndarray,
        blurred: np.ndarray,
        numbers: np.ndarray,
        exposure: np.ndarray,
        generator: np.random.Generator,
    ) -> np.ndarray:
        canvases, rest = np.zeros((3, self._canvas_size)), (blurred + self._pedestal).ravel()
        canvases[0, self._rows], canvases[1, self._rows] = numbers.ravel(), rest
        held, signal, change = canvases
        field = Field(fluxes.reshape(-1), exposure, self._chances, held, signal, change, *self.law)
        move_points(self._optics, field, self._moves(float(exposure.max()), generator))
        return np.asarray(field.signal[self._rows] - rest).clip(0).reshape(blurred.shape)

    def _moves(self, exposure: float, generator: np.random.Generator) -> Moves:
        count = math.ceil(self._mix.sum())
        kinds = generator.choice(len(self._mix), count, p=self._mix / self._mix.sum())
        picks, shares, sizes, places = generator.random((4, count))
        # Most neighbours are next to the point, and some are as far off as the blur is wide.
        width = max(self._area ** (1 / len(self._strides)) / 3, 1)
        jumps = generator.standard_normal((count, len(self._strides))) * width ** places[:, None]
        sites = np.rint(jumps).astype(np.int64) @ self._strides
        levels = self._cumulative[-1] * places[kinds == BIRTH]
        sites[kinds == BIRTH] = np.searchsorted(self._cumulative, levels, side="right")
        steps = STEPS[0] * (STEPS[1] / STEPS[0]) ** sizes * generator.standard_normal(count)
        thresholds = -generator.standard_exponential(count)
        return Moves(kinds, sites, picks, shares, steps / math.sqrt(exposure), thresholds)


def _optics_of(blur: Convolution, size: int) -> tuple[Optics, np.ndarray, int]:
    """With each row's place on the canvas, and the canvas's size. Channels lie in a row."""
    footprint = Footprint(blur.kernel, blur.in_shape, blur.boundary, blur.stride)
    pixels = 1.0 + np.arange(size).reshape(-1, *blur.in_shape)  # so that zero stands for none
    padded = footprint.padding.apply(pixels) if footprint.padding else pixels
    shape = (len(padded), *np.add(footprint.padded_shape, blur.kernel.shape) - 1)
    canvas = np.arange(math.prod(shape)).reshape(shape)
    sources = padded.ravel().astype(np.int64) - 1
    order = np.argsort(sources, kind="stable")
    optics = Optics(
        np.searchsorted(sources[order], np.arange(size + 1)),
        canvas[*map(slice, padded.shape)].ravel()[order],
        canvas[0][*map(slice, blur.kernel.shape)][blur.kernel != 0],
        blur.kernel[blur.kernel != 0].astype(np.float64),
    )
    rows = canvas[footprint.window(tuple(side - 1 for side in blur.kernel.shape))]
    return optics, rows.ravel(), canvas.size
