"""One step of the refiner's training, through all its rounds."""

from collections.abc import Sequence
from itertools import islice
from typing import cast

import numpy as np
import torch
from torch import Tensor

from glmimaging.learning.network.losses import band_loss, capped
from glmimaging.learning.network.muon import Optimiser
from glmimaging.learning.network.solver.exercises import (
    Exercise,
    Images,
    any_exercise,
    volume_exercise,
)
from glmimaging.learning.simulator.dice import Dice
from glmimaging.network import filters
from glmimaging.network.solver.data_step import DataStep
from glmimaging.network.solver.evidence import Evidence
from glmimaging.network.solver.refiner import Refiner
from glmimaging.network.solver.rounds import Case, beliefs

_BATCHES = {(7, 64): 5, (3, 96): 3, (2, 128): 2}  # how often there are so many pictures of a size
_VOLUME = (14, 48, 48)
_MOST_ITERATIONS = 24  # of a data step; more would serve only the few exercises with little noise
_EARLY = 0.04  # the weight of the mean in each round but the last
_EXTRA_ROUNDS = {0: 6, 1: 1, 3: 3}  # how often; no gradient passes through as many first ones
_SEEN = 0.15  # the weight of the error in what the data sees, which adds little to the whole error
_ERROR_FLOOR = 0.03  # of the first level's variance, so that easy scenes do not take all the effort


def any_batch(dice: Dice, images: Images) -> list[Exercise]:
    if dice.chance(0.05):
        return [volume_exercise(dice, _VOLUME)]
    (count, size), channels = dice.pick(_BATCHES), dice.pick({1: 4, 3: 1})
    return [any_exercise(dice, images, size, channels) for _ in range(count)]


def case_of(exercise: Exercise, device: torch.device | str = "cpu") -> Case:
    truth, operator, data, weights, floor = exercise
    step = DataStep(Evidence(operator, data, weights, truth.shape, device), _MOST_ITERATIONS)
    return Case(step, len(truth), (floor, None))


def losses(
    refiner: Refiner, exercises: Sequence[Exercise], extra: int, in_bfloat16: bool
) -> Tensor:
    """Their weighted sum, and then those of the last mean, its variance and its bands."""
    device = next(refiner.parameters()).device
    cases = [case_of(each, device) for each in exercises]
    truth = torch.from_numpy(np.concatenate([each.truth for each in exercises], dtype="f4"))
    truth = truth.to(device)
    with torch.autocast(device.type, torch.bfloat16, enabled=in_bfloat16):
        each_round = beliefs(refiner, cases, extra)
        with torch.no_grad():
            unlearned = list(islice(each_round, extra))
        rounds = list(each_round)

    # A bright star must not hide the rest, and nobody looks at the margins.
    first = (unlearned or rounds)[0].level.square()
    weights = 1 / (first.log().mean((1, 2, 3), keepdim=True).exp() + first / 8)
    sights = [case.step.sight for case in cases]
    weights = weights * torch.cat([(s.coverage + s.is_pointwise).clamp(0.1, 1) for s in sights])
    of_means, of_variances = [], []
    for mean, variance, level, *_ in rounds:
        error = mean - truth
        relative = capped(weights * error.square(), 60).mean((1, 2, 3))
        of_means.append((relative + _ERROR_FLOOR).log().mean())
        squares = error.detach().square() + (0.01 * level).square()
        of_variances.append(((variance / first).log() + capped(squares / variance, 16)).mean())
    scaled = filters.to_opponent((error * variance.rsqrt()).detach().clamp(-6, 6))
    of_bands = band_loss(rounds[-1].bands, scaled)
    total = of_means[-1] + _EARLY * sum(of_means[:-1]) + 0.06 * of_bands
    total = total + _SEEN * _seen_error(cases, exercises, error)
    total = total + 0.12 * of_variances[-1] + 0.02 * sum(of_variances[:-1])
    return torch.stack([total, of_means[-1], of_variances[-1], of_bands])


def _seen_error(cases: Sequence[Case], exercises: Sequence[Exercise], errors: Tensor) -> Tensor:
    """From the squared error of the clean data over its noise, which should stay below one."""
    logs = []
    for case, exercise, error in zip(cases, exercises, errors.chunk(len(cases)), strict=True):
        count = int(np.count_nonzero(np.broadcast_to(exercise.weights, exercise.data.shape)))
        pull = case.step.evidence.precision_times(error.detach().contiguous())
        # This has the value and the gradient of the quadratic form.
        logs.append((((2 * error - error.detach()) * pull).sum().clamp(min=0) / count + 0.5).log())
    return torch.stack(logs).mean()


def descend(optimiser: Optimiser, dice: Dice, images: Images, pace: float) -> list[float]:
    """One step, at that share of the full rate. Gives the losses of the last round."""
    in_bfloat16 = optimiser.parts[0].precision == torch.bfloat16
    batch, extra = any_batch(dice, images), dice.pick(_EXTRA_ROUNDS)
    found = losses(cast(Refiner, optimiser.network), batch, extra, in_bfloat16)
    optimiser.descend(found[0], pace)
    return found[1:].tolist()
