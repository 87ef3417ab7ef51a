"""Running the networks on an image of any size."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor

from glmimaging.network.colour import KNOTS
from glmimaging.network.frames import BLOCK, Frames
from glmimaging.network.noise_field import NoiseField
from glmimaging.network.restorer import Estimate, Restorer
from glmimaging.network.surveyor import Surveyor, level_by_law

_TILE, _MARGIN = 512, 40  # farther pixels change a result by a small part of its std
# Axes to flip, and whether to transpose. The first two differ the most.
VIEWS = tuple((flips, turn) for turn in (False, True) for flips in ((), (2, 3), (2,), (3,)))


def survey(surveyor: Surveyor, frames: Frames) -> NoiseField:
    (features,) = in_tiles(lambda *tile: [surveyor.read(Frames(*tile))], frames)
    law, colour = surveyor.confer(features, frames.values.shape[1])
    (level,) = in_tiles(lambda *tile: [level_by_law(*tile)], (frames.values, law))
    return NoiseField(level, colour)


def restore(restorer: Restorer, frames: Frames, noise: NoiseField, views: int = 1) -> Estimate:
    """The average over that many mirrored and transposed `views`, which err in different ways."""

    def averaged(values: Tensor, hints: Tensor, level: Tensor) -> Estimate:
        seen = Frames(values, hints), NoiseField(level, noise.colour)
        first, *others = (_in_view(restorer, *seen, *view) for view in VIEWS[:views])
        correction = sum((each.correction for each in others), first.correction)
        variance = sum((each.variance for each in others), first.variance)
        return Estimate(correction / views, variance / views, first.bands)

    return Estimate(*in_tiles(averaged, (*frames, noise.level)))


def _in_view(
    restorer: Restorer, frames: Frames, noise: NoiseField, flips: tuple[int, ...], turn: bool
) -> Estimate:
    """The mean and the variance are turned back. The bands are right in the first view alone."""
    values, hints, level = (each.flip(flips) for each in (*frames, noise.level))
    colour = noise.colour
    if turn:
        knots = colour[..., :-2].unflatten(-1, (len(KNOTS), -1)).mT.flatten(-2)
        colour = torch.cat([knots, colour[..., -2:].flip(-1)], -1)
        hints = torch.cat([hints[:, :-2], hints[:, -2:].flip(1)], 1)
        values, hints, level = values.mT, hints.mT, level.mT
    correction, variance, bands = restorer(Frames(values, hints), NoiseField(level, colour))
    if turn:
        correction, variance = correction.mT, variance.mT
    return Estimate(correction.flip(flips), variance.flip(flips), bands)


def in_tiles(function: Callable[..., Sequence[Tensor]], inputs: Sequence[Tensor]) -> list[Tensor]:
    """`function` of maps whose resolutions divide that of the first, in bounded memory."""
    shape = inputs[0].shape[2:]
    outputs: list[Tensor] = []

    def window(planes: Tensor, spans: Sequence[range], whole: Sequence[int]) -> Tensor:
        step = whole[0] // planes.shape[2]
        rows, columns = (slice(span.start // step, span.stop // step) for span in spans)
        return planes[:, :, rows, columns]

    for rows in _spans(shape[0]):
        for columns in _spans(shape[1]):
            own = rows, columns
            wide = [
                range(max(span.start - _MARGIN, 0), min(span.stop + _MARGIN, size))
                for span, size in zip(own, shape, strict=True)
            ]
            inner = [
                range(span.start - outer.start, span.stop - outer.start)
                for span, outer in zip(own, wide, strict=True)
            ]
            parts = function(*(window(each, wide, shape) for each in inputs))
            if not outputs:
                for part in parts:
                    step = len(wide[0]) // part.shape[2]
                    outputs.append(part.new_empty(*part.shape[:2], *(n // step for n in shape)))
            for output, part in zip(outputs, parts, strict=True):
                window(output, own, shape).copy_(window(part, inner, [len(wide[0])]))
    return outputs


def _spans(size: int) -> list[range]:
    """Of about equal lengths, and in whole blocks."""
    count = -(-size // _TILE)
    edges = [size // BLOCK * index // count * BLOCK for index in range(count + 1)]
    return [range(start, stop) for start, stop in pairwise(edges)]
