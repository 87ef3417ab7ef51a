"""The network that finds the noise, from the whole of an image at once."""

from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from glmimaging.network import filters
from glmimaging.network.colour import COLOUR_SIZE
from glmimaging.network.frames import HINTS, Frames
from glmimaging.network.layers import Differences, Residual, channels_last, quiet
from glmimaging.network.noise_field import NoiseField
from glmimaging.network.reach import BLOCK

_FILTERS, _WIDTH, _POLLS, _ANSWER = 24, 64, 8, 16
_TERMS = 4  # of the variance: a floor, and shot noise of the light at three degrees of smoothing
LEAST_LEVEL = 0.01


class Surveyor(nn.Module):
    """It reads each block alone, lets the blocks confer, and gives each the law of its variance.

    The three steps are apart so that a large image can take the first and last in tiles.
    """

    def __init__(self) -> None:
        super().__init__()
        self.ends = nn.ModuleDict({str(channels): _Ends(channels) for channels in (1, 3)})
        self.texture = nn.Sequential(
            nn.Conv2d(_FILTERS, 32, 3, 2, 1), nn.ReLU(), nn.Conv2d(32, _WIDTH, 2, 2)
        )
        self.local = nn.ModuleList(Residual(_WIDTH, 1, dilation) for dilation in (1, 2, 1))
        self.polls = nn.ModuleList(_Poll() for _ in self.local)

    def forward(self, frames: Frames) -> NoiseField:
        law, colour, _ = self.confer(self.read(frames), frames.values.shape[1])
        return NoiseField(level_by_law(frames.values, law), colour)

    def read(self, frames: Frames) -> Tensor:
        """Features of each block."""
        ends = cast(_Ends, self.ends[str(frames.values.shape[1])])
        values = filters.without_spikes(frames.values, 6.0)
        responses = ends.differences(values)
        energies = (functional.avg_pool2d(responses.square(), BLOCK // 2) + 1e-3).log() / 2
        light = filters.compressed(functional.avg_pool2d(values, BLOCK)) / 3 - 1
        hints = functional.avg_pool2d(frames.hints.abs(), BLOCK)
        summary = channels_last(torch.cat([energies, light, hints], 1))
        fine = ends.summary(summary) + self.texture(filters.compressed(responses))
        return fine + ends.coarse_summary(_coarse_energies(values, ends.coarse_differences))

    def confer(
        self, features: Tensor, channels: int, opinions: Tensor | None = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The logarithms of the variance's terms in each block, the colour, and each poll's result.

        With the `opinions` of a larger image no poll is taken, so the law is a local function.
        """
        held = []
        for number, (local, poll) in enumerate(zip(self.local, self.polls, strict=True)):
            given = None if opinions is None else opinions[number]
            features, opinion = poll(local(features), given)
            held.append(opinion)
        ends = cast(_Ends, self.ends[str(channels)])
        with torch.autocast(features.device.type, enabled=False):
            colour = ends.colour(opinion.float()).unflatten(1, (channels, COLOUR_SIZE))
            return ends.law(features.float()), colour, torch.stack(held)


def _coarse_energies(values: Tensor, differences: Differences) -> Tensor:
    """At a half and a quarter of the resolution, where wide grain looks like plain noise."""
    energies = []
    for side in (BLOCK // 4, BLOCK // 8):
        values = functional.avg_pool2d(values, 2)
        energies.append(functional.avg_pool2d(differences(values).square(), side))
    return (filters.smoothed(torch.cat(energies, 1)) + 1e-3).log() / 4


def level_by_law(values: Tensor, law: Tensor) -> Tensor:
    """Each value's noise, as a floor and parts that grow with the light."""
    with torch.autocast(values.device.type, enabled=False):
        sharp = filters.without_spikes(values, 6.0)
        soft = filters.smoothed(sharp)
        lights = (sharp, soft, filters.smoothed(soft, 2))
        floor, *gains = filters.enlarged((2 * law).clamp(-20, 20).contiguous(), BLOCK).chunk(
            _TERMS, 1
        )
        variance = floor.exp() + LEAST_LEVEL**2
        for gain, light in zip(gains, lights, strict=True):
            variance = torch.addcmul(variance, (gain - 5).exp(), light.relu())
        return variance.sqrt()


class _Ends(nn.Module):
    """The layers that differ between grey and colour."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.differences = Differences(channels, _FILTERS)
        self.summary = nn.Conv2d(_FILTERS + channels + HINTS, _WIDTH, 1)
        self.coarse_differences = Differences(channels, _FILTERS // 2)
        self.coarse_summary = quiet(nn.Conv2d(_FILTERS, _WIDTH, 1, bias=False))
        self.law = quiet(nn.Conv2d(_WIDTH, _TERMS * channels, 1))
        self.colour = quiet(nn.Linear(2 * _WIDTH, COLOUR_SIZE * channels))


class _Poll(nn.Module):
    """Averages over the whole image, each weighted towards the blocks that know best.

    Being averages, they mean the same in an image of any size.
    """

    def __init__(self) -> None:
        super().__init__()
        self.votes = nn.Conv2d(_WIDTH, _POLLS * (1 + _ANSWER), 1)
        self.tally = nn.Linear(_POLLS * _ANSWER, 2 * _WIDTH)
        self.reply = quiet(nn.Linear(2 * _WIDTH, 2 * _WIDTH))

    def forward(self, features: Tensor, opinion: Tensor | None) -> tuple[Tensor, Tensor]:
        if opinion is None:
            votes = self.votes(features).flatten(2).unflatten(1, (_POLLS, -1)).float()
            weights = (4 * torch.tanh(votes[:, :, :1] / 4)).softmax(-1)
            opinion = functional.silu(self.tally((weights * votes[:, :, 1:]).sum(-1).flatten(1)))
        gain, shift = self.reply(opinion)[..., None, None].chunk(2, 1)
        return torch.addcmul(shift, features, 1 + torch.tanh(gain)), opinion
