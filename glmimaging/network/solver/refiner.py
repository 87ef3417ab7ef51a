"""The network that improves what a data step gave, and sets the latents of the next."""

from typing import NamedTuple, cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from glmimaging.network import filters
from glmimaging.network.layers import Differences, channels_last, quiet
from glmimaging.network.restorer import BANDS
from glmimaging.network.solver.sight import RINGS, SECTORS
from glmimaging.network.unet import WIDTHS, UNet
from glmimaging.network.weights import Stored

ROUNDS = 5
NOTES = 4  # planes that the rounds write for the network; see rounds.py
_SHOWN_RINGS = (1, 3, 5, 6)


class Draft(NamedTuple):
    """Maps of shape (pictures, channels, rows, columns), with sides that are multiples of eight."""

    values: Tensor
    """After the data step, less the dark level."""
    update: Tensor
    """What the data step changed."""
    curvature: Tensor
    """The mean of the slices on either side, less this one. It is zero outside volumes."""
    level: Tensor
    """The size of the errors that are expected, which is the unit of all that the network sees."""
    strength: Tensor
    coverage: Tensor
    notes: Tensor
    memory: Tensor
    """The features of the round before, at half the resolution."""


class Revision(NamedTuple):
    correction: Tensor
    variance: Tensor
    slack: Tensor
    """The logarithm of how much wider than usual the next step's prior is to be."""
    bands: Tensor
    """As those of the restorer."""
    memory: Tensor


class Refiner(UNet, Stored):
    """All rounds share its weights. Grey and colour share all but its two ends."""

    def __init__(self) -> None:
        super().__init__()
        self.ends = nn.ModuleDict({str(channels): _Ends(channels) for channels in (1, 3)})
        self.recall = quiet(nn.Conv2d(WIDTHS[0], WIDTHS[0], 1, bias=False))
        self.to(memory_format=torch.channels_last)

    def forward(self, draft: Draft, spectrum: Tensor, index: int) -> Revision:
        """In the round of that `index`, for data that sees this `spectrum`; see sight.py."""
        ends, device = cast(_Ends, self.ends[str(draft.values.shape[1])]), spectrum.device.type
        with torch.autocast(device, enabled=False):
            parts, context = _taken_apart(draft, spectrum)
            coarse_level = functional.avg_pool2d(draft.level, 2)
            setting = ends.setting(spectrum.log().flatten(1) / 6) + ends.rounds[index]
            gain, *shifts = ends.steering(setting.tanh())[..., None, None].split(
                (WIDTHS[0], *WIDTHS), 1
            )
            responses = filters.compressed(
                ends.differences(draft.values) * (gain.exp() / coarse_level)
            )
        first = ends.context(channels_last(context)) + self.recall(draft.memory)
        fine, doubt = self.features(
            first + responses.to(first.dtype), [each.to(first.dtype) for each in shifts]
        )
        outputs = ends.mean(fine), ends.variance(doubt)
        bands = ends.bands(doubt).float().contiguous()
        with torch.autocast(device, enabled=False):
            mean, doubts = (functional.pixel_shuffle(each.float(), 2) for each in outputs)
            free, *gates = mean.contiguous().chunk(1 + len(parts), 1)
            growth = (free / 3).clamp(-7, 7).exp()
            change = 1.5 * (growth - 1 / growth)
            for gate, part in zip(gates, parts, strict=True):
                change = torch.addcmul(change, gate, part)
            spread, slack = doubts.contiguous().tensor_split([-1], 1)
            return Revision(
                draft.level * filters.from_opponent(change),
                draft.level**2 * (3 * spread - 1).clamp(-14, 14).exp(),
                3 * torch.tanh(slack),
                (2 * bands).clamp(-8, 8),
                fine,
            )


def _taken_apart(draft: Draft, spectrum: Tensor) -> tuple[list[Tensor], Tensor]:
    """What the network's outputs weigh, and all that it reads beside the values' differences."""
    sharp, update, curvature = map(filters.to_opponent, draft[:3])
    soft = filters.smoothed(sharp)
    softer = filters.smoothed(filters.smoothed(soft, 2), 4)
    parts = [each / draft.level for each in (sharp - soft, soft - softer, update, curvature)]
    parts[:2] = [each.clamp(-4, 4) for each in parts[:2]]
    parts[2:] = [filters.compressed(each) for each in parts[2:]]
    ratio = draft.level**2 * draft.strength
    mean, size = spectrum[:, :, _SHOWN_RINGS].mean(3)[..., None, None].unbind(1)
    context = [
        *parts,
        filters.compressed(3 * draft.values.detach() / draft.level) / 6 - 1,
        1 - draft.coverage,
        2 * mean * ratio / (0.25 + size * ratio) - 1,  # the share of each ring that is seen
        ratio.log().clamp(max=8) / 3,
        draft.notes,
    ]
    return parts, torch.cat(context, 1)


class _Ends(nn.Module):
    """The layers that differ between grey and colour."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        fine = WIDTHS[0]
        self.differences = Differences(channels, fine)
        self.context = nn.Conv2d(6 * channels + len(_SHOWN_RINGS) + 1 + NOTES, fine, 2, 2)
        self.setting = nn.Linear(2 * RINGS * SECTORS, 64)
        self.rounds = nn.Parameter(0.3 * torch.randn(ROUNDS, 64))
        self.steering = quiet(nn.Linear(64, fine + sum(WIDTHS)))
        self.mean = quiet(nn.Conv2d(fine, 20 * channels, 3, padding=1))
        self.variance = quiet(nn.Conv2d(fine, 4 * (channels + 1), 1))
        self.bands = quiet(nn.Conv2d(fine, BANDS * channels, 1))
