"""The network that says how far each group of neighbours agrees with a picture, and where."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from glmimaging.network import filters
from glmimaging.network.colour import power
from glmimaging.network.frames import HINTS, Frames, with_values
from glmimaging.network.layers import Residual, channels_last, quiet
from glmimaging.network.neighbours import GROUPS, Neighbours
from glmimaging.network.noise_field import NoiseField
from glmimaging.network.restorer import Estimate, Restorer
from glmimaging.network.unet import WIDTHS

_GROUPS, _BANDS, _ENERGIES = len(GROUPS), 3, 6
_MORE = 4  # outputs beside the groups' odds
_CONTRASTS = _GROUPS + _GROUPS // 2 + 3
_FINE, _MIDDLE, _COARSE = 32, 48, 48
_BRIGHTNESS_FIRST = 0.6  # motion shows mostly there, and the colours' noise would hide it
_TRUST_IN_LEVEL = 6  # readings of a pixel's own noise that count as much as the level around it
_LOUDEST = 1e4  # times the noise; a difference that is greater says no more


class Fusion(NamedTuple):
    """A less noisy picture, and what the restorer should know of it."""

    frames: Frames
    noise: NoiseField
    advice: tuple[Tensor, Tensor]
    doubt: Tensor  # the variance of what the neighbours brought in wrongly
    share: Tensor  # of the noise's variance that they took away
    kept: Tensor  # the share of what the restorer takes for noise that all frames have in common


class Gate(nn.Module):
    """It weighs the groups in three bands of detail, so that flicker does not shut out the rest.

    It reads only the sizes of differences, so grey and colour share all of it.
    """

    def __init__(self) -> None:
        super().__init__()
        inputs = _CONTRASTS * _ENERGIES + 3 * _GROUPS + HINTS + 3
        self.first = nn.Conv2d(inputs, _FINE, 1)
        self.fine_in = Residual(_FINE, 1)
        self.to_middle = nn.Conv2d(_FINE, _MIDDLE, 2, 2)
        self.middle_in = Residual(_MIDDLE, 1)
        self.to_coarse = nn.Conv2d(_MIDDLE, _COARSE, 2, 2)
        self.coarse = nn.Sequential(Residual(_COARSE, 1), Residual(_COARSE, 1, 2))
        self.from_coarse = nn.Conv2d(_COARSE, _MIDDLE, 1, bias=False)
        self.middle_out = Residual(_MIDDLE, 1)
        self.from_middle = nn.Conv2d(_MIDDLE, _FINE, 1, bias=False)
        self.fine_out = Residual(_FINE, 1)
        self.ends = nn.ModuleList(
            quiet(nn.Conv2d(*widths, 1))
            for widths in (
                (_FINE, _BANDS * _GROUPS + _MORE),
                (_FINE, WIDTHS[0]),
                (_MIDDLE, WIDTHS[1]),
            )
        )

    def forward(self, frames: Frames, noise: NoiseField, neighbours: Neighbours) -> Fusion:
        device = frames.values.device.type
        with torch.autocast(device, enabled=False):
            evidence = _Evidence.of(frames, noise, neighbours)
        fine = self.fine_in(self.first(channels_last(evidence.features)))
        middle = self.middle_in(self.to_middle(fine))
        coarse = self.from_coarse(self.coarse(self.to_coarse(middle)))
        middle = self.middle_out(middle + filters.enlarged(coarse, 2))
        fine = self.fine_out(fine + filters.enlarged(self.from_middle(middle), 2))
        verdict, *advice = (
            end(each) for end, each in zip(self.ends, (fine, fine, middle), strict=True)
        )
        with torch.autocast(device, enabled=False):
            return evidence.fused(frames, noise, verdict.float().contiguous(), advice)


def restored_with(
    gate: Gate, restorer: Restorer, frames: Frames, noise: NoiseField, neighbours: Neighbours
) -> tuple[Estimate, Tensor]:
    """With the share of the noise's variance that the neighbours took away."""
    fusion = gate(frames, noise, neighbours)
    correction, variance, bands = restorer(fusion.frames, fusion.noise, fusion.advice)
    most = 3 * fusion.noise.level  # hot pixels stay out
    correction = correction - fusion.kept * correction.clamp(-most, most)
    correction = correction + (fusion.frames.values - frames.values)
    return Estimate(correction, variance + fusion.doubt, bands), fusion.share


class _Evidence(NamedTuple):
    """What the gate reads, and what its verdict weighs."""

    features: Tensor
    bands: Tensor  # of the differences: (images, bands, groups, channels, rows, columns)
    variances: Tensor  # of the picture and of one member of each group, over the former
    covariance: Tensor
    unrest: Tensor  # how much more each pixel varies between the groups than its level says

    @classmethod
    def of(cls, frames: Frames, noise: NoiseField, neighbours: Neighbours) -> "_Evidence":
        differences, variances, covariance, is_volume = neighbours
        channels, own = frames.values.shape[1], noise.level.square().mean(1, keepdim=True)
        soft = filters.smoothed(differences)
        softer = filters.smoothed(filters.smoothed(functional.avg_pool2d(soft, 2)), 2)
        softer = filters.enlarged(softer, 2)
        bands = torch.stack([differences - soft, soft - softer, softer], 1)

        variances = torch.cat([own, variances], 1)
        coarse = functional.avg_pool2d(variances, 2)
        sources = torch.cat([frames.values, differences], 1).unflatten(1, (-1, channels))
        inverse_counts = covariance.diagonal(0, 1, 2)
        mixing = _contrasts(inverse_counts)
        contrasts = (mixing @ sources.flatten(2)).view(-1, *frames.values.shape[1:])
        # The same contrasts, as sums of the groups' means and not of their differences.
        mixing = torch.cat([mixing[..., :1] - mixing[..., 1:].sum(-1, True), mixing[..., 1:]], -1)
        parts = mixing.square() * inverse_counts[:, None]
        excess = ((mixing @ covariance) * mixing).sum(-1) / parts.sum(-1).clamp(min=1e-6)
        expected = (parts * excess.clamp(min=0.02)[..., None]) @ coarse.flatten(2)
        expected = expected.unflatten(2, coarse.shape[2:]) + 1e-6 * coarse[:, :1]

        energies = _energies(filters.to_opponent(contrasts), noise.colour) / expected[:, None]
        constants = torch.cat([covariance[:, 0, 1:], noise.colour[:, 0, -2:].abs(), is_volume], 1)
        is_there = functional.avg_pool2d((variances[:, 1:] > 0).float(), 2)
        features = [
            (energies.flatten(1, 2).clamp_(max=_LOUDEST**2) + 1).log_() - 0.7,
            (coarse[:, 1:] / coarse[:, :1]).clamp_(0.02, 50).log_() * is_there,
            is_there * inverse_counts[:, 1:, None, None].sqrt(),
            functional.avg_pool2d(frames.hints.abs(), 2),
            2 * constants[..., None, None].expand(-1, -1, *coarse.shape[2:]),
        ]
        unrest = _unrest(differences.unflatten(1, (_GROUPS, channels)), variances, inverse_counts)
        bands = bands.unflatten(2, (_GROUPS, channels))
        return cls(torch.cat(features, 1), bands, variances / own, covariance, unrest)

    def fused(
        self, frames: Frames, noise: NoiseField, verdict: Tensor, advice: list[Tensor]
    ) -> Fusion:
        inverse_counts = self.covariance.diagonal(0, 1, 2)[..., None, None]
        counts = (self.variances[:, 1:] > 0) / inverse_counts[:, 1:].clamp(min=0.1)
        # The least odds are exactly zero, so that nothing of a bright neighbour gets through.
        odds = ((2 * verdict[:, :-_MORE] - 1).clamp(max=1.5).exp() - 1e-3).relu()
        odds = filters.enlarged(odds, 2).unflatten(1, (_BANDS, _GROUPS)) * counts[:, None]
        weights = odds / (1 + odds.sum(2, keepdim=True))
        change = (weights[:, :, :, None] * self.bands).sum((1, 2))

        typical = (weights[:, 0] + weights[:, 1]) / 2
        typical = torch.cat([1 - typical.sum(1, keepdim=True), typical], 1)
        parts = typical.square() * inverse_counts
        mixed = (self.covariance @ typical.flatten(2)).view_as(typical)
        left = (typical * mixed).sum(1, keepdim=True)
        ratio = (parts * self.variances).sum(1, keepdim=True) / parts.sum(1, keepdim=True)
        # All else that the gate says fades with the neighbours' weight.
        trust = 1 - typical[:, :1]
        stretch, bias, doubt, keeping = filters.enlarged(verdict[:, -_MORE:], 2).split(1, 1)
        factor = (left * ratio).clamp(min=1e-4).sqrt() * (trust * stretch.clamp(-2, 2)).exp()
        # Clipping and magnitudes bias each member alike, so that the mean of many keeps the bias.
        values = frames.values + change + 0.3 * trust * bias * noise.level
        fine, middle = (
            each * functional.avg_pool2d(trust, 2**scale).to(each.dtype)
            for scale, each in enumerate(advice, 1)
        )
        return Fusion(
            with_values(frames, values, factor.detach()),
            NoiseField(noise.level * factor, noise.colour),
            (fine, middle),
            trust.detach() * (3 * doubt - 6).clamp(max=4).exp() * noise.level.square(),
            (1 - left).detach().clamp(0, 1),
            trust * torch.sigmoid(3 * keeping - 3 - self.unrest.log()),
        )


def _unrest(differences: Tensor, variances: Tensor, inverse_counts: Tensor) -> Tensor:
    """Some pixels of a sensor are always noisier than others, which no single frame can show."""
    sources = functional.pad(differences.mean(2), (0, 0, 0, 0, 1, 0))
    weights = (variances > 0) / inverse_counts.clamp(min=0.1)[..., None, None]
    mean = (weights * sources).sum(1, keepdim=True) / weights.sum(1, keepdim=True)
    squares = (weights * (sources - mean).square()).sum(1, keepdim=True)
    squares = squares * differences.shape[2] / variances[:, :1]
    readings = (variances[:, 1:] > 0).sum(1, keepdim=True)
    return (_TRUST_IN_LEVEL + squares) / (_TRUST_IN_LEVEL + readings)


def _contrasts(inverse_counts: Tensor) -> Tensor:
    """Rows that weigh the picture and its differences from the groups.

    They give each difference, the sums of opposite ones (in which a steady change cancels), the
    picture itself, and its means with the nearest neighbours and with all.
    """
    eye, half = torch.eye(1 + _GROUPS, device=inverse_counts.device), _GROUPS // 2
    opposite, nearest = eye[1 : 1 + half] + eye[1 + half :], (eye[1] + eye[1 + half]) / 3
    rows = torch.cat([eye[1:], opposite, eye[:1], eye[:1] + nearest])
    is_there = inverse_counts > 0
    counts = is_there / inverse_counts.clamp(min=0.1)
    of_all = functional.pad(counts[:, 1:] / counts.sum(1, keepdim=True), (1, 0), value=1.0)
    return torch.cat([rows * is_there[:, None], of_all[:, None]], 1)


def _energies(contrasts: Tensor, colour: Tensor) -> Tensor:
    """Squares in several bands, over what noise of unit level and of that colour gives.

    They have the shape (images, bands, contrasts, rows / 2, columns / 2).
    """
    soft = filters.smoothed(contrasts)
    half = functional.avg_pool2d(soft, 2)
    softer = filters.smoothed(half)
    softest = filters.smoothed(softer, 2)
    widest = filters.smoothed(filters.smoothed(functional.avg_pool2d(softest, 2)), 2)
    squares = [
        functional.avg_pool2d((contrasts - soft).square_(), 2),
        *(each.square() for each in (half - softer, softer - softest, softer, softest)),
        functional.interpolate(widest.square(), scale_factor=2),
    ]

    line = (np.arange(32) + 0.5) / 64
    spectrum = power(colour, line, line, (64, 64))
    steps = torch.from_numpy(np.cos(np.pi * np.outer([1, 2, 4, 8], line))).to(colour)
    one, two, four, eight = steps[:, :, None] * steps[:, None]
    of_softer = one**3 * two**2
    of_softest = of_softer * four**2
    finer = 1 - one**2, one**3 - of_softer, of_softer - of_softest, of_softer, of_softest
    gains = torch.stack([*finer, of_softest * two * four**2 * eight**2]).square().flatten(1)
    expected = gains @ spectrum.flatten(2).mT / spectrum.sum((2, 3)).mean(1)[:, None, None]
    stacked = torch.stack([each.unflatten(0, (len(colour), -1)) for each in squares], 1)
    ratios = stacked / expected[:, :, None, :, None, None]
    return torch.lerp(ratios.mean(3), ratios[:, :, :, 0], _BRIGHTNESS_FIRST)
