"""Widening a result by the doubt about an instrument that was found from the data.

The plan holds draws of the instrument's errors, and each gives one error of the image, to first
order. Their squares add to the variance, and each draw of the image gets a random sum of them.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import to_device, to_numpy
from glmimaging.results.draws import Draws, DrawsOnDemand
from glmimaging.results.intervals import limits_of
from glmimaging.results.result import Samples, add_to_record, record_of

_STREAM = 0x6B65726E  # keeps these random numbers apart from the draws' own


class Doubt(NamedTuple):
    errors: np.ndarray  # of the instrument; their outer products sum to its covariance
    response: Callable[[np.ndarray], np.ndarray]  # to one of them, in the user's layout

    def images(self) -> Iterator[np.ndarray]:
        return map(self.response, self.errors)


def together(first: Doubt | None, second: Doubt | None) -> Doubt | None:
    if first is None or second is None:
        return first or second
    return Doubt(np.eye(len(first.errors) + len(second.errors)), _Both(first, second))


@dataclass
class _Both:
    first: Doubt
    second: Doubt

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        parts = zip(
            (self.first, self.second), np.split(weights, [len(self.first.errors)]), strict=True
        )
        images = [d.response(np.tensordot(own, d.errors, 1)) for d, own in parts if own.any()]
        return np.asarray(sum(images))


def widen(result: Samples, doubt: Doubt, device: str | None) -> None:
    record, before = record_of(result), to_numpy(result.std)
    std = np.sqrt(before**2 + sum(image**2 for image in doubt.images()))
    added = _Added(doubt, result.settings["seed"], limits_of(result.plan))
    if isinstance(draws := record.draws, Draws):
        scale, offset, *_ = draws.units
        places = np.argwhere(np.arange(draws.raw.shape[1]) < draws.counts[:, None])
        for number, (chain, turn) in enumerate(places):
            draw = draws.values(slice(number, number + 1))[0]
            draws.raw[chain, turn] = (added(draw, number) - offset) / scale
        if result.plan.moments == "samples" and len(result) > 1:
            values = draws.values()
            result.mean, std = to_device(values.mean(axis=0), device), values.std(axis=0, ddof=1)
    elif draws is not None:
        draws = DrawsOnDemand(_Widened(draws.make, added), draws.counts)
    preview = np.array([added(draw, number) for number, draw in enumerate(record.preview)])
    add_to_record(result, draws=draws, preview=preview)
    result.std = to_device(std.astype(before.dtype, copy=False), device)
    if (psnr := result.check.psnr) is not None:
        loss = 10 * math.log10(np.mean(std**2) / np.mean(before**2))
        result.check = replace(result.check, psnr=psnr - loss)


@dataclass
class _Added:
    doubt: Doubt
    seed: int
    bounds: tuple[float, float]

    def __call__(self, draw: np.ndarray, number: int) -> np.ndarray:
        errors, response = self.doubt
        generator = np.random.default_rng([self.seed, _STREAM, number])
        image = response(np.tensordot(generator.standard_normal(len(errors)), errors, 1))
        return np.asarray((draw + image).clip(*self.bounds), draw.dtype)


@dataclass
class _Widened:
    make: Callable[[int], np.ndarray]
    added: _Added

    def __call__(self, number: int) -> np.ndarray:
        return self.added(self.make(number), number)
