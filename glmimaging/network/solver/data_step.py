"""The mean of the Gaussian whose latents the network has set, given the data."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from glmimaging.network import filters
from glmimaging.network.solver.evidence import Evidence
from glmimaging.network.solver.sight import Sight

_SETTLED = 1e-4  # the gain in log-density, for each pixel, at which an iteration is the last
_SETTLED_IN_COLOUR = 1e-5  # the few smooth modes gain little, and yet show in the residual
_OUTLYING = 100.0  # times the typical ratio of signal to noise; see `_preconditioner`
_SHARPEST = 3000.0  # the greatest typical ratio of signal to noise that the iterations resolve
_MOST_RELIEF = 30.0  # for weak frequencies; with more, an early stop leaves patterns in them
_UNEVEN = 4.0  # a spread of strengths over the frequencies that is worth two FFTs an iteration

_Map = Callable[[Tensor], Tensor]


class DataStep:
    """Solves (H + 1 / variances) δ = pull: exactly if H is diagonal, and otherwise by CG."""

    def __init__(
        self, evidence: Evidence, most_iterations: int = 80, links_slices: bool = False
    ) -> None:
        self._look = partial(Sight.of, evidence, links_slices)
        self.evidence, self.sight = evidence, self._look()
        self._most_iterations = most_iterations
        self.iterations = 0  # in all solves so far

    def __call__(self, mean: Tensor, variances: Tensor) -> Tensor:
        """The posterior mean under a prior with this mean and these variances of its pixels."""
        logs = (variances / self.excess(variances)).log()
        return _Step.apply(mean, logs, self)

    def excess(self, variances: Tensor) -> float:
        """By how much the noise's variance must be raised, for data too exact to be solved for."""
        if self.sight.is_pointwise:
            return 1.0
        return max(_typical(variances.detach() * self.sight.strength) / _SHARPEST, 1.0)

    def follow(self, mean: Tensor) -> None:
        """From now on, the noise is that which `mean` implies."""
        if self.evidence.follow(mean):
            self.sight = self._look()

    def soften(self, variance: float) -> None:
        self.evidence.soften(variance)
        self.sight = self._look()

    def back_projection(self, support: np.ndarray | None = None) -> Tensor:
        """Each pixel's weighted average of the data that sees it, with holes filled smoothly."""
        flat = self.sight.flat_response
        zeros = torch.zeros_like(flat)
        is_seen = (self.sight.coverage > 0.02) & (flat > 0)
        if not is_seen.any():
            return zeros
        averages = (self.evidence.pull(zeros) / flat).where(is_seen, 0)
        averages = filters.filled(averages, is_seen.float())
        if support is None:
            return averages
        # What the rays have met is gathered into the support.
        inside = torch.from_numpy(support).to(flat)
        return averages * inside * flat.sum() / (flat * inside).sum()

    def solve(
        self,
        pull: Tensor,
        variances: Tensor,
        count: int | None = None,
        colour: Tensor | None = None,
    ) -> Tensor:
        """With `count` iterations, or else until they gain little.

        The prior is white, or else has the power `colour` at each frequency of `rfft2`.
        """
        precisions = variances.reciprocal()
        if self.sight.is_pointwise:
            return pull / (self.sight.flat_response + precisions)
        precondition = self._preconditioner(variances, colour)
        of_prior = precisions.mul if colour is None else _filter(precisions.sqrt(), 1 / colour)
        change, residual = torch.zeros_like(pull), pull.clone()
        direction = precondition(residual)
        settled = _SETTLED if colour is None else _SETTLED_IN_COLOUR
        size, least_gain = _dot(residual, direction), 2 * settled * pull.numel()
        for index in range(last := count or self._most_iterations):
            self.iterations += 1
            bent = of_prior(direction).add_(self.evidence.precision_times(direction))
            if not (curvature := _dot(direction, bent)) > 0:
                break
            change.add_(direction, alpha=(length := size / curvature))
            if index + 1 == last or (not count and index and length * size < least_gain):
                break
            steepest = precondition(residual.sub_(bent, alpha=length))
            size, former = _dot(residual, steepest), size
            if not size > 1e-12 * former:
                break
            direction = steepest.add_(direction, alpha=size / former)
        return change

    def _preconditioner(self, variances: Tensor, colour: Tensor | None) -> _Map:
        """The prior's covariance, so that stopping early leaves the unseen at the prior's mean.

        Bright points and strong frequencies are held back, or they would take all the iterations.
        """
        ratios = variances * self.sight.strength
        typical = _typical(ratios)
        scales = variances / (1 + ratios / (_OUTLYING * max(typical, 1)))
        of_prior = 1 if colour is None else 1 / colour
        gains = 1 / (of_prior + min(typical, _MOST_RELIEF) * self.sight.profile)
        if gains.max() < _UNEVEN * gains.min():
            return lambda residual: scales * residual
        return _filter(scales.sqrt(), gains)


def _filter(roots: Tensor, gains: Tensor) -> _Map:
    return lambda planes: torch.fft.irfft2(
        torch.fft.rfft2(roots * planes).mul_(gains), planes.shape[2:]
    ).mul_(roots)


def _typical(ratios: Tensor) -> float:
    return float(ratios.log().mean().exp())


def _dot(first: Tensor, second: Tensor) -> float:
    return float(torch.dot(first.reshape(-1), second.reshape(-1)))


class _Step(torch.autograd.Function):
    """Differentiated as if the solve were exact, by one more solve."""

    @staticmethod
    def forward(context: Any, mean: Tensor, log_variances: Tensor, step: DataStep) -> Tensor:
        variances, before = log_variances.detach().exp(), step.iterations
        change = step.solve(step.evidence.pull(mean.detach()), variances)
        context.kept = step, variances, change, step.iterations - before
        return mean + change

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor, None]:
        step, variances, change, count = context.kept
        # In this form the part that the data does not see passes exactly, however few the steps.
        seen = step.evidence.precision_times(variances * gradient)
        of_mean = gradient - step.solve(seen, variances, count + 1) / variances
        return of_mean, (of_mean * change).sum(1, keepdim=True), None
