"""The frames or slices around one picture, averaged in groups that grow with their distance."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from glmimaging.network import filters
from glmimaging.network.frames import Frames, Scaling
from glmimaging.network.reach import FRAMES

_LATER = (1,), (2, 3), tuple(range(4, FRAMES + 1))
_STANDS_OUT = 1.3  # times the noise; smoothing leaves a third of that in a difference
_MOST_NOISIER = 100  # such a neighbour is no help, and the gate has met none
GROUPS = (*_LATER, *(tuple(-step for step in group) for group in _LATER))


class Member(NamedTuple):
    """What one picture offers to the others, in its own frames' units."""

    values: Tensor  # without hot pixels
    variance: Tensor  # of its noise, in the mean over its colours
    observed: Tensor
    scaling: Scaling
    noise: float  # its mean level, in the units of the data

    @classmethod
    def of(cls, frames: Frames, level: Tensor, scaling: Scaling) -> "Member":
        values = filters.without_spikes(frames.values, 3 * level)
        variance, noise = level.square().mean(1, keepdim=True), float(level.mean()) * scaling.unit
        return cls(values, variance, 1 - frames.unobserved, scaling, noise)


class Neighbours(NamedTuple):
    """A batch, in the units of the pictures in the middle."""

    differences: Tensor
    """Each group's mean less the picture, of shape (images, groups × channels, rows, columns)."""
    variances: Tensor
    """Of the noise in one member of each group, and zero where the group has nothing to offer."""
    covariance: Tensor
    """Between the picture and the groups' means, for noise of unit variance in each member."""
    is_volume: Tensor
    """One for slices, among which there are no flashes to keep. Its shape is (images, 1)."""

    def before_and_after(self, window: tuple[slice, ...], more: Tensor) -> "Neighbours":
        """A batch of two. In the second the picture has `more` noise, and the groups their part."""
        differences, variances = self.differences[window], self.variances[window]
        gains = (self.covariance[:, 0, 1:, None, None] - 1) * (variances > 0)
        after = differences + (gains[:, :, None] * more[:, None]).flatten(1, 2)
        pairs = (differences, after), (variances,) * 2, *((each,) * 2 for each in self[2:])
        return Neighbours(*map(torch.cat, pairs))


def gathered(
    own: Member, others: Mapping[int, Member], along: Sequence[float], is_volume: bool
) -> Neighbours:
    """`others` lie so many steps away. `along` is the noise's correlation at 1, 2, ... steps.

    The last of these holds for all greater distances.
    """
    others = {step: each for step, each in others.items() if each.noise < _MOST_NOISIER * own.noise}
    differences, variances = [], []
    shares = np.zeros((1 + len(GROUPS), 2 * FRAMES + 1))
    shares[0, FRAMES] = 1
    for group, row in zip(GROUPS, shares[1:], strict=True):
        steps = [step for step in group if step in others]
        total, variance, count = map(torch.zeros_like, (own.values, own.variance, own.variance))
        planes = []
        for step in steps:
            other, row[FRAMES + step] = others[step], 1 / len(steps)
            gain = other.scaling.unit / own.scaling.unit
            shift = (other.scaling.dark - own.scaling.dark) / own.scaling.unit
            planes.append(torch.lerp(own.values, gain * other.values + shift, other.observed))
            total.addcmul_(other.observed, planes[-1])
            variance.addcmul_(other.observed, other.variance, value=gain**2)
            count += other.observed
        if len(planes) > 1:
            total -= _transients(own, planes)
        share = own.observed * (count > 0) / count.clamp(min=1)
        differences.append((total - count * own.values) * share)
        variances.append(variance * share.square() * len(steps))
    places = np.arange(2 * FRAMES + 1)
    correlation = np.r_[1, along or 0].take(abs(places - places[:, None]), mode="clip")
    covariance = torch.from_numpy(shares @ correlation @ shares.T).to(own.values)
    flag = covariance.new_full((1, 1), is_volume)
    return Neighbours(torch.cat(differences, 1), torch.cat(variances, 1), covariance[None], flag)


def _transients(own: Member, planes: list[Tensor]) -> Tensor:
    """What one of a group has, and neither the others nor the picture do.

    In the group's mean it would be too faint for the gate to see, and would leave a ghost.
    """
    soft = filters.smoothed(filters.smoothed(torch.cat(planes) - own.values))
    ranked = torch.cat([soft, torch.zeros_like(own.values)]).sort(0).values
    limit, excess = _STANDS_OUT * own.variance.sqrt(), torch.zeros_like(own.values)
    for extreme, next_one, far_end in ranked[[0, 1, -1]], ranked[[-1, -2, 0]]:
        gap = extreme - next_one
        is_alone = gap.abs() > torch.maximum(limit, 2 * (next_one - far_end).abs())
        excess += gap * (is_alone & (extreme != 0))
    return excess
