"""The posterior that the rounds arrive at, and draws of its error."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from glmimaging.network import filters
from glmimaging.network.draws import SIDE, ErrorField
from glmimaging.network.holes import least_std
from glmimaging.network.precision import full_precision, quick_precision
from glmimaging.network.solver.finishing import last_belief
from glmimaging.network.solver.refiner import Refiner
from glmimaging.network.solver.rounds import Case
from glmimaging.network.solver.sight import RINGS, SECTORS, polar

_LEARNED_DEPTH = 14  # pixels from the nearest datum, as far as the holes of the training went
_SLACK = 0.5  # of a pixel's variance: the data takes over the parts that it knows better than that
_LAST_SLACK = 0.3  # likewise, for the mean
_MOST_GAIN, _LEAST_KEPT = 3.0, 0.02


class Course(NamedTuple):
    """What a kind of data asks of the solver."""

    extra_rounds: int = 0
    widening: float = 1.1
    """Of the std. Photographs hide more detail than the training's scenes do on average."""
    is_steep: bool = False
    """Whether the data weighs smooth errors far more than fine ones, as projections do."""
    is_exact: bool = True
    """Whether the operator is trusted."""


class Solution:
    """Arrays have the shape of the case's scene.

    A draw has the variances that the network gave to its Haar bands, in all that the data does not
    see. A data step puts the noise's own in the place of the rest, so every draw fits the data.
    """

    @torch.inference_mode()
    def __init__(self, refiner: Refiner, case: Case, course: Course) -> None:
        step, device = case.step, case.step.evidence.device
        with quick_precision(device, math.prod(step.evidence.shape)):
            mean, variance, _, bands, _ = last_belief(refiner, case, course.extra_rounds)
        with full_precision(device):
            self._step, self._bands, self._gain = step, bands, 1.0
            self._shape, self._colour = tuple(mean.shape[2:]), None
            if course.is_steep:
                self._colour = _colour_of(self._unit(np.random.default_rng(0)).to(mean))
            # The training cares little for what the data sees well, since it errs little there.
            if course.is_exact:
                slack = _LAST_SLACK * filters.smoothed(variance.mean(1, keepdim=True))
                slack /= step.excess(slack)
                mean = mean + step.solve(step.evidence.pull(mean), slack, colour=self._colour)
        mean = mean if case.bounds == (None, None) else mean.clamp(*case.bounds)
        if step.sight.is_pointwise:
            variance = variance.minimum(step.sight.flat_response.reciprocal())
        else:
            variance = variance * course.widening**2
        self.mean, self.std = mean.cpu().numpy(), variance.sqrt().cpu().numpy()
        if step.sight.is_pointwise:
            is_hole = (step.sight.flat_response == 0).all(1).cpu().numpy()
            for own_mean, own_std, own in zip(self.mean, self.std, is_hole, strict=True):
                if own.any():
                    np.maximum(own_std, least_std(own_mean, own, _LEARNED_DEPTH), out=own_std)
        self._std = torch.from_numpy(self.std).to(mean)
        self._slack = _SLACK * self._std.square().mean(1, keepdim=True)
        self.excess = step.excess(self._slack)

    @torch.inference_mode()
    def calibrate(self, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Makes up for the variance that the data step takes away.

        Gives one error, and the part of it that is the noise's.
        """
        if self._step.sight.is_pointwise:
            return (error := self.error(generator)), error
        unseen = self._unseen(free := self._free(generator))
        noise = self._solve(self._step.evidence.pull_of_noise(generator))
        # Low frequencies lose most of all, so one gain would leave the draws too fine in grain.
        before, after = (_binned_power(each / self._std) for each in (free, unseen + noise))
        kept = (after / before).nan_to_num(1).clamp(_LEAST_KEPT, 1)[polar(SIDE, SIDE, True)[1]]
        self._fields = [ErrorField(each, self._shape, kept) for each in self._bands.split(1)]
        unseen = self._unseen(self._free(generator))
        of_unseen, of_noise = ((each / self._std).square().mean() for each in (unseen, noise))
        gain = float(((1 - of_noise).clamp(min=0) / of_unseen).sqrt().nan_to_num(1))
        self._gain = min(max(gain, 1 / _MOST_GAIN), _MOST_GAIN)
        return (self._gain * unseen + noise).cpu().numpy(), noise.cpu().numpy()

    @torch.inference_mode()
    def error(self, generator: np.random.Generator) -> np.ndarray:
        """A draw, less the mean."""
        error = self._gain * self._free(generator)
        if not self._step.sight.is_pointwise:  # or else each pixel's variance has said it all
            evidence = self._step.evidence
            seen = evidence.precision_times(error)
            error += self._solve(evidence.pull_of_noise(generator) - seen)
        return error.cpu().numpy()

    def _unseen(self, error: Tensor) -> Tensor:
        return error - self._solve(self._step.evidence.precision_times(error))

    def _free(self, generator: np.random.Generator) -> Tensor:
        return self._std * self._unit(generator).to(self._std)

    def _unit(self, generator: np.random.Generator) -> Tensor:
        return torch.from_numpy(np.stack([field.draw(generator) for field in self._fields]))

    @cached_property
    def _fields(self) -> list[ErrorField]:
        return [ErrorField(each, self._shape) for each in self._bands.split(1)]

    def _solve(self, pull: Tensor) -> Tensor:
        return self._step.solve(pull, self._slack / self.excess, colour=self._colour)


def _binned_power(errors: Tensor) -> Tensor:
    powers = torch.fft.rfft2(errors).abs().square().sum((0, 1)).flatten()
    return polar(*errors.shape[2:])[1].to(errors.device).bincount(powers, RINGS * SECTORS)


def _colour_of(errors: Tensor) -> Tensor:
    """Their power in each half octave. Taken for white, smooth errors would outlast the data."""
    rows, columns = errors.shape[2:]
    radii = torch.hypot(torch.fft.fftfreq(rows)[:, None], torch.fft.rfftfreq(columns))
    bands = (-2 * radii.clamp(min=2 / min(rows, columns)).log2()).long().to(errors.device)
    powers = torch.fft.rfft2(errors, norm="ortho").abs().square().mean((0, 1))
    means = bands.flatten().bincount(powers.flatten()) / bands.flatten().bincount()
    return means[bands].clamp(min=1)
