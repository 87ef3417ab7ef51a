"""Running the networks on an image of any size."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor

from glmimaging.network.auditor import Auditor, Evidence, Verdict
from glmimaging.network.colour import KNOTS
from glmimaging.network.frames import Frames
from glmimaging.network.gate import restored_with
from glmimaging.network.neighbours import Neighbours
from glmimaging.network.noise_field import NoiseField
from glmimaging.network.reach import BLOCK, MARGIN
from glmimaging.network.restorer import Estimate
from glmimaging.network.surveyor import Surveyor, level_by_law
from glmimaging.network.weights import Networks

_TILE = 512  # rows, and half the columns
_MARGIN = MARGIN + BLOCK  # since these tiles do not fade into each other
# Axes to flip, and whether to transpose. The first two differ the most.
VIEWS = tuple((flips, turn) for turn in (False, True) for flips in ((), (2, 3), (2,), (3,)))


def survey(
    surveyor: Surveyor, frames: Frames, opinions: Tensor | None = None
) -> tuple[NoiseField, Tensor]:
    (features,) = in_tiles(lambda *tile: [surveyor.read(Frames(*tile))], frames)
    law, colour, opinions = surveyor.confer(features, frames.values.shape[1], opinions)
    (level,) = in_tiles(lambda *tile: [level_by_law(*tile)], (frames.values, law))
    return NoiseField(level, colour), opinions


def audit(auditor: Auditor, frames: Frames, level: Tensor, mean: Tensor, std: Tensor) -> Verdict:
    def read(values: Tensor, hints: Tensor, *others: Tensor) -> list[Tensor]:
        return [auditor.read(Evidence.of(Frames(values, hints), *others))]

    return auditor.confer(*in_tiles(read, (*frames, level, mean, std)))


def restore(
    networks: Networks, frames: Frames, noise: NoiseField, views: int, neighbours: Neighbours | None
) -> tuple[Estimate, Tensor | None]:
    """The average over that many mirrored and transposed `views`, which err in different ways.

    It comes with the share of the noise's variance that any neighbours took away.
    """

    def averaged(values: Tensor, hints: Tensor, level: Tensor, *others: Tensor) -> list[Tensor]:
        around = neighbours and Neighbours(others[0], others[1], *neighbours[2:])
        seen = Frames(values, hints), NoiseField(level, noise.colour), around
        results = [_in_view(networks, *seen, *view) for view in VIEWS[:views]]
        (first, share), *rest = results
        correction = sum((each.correction for each, _ in rest), first.correction)
        variance = sum((each.variance for each, _ in rest), first.variance)
        return [correction / views, variance / views, first.bands, *share]

    inputs = (*frames, noise.level, *(neighbours or ())[:2])
    correction, variance, bands, *share = in_tiles(averaged, inputs)
    return Estimate(correction, variance, bands), share[0] if share else None


def estimate(
    networks: Networks, frames: Frames, noise: NoiseField, neighbours: Neighbours | None
) -> tuple[Estimate, list[Tensor]]:
    """Of one tile in one view. With neighbours, the list holds the share that they took away."""
    if neighbours is None:
        return networks.restorer(frames, noise), []
    found, share = restored_with(networks.gate, networks.restorer, frames, noise, neighbours)
    return found, [share]


def _in_view(
    networks: Networks,
    frames: Frames,
    noise: NoiseField,
    neighbours: Neighbours | None,
    flips: tuple[int, ...],
    turn: bool,
) -> tuple[Estimate, list[Tensor]]:
    """The mean and the variance are turned back. The rest is right in the first view alone."""

    def turned(planes: Tensor) -> Tensor:
        planes = planes.flip(flips) if flips else planes
        return planes.mT if turn else planes

    values, hints, level = map(turned, (*frames, noise.level))
    colour = noise.colour
    if turn:
        knots = colour[..., :-2].unflatten(-1, (len(KNOTS), -1)).mT.flatten(-2)
        colour = torch.cat([knots, colour[..., -2:].flip(-1)], -1)
        hints = torch.cat([hints[:, :-2], hints[:, -2:].flip(1)], 1)
    if neighbours:
        differences, variances, *constants = neighbours
        neighbours = Neighbours(turned(differences), turned(variances), *constants)
    seen = Frames(values, hints), NoiseField(level, colour), neighbours
    (correction, variance, bands), share = estimate(networks, *seen)
    if turn:
        correction, variance = correction.mT, variance.mT
    return Estimate(correction.flip(flips), variance.flip(flips), bands), share


def in_tiles(function: Callable[..., Sequence[Tensor]], inputs: Sequence[Tensor]) -> list[Tensor]:
    """`function` of maps whose resolutions divide that of the first, in bounded memory."""
    shape = inputs[0].shape[2:]
    outputs: list[Tensor] = []

    def window(planes: Tensor, spans: Sequence[range], whole: Sequence[int]) -> Tensor:
        step = whole[0] // planes.shape[2]
        rows, columns = (slice(span.start // step, span.stop // step) for span in spans)
        return planes[:, :, rows, columns]

    for rows in _spans(shape[0], _TILE):
        for columns in _spans(shape[1], 2 * _TILE):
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


def _spans(size: int, longest: int) -> list[range]:
    """Of about equal lengths, and in whole blocks."""
    count = -(-size // longest)
    edges = [size // BLOCK * index // count * BLOCK for index in range(count + 1)]
    return [range(start, stop) for start, stop in pairwise(edges)]
