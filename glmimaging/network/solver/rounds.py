"""Data steps and the refiner in turn."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from glmimaging.network import filters
from glmimaging.network.frames import dark_level
from glmimaging.network.inference import in_tiles
from glmimaging.network.reach import BLOCK
from glmimaging.network.solver.data_step import DataStep
from glmimaging.network.solver.refiner import ROUNDS, Draft, Refiner, Revision
from glmimaging.network.unet import WIDTHS

_FIRST_RATIO = 30.0  # the most that the first prior's variance may be, over the noise's
_OF_CONTRAST, _OF_ERROR, _OF_NOISE = 0.03, 0.3, 0.5  # the shares of their variances in a level
_USUAL_SLACK, _LAST_SLACK = 6.0, 0.3  # times the level's variance
_PIXELS_AT_ONCE = 2**18


class Case(NamedTuple):
    """One problem. Several with pictures of one size may go through the network together."""

    step: DataStep
    depth: int = 1
    """So many pictures in a row are the slices of one volume."""
    bounds: tuple[float | None, float | None] = (None, None)
    support: np.ndarray | None = None
    """Where the scene is first taken to be, if the data cannot tell."""


class Belief(NamedTuple):
    """About the pictures of all cases, after a round."""

    mean: Tensor
    variance: Tensor
    level: Tensor
    """Of the round's input."""
    bands: Tensor
    fitted: Tensor
    """What the data step made of the mean, whatever the bounds."""


def beliefs(refiner: Refiner, cases: Sequence[Case], extra: int = 0) -> Iterator[Belief]:
    """One for each round. The last has had a data step of its own, and is the posterior.

    `extra` rounds repeat the middle one.
    """
    counts = [case.step.evidence.shape[0] for case in cases]

    def seen(name: str) -> Tensor:
        return torch.cat([getattr(case.step.sight, name) for case in cases])

    def stepped(mean: Tensor, variances: Tensor) -> Tensor:
        with torch.autocast(mean.device.type, enabled=False):
            each = zip(cases, mean.split(counts), variances.split(counts), strict=True)
            return torch.cat([case.step(*own) for case, *own in each])

    def bounded(mean: Tensor) -> Tensor:
        each = zip(cases, mean.split(counts), strict=True)
        return torch.cat(
            [own if c.bounds == (None, None) else own.clamp(*c.bounds) for c, own in each]
        )

    mean = torch.cat([case.step.back_projection(case.support) for case in cases])
    strength = seen("strength")
    variances = 1 / (1 / (2 * _contrast(mean) + 1 / strength) + strength / _FIRST_RATIO)
    noise = _OF_NOISE / strength
    values = stepped(mean, variances)
    dark = torch.cat([_dark(*each) for each in zip(cases, values.split(counts), strict=True)])
    error = _OF_CONTRAST * _contrast(values)
    level = former = (_widened(error) + noise).sqrt()
    rows, columns = values.shape[2:]
    halves = [(size + -size % BLOCK) // 2 for size in (rows, columns)]
    memory = values.new_zeros(len(values), *halves, WIDTHS[0]).movedim(-1, 1)
    for index in sorted([*range(ROUNDS), *[ROUNDS // 2] * extra]):
        ratios = (error + noise) / level**2, level / former, variances.detach() / (6 * level**2)
        notes = torch.cat([*ratios, level / _widened(level)], 1).log().clamp(-6, 6) / 2
        curvature = torch.cat(list(map(_curvature, cases, values.split(counts))))
        maps = values - dark, values - mean, curvature, level, strength, seen("coverage"), notes
        draft = Draft._make([*map(_in_blocks, maps), memory])
        revision = _revised(refiner, draft, seen("spectrum"), index)
        correction, variance, slack = (each[:, :, :rows, :columns] for each in revision[:3])
        mean, memory = bounded(values + correction), revision.memory
        if index + 1 < ROUNDS:  # a noise that depends on the scene is set anew
            for case, own in zip(cases, mean.split(counts), strict=True):
                case.step.follow(own)
            strength = seen("strength")
            noise = _OF_NOISE / strength
        error = _OF_ERROR * variance.detach().mean(1, keepdim=True)
        is_last = index + 1 == ROUNDS
        variances = (filters.smoothed(error) + noise) * slack.exp()
        variances = variances * (_LAST_SLACK if is_last else _USUAL_SLACK)
        values = stepped(mean, variances)
        if is_last:
            # A pixel that is measured by itself is known at least as well as its datum.
            own = torch.cat([c.step.sight.flat_response * c.step.sight.is_pointwise for c in cases])
            mean, variance = bounded(values), 1 / (1 / variance + own / 2)
        yield Belief(mean, variance, level, revision.bands, values)
        level, former = (_widened(error) + noise).sqrt(), level


def _revised(refiner: Refiner, draft: Draft, spectrum: Tensor, index: int) -> Revision:
    if torch.is_grad_enabled():
        return refiner(draft, spectrum, index)
    count = max(_PIXELS_AT_ONCE // draft.level[0].numel(), 1)
    groups = [
        in_tiles(lambda *tile, own=own: refiner(Draft(*tile), own, index), maps)
        for own, *maps in zip(*(each.split(count) for each in (spectrum, *draft)), strict=True)
    ]
    return Revision(*(groups[0] if len(groups) == 1 else map(torch.cat, zip(*groups, strict=True))))


def _in_blocks(planes: Tensor) -> Tensor:
    rows, columns = (-size % BLOCK for size in planes.shape[2:])
    return functional.pad(planes, (0, columns, 0, rows), "reflect") if rows or columns else planes


def _widened(planes: Tensor) -> Tensor:
    return filters.smoothed(filters.smoothed(filters.smoothed(planes), 2), 4)


def _contrast(values: Tensor) -> Tensor:
    """The variance of the values near each pixel."""
    squares = (values - _widened(values)).square().mean(1, keepdim=True)
    return filters.smoothed(squares) + filters.smoothed(_widened(squares), 8)


def _dark(case: Case, values: Tensor) -> Tensor:
    """One level for each picture or volume."""
    groups = values.split(case.depth)
    levels = [dark_level(each, torch.ones_like(each[:, :1], dtype=torch.bool)) for each in groups]
    return values.new_tensor(levels).repeat_interleave(case.depth)[:, None, None, None]


def _curvature(case: Case, values: Tensor) -> Tensor:
    if case.depth == 1:
        return torch.zeros_like(values)
    slices = values.unflatten(0, (-1, case.depth))
    wide = torch.cat([slices[:, 1:2], slices, slices[:, -2:-1]], 1)
    return (wide[:, 2:] + wide[:, :-2]).flatten(0, 1) / 2 - values
