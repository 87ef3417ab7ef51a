"""The loop that trains both networks side by side."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from glmimaging.learning.network.losses import restoration_losses, survey_losses
from glmimaging.learning.network.muon import Optimiser
from glmimaging.learning.simulator import Dice, Shot
from glmimaging.network.frames import Frames, framed
from glmimaging.network.noise_field import NoiseField
from glmimaging.network.weights import Networks

SHOT_SIZE = 128  # enough for the surveyor to learn what a whole image can tell
_SHOTS, _CROP, _CROPS, _WHOLE_SHOTS = 9, 64, 12, 3
_STOCK = 360  # crops held back, so that a batch mixes many shots
_SURVEY_PACE = 0.3  # its batches are small, and the restorer suffers from its jitter
_TOLD = 0.25  # how often the restorer gets the true level of white noise, as from a user

Source = Callable[[Dice, int], Shot]
"""Gives a shot of `SHOT_SIZE` with that many channels."""
Example = tuple[Tensor, ...]
"""Values, hints, level, colour and the wanted correction, as a batch."""


class Training:
    """In each round the surveyor learns from new shots, and the restorer from what it found."""

    def __init__(self, networks: Networks, source: Source, in_bfloat16: bool = False) -> None:
        self.networks, self.source, self.in_bfloat16 = networks, source, in_bfloat16
        precision = torch.bfloat16 if in_bfloat16 else torch.float32
        self.surveying = Optimiser(networks.surveyor, precision)
        self.restoring = Optimiser(networks.restorer, precision)
        self.device = next(networks.parameters()).device
        self._stock: dict[int, list[Example]] = {1: [], 3: []}

    def round(self, dice: Dice, channels: int, pace: float) -> np.ndarray:
        """Gives the five losses. `pace` is the share of the full learning rate."""
        self.survey(dice, channels, pace)  # its steps are cheap, and its mistakes are costly
        shots, losses = self.survey(dice, channels, pace)
        stock = self._stock[channels]
        if dice.chance(0.5):  # small crops alone would show the coarse layers nothing but edges
            batches = [tuple(each[:_WHOLE_SHOTS] for each in shots)]
            shots = tuple(each[_WHOLE_SHOTS:] for each in shots)
        else:
            batches = []
        stock += _crops(shots)
        dice.shuffle(stock)
        while len(stock) >= _CROPS and (not batches or len(stock) > _STOCK):
            crops = [stock.pop() for _ in range(_CROPS)]
            batches.append(tuple(map(torch.cat, zip(*crops, strict=True))))
        return np.r_[losses, np.mean([self._restore(batch, pace) for batch in batches], 0)]

    def survey(self, dice: Dice, channels: int, pace: float) -> tuple[Example, list[float]]:
        """One step of the surveyor. Gives the shots with the noise it found, and its losses."""
        shots = [as_tensors(self.source(dice, channels), dice) for _ in range(_SHOTS)]
        values, hints, wanted, noise, counts, told = (
            torch.cat(each).to(self.device) for each in zip(*shots, strict=True)
        )
        with self._precision():
            found = self.networks.surveyor(Frames(values, hints))
        losses = survey_losses(found, noise, counts)
        self.surveying.descend(losses[0] + 0.3 * losses[1], _SURVEY_PACE * pace)
        level = torch.where(told > 0, told, found.level.detach())
        colour = found.colour.detach() * (told[:, :, 0, :1] == 0)
        return (values, hints, level, colour, wanted), [each.item() for each in losses]

    def _restore(self, batch: Example, pace: float) -> list[float]:
        values, hints, level, colour, wanted = batch
        with self._precision():
            estimate = self.networks.restorer(Frames(values, hints), NoiseField(level, colour))
        losses = restoration_losses(estimate, wanted, level)
        self.restoring.descend(losses[0] + 0.12 * losses[1] + 0.05 * losses[2], pace)
        return [each.item() for each in losses]

    def _precision(self) -> torch.autocast:
        return torch.autocast(self.device.type, torch.bfloat16, enabled=self.in_bfloat16)

    def state(self) -> dict[str, Any]:
        parts = [part.state_dict() for part in (*self.surveying.parts, *self.restoring.parts)]
        return {"networks": self.networks.state_dict(), "optimisers": parts}

    def resume(self, state: dict[str, Any]) -> None:
        self.networks.load_state_dict(state["networks"])
        parts = *self.surveying.parts, *self.restoring.parts
        for part, saved in zip(parts, state["optimisers"], strict=True):
            part.load_state_dict(saved)


def as_tensors(shot: Shot, dice: Dice) -> tuple[Tensor, ...]:
    """In the frames' units. The last is the level that the restorer is told, or else zero."""
    first, second, truth = (
        torch.from_numpy(np.array(each, np.float32)) for each in (*shot.exposures, shot.truth)
    )
    frames, (dark, unit) = framed(first, torch.from_numpy(shot.observed.copy()), shot.is_magnitude)
    told = torch.zeros_like(frames.values)
    if shot.level is not None and dice.chance(0.5 if shot.is_magnitude else _TOLD):
        told += torch.from_numpy(shot.level / unit)
    counts = torch.from_numpy(~shot.is_blank).float()[None, None]
    wanted = (truth - dark) / unit - frames.values
    return *frames, wanted, (second - truth)[None] / unit, counts, told


def _crops(shots: Example) -> list[Example]:
    corners = range(0, SHOT_SIZE, _CROP)
    return [
        tuple(
            each[None, :, top : top + _CROP, left : left + _CROP] if each.ndim == 3 else each[None]
            for each in shot
        )
        for shot in zip(*shots, strict=True)
        for top in corners
        for left in corners
    ]
