"""The network that reads a finished restoration, and says how far its error bars fall short.

The restorer's variance holds for the noise that it learned from. The auditor has also seen it fail
on noise that it did not, and knows the traces of that in the mean and in what was taken away.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from glmimaging._base.arrays import Array
from glmimaging.network import filters
from glmimaging.network.frames import HINTS, Frames
from glmimaging.network.layers import Residual, channels_last, quiet
from glmimaging.network.weights import Stored

_FILTERS, _WIDTH, _CONTEXT = 24, 48, 6 + HINTS
_REGION = 17  # blocks, over which faint signs add up
_CAUTION = 2.5  # doubts; it was set on simulated shots that training did not use
_DECISIVENESS = 1.5  # so that a faint suspicion does not widen every right result
_MOST_DOUBT = 0.5  # more is given mostly to clean drawings, whose errors are all but zero


class Evidence(NamedTuple):
    fine: Tensor
    """What was taken away, over the noise, and two scales of what was left, over the std."""
    context: Tensor
    """At a quarter of the resolution."""

    @classmethod
    def of(cls, frames: Frames, level: Tensor, mean: Tensor, std: Tensor) -> "Evidence":
        """The last three are `green`, and in the frames' units."""
        values, soft = green(frames.values), filters.smoothed(mean)
        taken = ((mean - values) / level).clamp(-5, 5)
        details = torch.cat([mean - soft, soft - filters.smoothed(soft, 2)], 1) / std
        wide = filters.padded(values, 1)
        ties = (wide[:, :, 2:, 1:-1] == values).float() + (wide[:, :, 1:-1, 2:] == values)
        planes = 4 * taken, (std / level).log() + 1, level.log(), ties, mean / level
        *pooled, light, hints = (
            functional.avg_pool2d(each, 4) for each in (*planes, frames.hints.abs())
        )
        is_colour = torch.full_like(light, frames.values.shape[1] == 3)
        return cls(
            torch.cat([taken, filters.compressed(3 * details) / 3], 1),
            torch.cat([*pooled, filters.compressed(light) / 6, hints, is_colour], 1),
        )


class Verdict(NamedTuple):
    """For each block. A shortfall is the logarithm of the factor that the std lacks."""

    local: Tensor
    """The block's own shortfall. It is too rough to use, but much is learned from it."""
    shortfall: Tensor
    log_doubt: Tensor
    """Of the mean distance of `shortfall` from the truth."""
    odds: Tensor
    """The log odds that the noise is of no kind that the restorer knows."""

    def widening(self) -> Tensor:
        """What the std needs if the noise is unknown, as far as that is likely."""
        shortfall, log_doubt, odds = map(_regional, self[1:])
        doubt = log_doubt.exp().clamp(max=_MOST_DOUBT)
        chance = (_DECISIVENESS * odds).sigmoid()
        return (chance * (shortfall + _CAUTION * doubt)).relu().exp()


class Auditor(Stored):
    """Like the surveyor, it reads each block alone, and then lets those of a region confer."""

    def __init__(self) -> None:
        super().__init__()
        self.ends = nn.ModuleDict(
            {
                "filters": nn.Conv2d(3, _FILTERS, 6, 2, 2, bias=False),
                "context": nn.Conv2d(_CONTEXT, 32, 1),
                "verdict": quiet(nn.Conv2d(_WIDTH, len(Verdict._fields), 1)),
            }
        )
        self.energies = nn.Conv2d(_FILTERS, _WIDTH, 1)
        self.texture = nn.Conv2d(_FILTERS, 32, 3, 2, 1)
        self.to_blocks = nn.Conv2d(32, _WIDTH, 2, 2)
        self.local = Residual(_WIDTH, 1)
        self.regional = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(2 * _WIDTH, 2 * _WIDTH, 1),
                nn.ReLU(),
                quiet(nn.Conv2d(2 * _WIDTH, _WIDTH, 1)),
            )
            for _ in range(2)
        )
        self.to(memory_format=torch.channels_last)

    def read(self, evidence: Evidence) -> Tensor:
        """Features of each block."""
        responses = self.ends["filters"](channels_last(evidence.fine))
        energies = (functional.avg_pool2d(responses.square(), 4) + 1e-2).log()
        texture = self.texture(responses.abs()) + self.ends["context"](evidence.context)
        return self.local(self.energies(energies) + self.to_blocks(texture.relu_())).float()

    def confer(self, features: Tensor) -> Verdict:
        for layer in self.regional:
            features = features + layer(torch.cat([features, _regional(features)], 1))
        local, shortfall, doubt, odds = self.ends["verdict"](features).chunk(4, 1)
        return Verdict(local, shortfall, doubt - 2, 3 * odds)


def _regional(planes: Tensor) -> Tensor:
    """Means over the blocks around, by convolutions, which are much quicker than pooling."""
    channels, ones = planes.shape[1], torch.ones_like(planes[:1, :1])
    for sides in ((_REGION, 1), (1, _REGION)):
        box = planes.new_ones(channels, 1, *sides)
        counts = functional.conv2d(ones, box[:1], padding="same")
        planes = functional.conv2d(planes, box, padding="same", groups=channels) / counts
    return planes


def green(planes: Array) -> Array:
    """It stands for all three colours. Grey stays as it is."""
    return planes[..., planes.shape[-3] // 2, None, :, :]
