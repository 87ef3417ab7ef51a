"""Training the gate, through a restorer that stays as it is."""

from collections import deque
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from glmimaging.learning.network.losses import restoration_losses
from glmimaging.learning.network.muon import Optimiser
from glmimaging.learning.simulator import Dice
from glmimaging.learning.simulator.stacks import Stack
from glmimaging.network.colour import COLOUR_SIZE
from glmimaging.network.frames import Frames, framed
from glmimaging.network.gate import restored_with
from glmimaging.network.neighbours import Member, Neighbours, gathered
from glmimaging.network.noise_field import NoiseField
from glmimaging.network.weights import Networks

STACK_SIZE = 64
_BATCH, _STOCK = 10, 500  # pictures; a stack costs more to make than to learn from
_TOLD = 0.75  # how often a known level is used; small pictures show theirs poorly
_FINER = 0.42  # of the level, as the unit of the losses, since neighbours leave small errors
# The least error would dim a flash, and that is often what a movie was made to show.
_FLASHES = 8.0


class GateTraining:
    """`source` gives a stack of `STACK_SIZE` with that many channels."""

    def __init__(
        self, networks: Networks, source: Callable[[Dice, int], Stack], in_bfloat16: bool = False
    ) -> None:
        self.networks, self.source, self.in_bfloat16 = networks, source, in_bfloat16
        self.optimiser = Optimiser(networks.gate, torch.bfloat16 if in_bfloat16 else torch.float32)
        self.device = next(networks.parameters()).device
        networks.restorer.requires_grad_(False)
        self._stock: dict[int, deque[tuple[Tensor, ...]]] = {
            channels: deque(maxlen=_STOCK // channels) for channels in (1, 3)
        }

    def step(self, dice: Dice, channels: int, pace: float) -> list[float]:
        """Gives the four losses. `pace` is the share of the full learning rate."""
        stock = self._stock[channels]
        stock += self.examples(self.source(dice, channels), channels, dice)
        chosen = [stock[int(index)] for index in dice.integers(len(stock), size=_BATCH)]
        flips = [axis for axis in (2, 3) if dice.chance(0.5)]
        batch = (torch.cat(each) for each in zip(*chosen, strict=True))
        values, hints, level, colour, wanted, gauges, *others = (
            each.flip(flips) if each.ndim == 4 else each for each in batch
        )
        seen = Frames(values, hints), NoiseField(level, colour), Neighbours(*others)
        with self._precision():
            estimate, _ = restored_with(self.networks.gate, self.networks.restorer, *seen)
        losses = restoration_losses(estimate, wanted, _FINER * level)
        lost = (gauges * (wanted - estimate.correction)).sum((1, 2, 3)).clamp(-1, 1.5)
        of_flashes = _FLASHES * lost.square().mean()
        self.optimiser.descend(losses[0] + 0.2 * losses[1] + 0.05 * losses[2] + of_flashes, pace)
        return [each.item() for each in (*losses, of_flashes)]

    @torch.no_grad()
    def examples(self, stack: Stack, channels: int, dice: Dice) -> list[tuple[Tensor, ...]]:
        """For each of its middles: the frames, the noise, the correction, gauges and neighbours."""
        shot = stack.shot

        def pictures(planes: np.ndarray) -> Tensor:
            whole = np.broadcast_to(planes, shot.truth.shape).astype(np.float32)
            return torch.from_numpy(whole).unflatten(0, (-1, channels)).to(self.device)

        observed, truths = torch.from_numpy(shot.observed.copy()), pictures(shot.truth)
        gauges = pictures(stack.gauges)
        framings = [
            framed(each, observed.to(self.device), shot.is_magnitude)
            for each in pictures(shot.exposures[0])
        ]
        frames = Frames(*map(torch.cat, zip(*(each for each, _ in framings), strict=True)))
        if shot.level is not None and dice.chance(_TOLD):
            units = truths.new_tensor([scaling.unit for _, scaling in framings])
            levels = pictures(shot.level) / units[:, None, None, None] * dice.lognormal(0, 0.015)
            colours = truths.new_zeros(len(truths), channels, COLOUR_SIZE)
        else:
            with self._precision():
                levels, colours = self.networks.surveyor(frames)
        members = [
            Member.of(each, level[None], scaling)
            for (each, scaling), level in zip(framings, levels, strict=True)
        ]
        along = (np.array(stack.along) * dice.uniform(0.9, 1.05)).clip(0, 1).tolist()
        examples: list[tuple[Tensor, ...]] = []
        for middle in stack.middles:
            others = {i - middle: each for i, each in enumerate(members) if dice.chance(0.98)}
            own, (dark, unit) = framings[middle]
            wanted = (truths[middle] - dark) / unit - own.values
            noise = levels[middle, None], colours[middle, None]
            around = gathered(members[middle], others, along, stack.is_volume)
            examples.append((*own, *noise, wanted, unit * gauges[middle, None], *around))
        return examples

    def _precision(self) -> torch.autocast:
        return torch.autocast(self.device.type, torch.bfloat16, enabled=self.in_bfloat16)
