"""The network that restores an image whose noise it is told, and says how wrong it may be."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from glmimaging.network import filters
from glmimaging.network.colour import COLOUR_SIZE
from glmimaging.network.frames import HINTS, Frames
from glmimaging.network.layers import Differences, channels_last, quiet
from glmimaging.network.noise_field import NoiseField
from glmimaging.network.unet import WIDTHS, UNet

SCALES = 4
BANDS = 3 * SCALES + 1  # Haar's three details at each scale, and the mean of the widest square


class Estimate(NamedTuple):
    correction: Tensor
    """The posterior mean, less the frames' values."""
    variance: Tensor
    bands: Tensor
    """The logarithm of the variance in each Haar band, of the error over its standard deviation.
    Its shape is (images, BANDS × opponent channels, rows / 2, columns / 2)."""


class Restorer(UNet):
    """A U-net in units of the local noise. Grey and colour share all but its two ends."""

    def __init__(self) -> None:
        super().__init__()
        self.ends = nn.ModuleDict({str(channels): _Ends(channels) for channels in (1, 3)})

    def forward(self, frames: Frames, noise: NoiseField, advice: Sequence[Tensor] = ()) -> Estimate:
        """`advice` is the gate's, for the features at the finer resolutions."""
        ends = cast(_Ends, self.ends[str(frames.values.shape[1])])
        device = frames.values.device.type
        with torch.autocast(device, enabled=False):
            view = _View.of(frames, noise.level)
        gain, *shifts = ends.colour(noise.colour.flatten(1))[..., None, None].split(
            (WIDTHS[0], *WIDTHS), 1
        )
        for index, each in enumerate(advice):
            shifts[index] = shifts[index] + each
        responses = ends.differences(view.values) * (gain.float().exp() / view.coarse_level)
        context = ends.context(channels_last(view.context))
        fine, doubt = self.features(
            filters.compressed(responses).to(context.dtype) + context, shifts
        )
        outputs = ends.mean(fine), ends.variance(doubt), ends.bands(doubt)
        with torch.autocast(device, enabled=False):
            return view.estimate(*(each.float().contiguous() for each in outputs))


class _View(NamedTuple):
    """The frames, taken apart into what the network reads and what its outputs weigh."""

    values: Tensor
    spikes: Tensor
    """What was cut from `values`. The network says how likely each is to be part of the scene."""
    details: tuple[Tensor, Tensor]
    level: Tensor
    coarse_level: Tensor
    context: Tensor

    @classmethod
    def of(cls, frames: Frames, levels: Tensor) -> "_View":
        level = levels.square().mean(1, keepdim=True).sqrt()
        coarse_level = functional.avg_pool2d(level, 2)
        values = filters.without_spikes(frames.values, 3 * levels)
        spikes = frames.values - values
        sharp = filters.to_opponent(values)
        soft = filters.smoothed(sharp)
        softer = filters.smoothed(filters.smoothed(soft, 2), 4)
        details = ((sharp - soft) / level).clamp(-4, 4), ((soft - softer) / level).clamp(-4, 4)
        context = [
            *details,
            filters.compressed(spikes / level) / 3,
            filters.compressed(3 * values / level) / 6 - 1,
            2 * (levels / functional.interpolate(coarse_level, scale_factor=2)).log(),
            frames.hints,
        ]
        return cls(values, spikes, details, level, coarse_level, torch.cat(context, 1))

    def estimate(self, mean: Tensor, variance: Tensor, bands: Tensor) -> Estimate:
        free, fine, wide, odds = functional.pixel_shuffle(mean, 2).chunk(4, 1)
        growth = (free / 3).clamp(-7, 7).exp()  # a hole may need far more than the noise
        change = (
            1.5 * (growth - 1 / growth) + (fine - 0.5) * self.details[0] + wide * self.details[1]
        )
        is_false = torch.sigmoid(4 * odds)
        spread = (3 * functional.pixel_shuffle(variance, 2) - 1).clamp(-14, 14).exp()
        return Estimate(
            self.level * filters.from_opponent(change) - is_false * self.spikes,
            spread * self.level**2 + (is_false * (1 - is_false)).detach() * self.spikes**2,
            (2 * bands).clamp(-8, 8),
        )


class _Ends(nn.Module):
    """The layers that differ between grey and colour."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        fine = WIDTHS[0]
        self.differences = Differences(channels, fine)
        self.context = nn.Conv2d(5 * channels + HINTS, fine, 2, 2)
        self.colour = nn.Sequential(
            nn.Linear(COLOUR_SIZE * channels, 64),
            nn.Tanh(),
            quiet(nn.Linear(64, fine + sum(WIDTHS))),
        )
        self.mean = quiet(nn.Conv2d(fine, 16 * channels, 3, padding=1))
        self.variance = quiet(nn.Conv2d(fine, 4 * channels, 1))
        self.bands = quiet(nn.Conv2d(fine, BANDS * channels, 1))
