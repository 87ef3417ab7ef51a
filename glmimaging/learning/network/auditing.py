"""Training the auditor on the mistakes of the finished surveyor and restorer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from glmimaging.learning.network.training import SHOT_SIZE, as_tensors
from glmimaging.learning.simulator import Dice, Shot, sensors, simulate
from glmimaging.learning.simulator.oddities import simulate_oddity
from glmimaging.learning.simulator.photographs import photograph
from glmimaging.network.auditor import Auditor, Evidence, green
from glmimaging.network.frames import Frames
from glmimaging.network.weights import Networks

SHOTS, _CROP = 4, 96
_MEAN_SIZE, _Z_80 = 0.798, 1.2816  # of a standard Gaussian, and what holds 80% of it
_SHORTFALLS = (-0.7, 3.0)


class Cases(NamedTuple):
    """A batch, in half precision so that thousands can be held."""

    fine: Tensor
    context: Tensor
    sizes: Tensor  # of the errors over the std, at the context's resolution
    counts: Tensor  # the share of each place that is not blank
    shortfall: Tensor  # of each image, where it covers 80%
    is_odd: Tensor

    @classmethod
    @torch.no_grad()
    def simulated(
        cls, networks: Networks, dice: Dice, images: Sequence[np.ndarray], in_bfloat16: bool
    ) -> "Cases":
        channels = dice.pick({1: 6, 3: 1})
        kinds = [dice.pick({simulate: 45, _plain: 17, simulate_oddity: 38}) for _ in range(SHOTS)]
        shots = [as_tensors(kind(dice, images, SHOT_SIZE, channels), dice) for kind in kinds]
        values, hints, wanted, _, counts, _ = map(torch.cat, zip(*shots, strict=True))
        frames = Frames(values, hints)
        with torch.autocast("cpu", torch.bfloat16, enabled=in_bfloat16):
            noise = networks.surveyor(frames)
            correction, variance, _ = networks.restorer(frames, noise)
        std = variance.sqrt()
        evidence = Evidence.of(frames, *map(green, (noise.level, values + correction, std)))
        sizes = ((correction - wanted) / std).abs()[:, int(dice.integers(channels)), None]
        reach = sizes.where(counts > 0, torch.nan).flatten(1).nanquantile(0.8, 1)
        shortfall = (reach / _Z_80).log().clamp(*_SHORTFALLS)
        maps = (functional.avg_pool2d(each, 4) for each in (counts * sizes.clamp(max=30), counts))
        is_odd = torch.tensor([kind is simulate_oddity for kind in kinds])
        return cls(*(each.half() for each in (*evidence, *maps, shortfall, is_odd)))

    def varied(self, dice: Dice) -> "Cases":
        """Cropped and mirrored, in single precision."""
        top, left = 4 * dice.integers((SHOT_SIZE - _CROP) // 4 + 1, size=2)
        flips, maps = [axis for axis in (2, 3) if dice.chance(0.5)], []
        for planes in self[:4]:
            step = SHOT_SIZE // planes.shape[-1]
            crop = planes[..., top // step :, left // step :][..., : _CROP // step, : _CROP // step]
            maps.append(crop.flip(flips))
        if dice.chance(0.5):
            maps = [each.mT for each in maps]
            maps[1][:, [-3, -2]] = maps[1][:, [-2, -3]]  # the hints of rows and of columns
        return Cases(*(each.float() for each in (*maps, *self[4:])))


def _plain(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """Noise that hides a photograph's fine texture."""
    return sensors.white(dice, photograph(dice, images, size, channels), dice.scale(0.05, 0.25))


def audit_loss(auditor: Auditor, cases: Cases, in_bfloat16: bool) -> Tensor:
    with torch.autocast("cpu", torch.bfloat16, enabled=in_bfloat16):
        features = auditor.read(Evidence(cases.fine, cases.context))
    verdict = auditor.confer(features)
    sizes, counts = (functional.avg_pool2d(each, 6, 2, 2) for each in (cases.sizes, cases.counts))
    local = ((sizes + 1e-3) / (_MEAN_SIZE * counts + 1e-3)).log().clamp(min=_SHORTFALLS[0])
    of_local = counts * functional.smooth_l1_loss(verdict.local, local, reduction="none", beta=0.2)
    shortfall, log_doubt, odds = (each.mean((1, 2, 3)) for each in verdict[1:])
    laplace = log_doubt + (cases.shortfall - shortfall).abs() * (-log_doubt).exp()
    of_odds = functional.binary_cross_entropy_with_logits(odds, cases.is_odd)
    return 2 * of_local.mean() + laplace.mean() / 4 + of_odds / 2
