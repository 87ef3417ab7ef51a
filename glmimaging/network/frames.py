"""An image as the networks read it, free of its units and offset."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from glmimaging.network import filters
from glmimaging.network.reach import BLOCK

HINTS = 7
_FINEST_UNIT = 2e-6  # of the image's span, below which single precision holds no detail
_SAMPLE = 200_000  # differences that are enough for a rough scale


class Frames(NamedTuple):
    """A batch of shape (images, 1 or 3, rows, columns), in which the noise is of order one."""

    values: Tensor
    hints: Tensor
    """Planes that tell what values cannot: see `_hints`."""

    @property
    def unobserved(self) -> Tensor:
        return self.hints[:, :1]


class Scaling(NamedTuple):
    """An image is `dark + unit * values`."""

    dark: float
    unit: float


def framed(
    image: Tensor, observed: Tensor, is_magnitude: bool = False, scaling: Scaling | None = None
) -> tuple[Frames, Scaling]:
    """A batch of one, from an image of shape (1 or 3, rows, columns) and a mask of its pixels.

    The zero of a magnitude image is kept, since its noise depends on it.
    """
    image, observed = image[None], observed[None, None]
    if not observed.all():
        image = filters.filled(image.where(observed, 0), observed.to(image.dtype))
    least, most = float(image.min()), float(image.max())
    is_flat = _is_flat(image)
    if scaling is None:
        is_live = observed & ~is_flat
        unit = max(_rough_noise(image, is_live), _FINEST_UNIT * (most - least))
        unit = unit or _FINEST_UNIT * (abs(most) or _FINEST_UNIT)  # for a constant image
        scaling = Scaling(0.0 if is_magnitude else dark_level(image, is_live), unit)
    values = ((image - scaling.dark) / scaling.unit).float()
    at_ends = [(image == end).float().mean(1, keepdim=True) for end in (least, most)]
    marks = [~observed, is_flat, *at_ends, torch.tensor(is_magnitude, device=image.device)]
    return Frames(values, _hints(values, marks)), scaling


def with_values(frames: Frames, values: Tensor, noise_left: Tensor) -> Frames:
    """For `values` that have only so much of the frames' noise, by averaging with others."""
    unobserved, *marks, is_magnitude = frames.hints[:, :-2].split(1, 1)
    marks = [unobserved, *(mark * noise_left.clamp(max=1) for mark in marks), is_magnitude]
    scale = noise_left.mean((1, 2, 3), keepdim=True)
    return Frames(values, _hints(values.detach() / scale, marks))


def _hints(values: Tensor, marks: list[Tensor]) -> Tensor:
    """The marks, then how far each row and each column stands out from those beside it."""
    wide = filters.padded(values.mean(1, keepdim=True), 2)
    for axis, along in ((2, 3), (3, 2)):
        lines = wide.narrow(along, 2, values.shape[along]).unfold(axis, 5, 1).unbind(-1)
        excess = lines[2] - sum(lines[1:], lines[0]) / 5
        marks = [*marks, 3 * torch.tanh(excess / 2).mean(along, keepdim=True)]
    return torch.cat([each.float().expand_as(values[:, :1]) for each in marks], 1)


def _is_flat(image: Tensor) -> Tensor:
    """Pixels in a square of 2×2 equal ones, of which noise leaves few."""
    corner = image[:, :, 1:, 1:]
    is_equal = (corner == image[:, :, :-1, 1:]) & (corner == image[:, :, 1:, :-1])
    squares = (is_equal & (corner == image[:, :, :-1, :-1])).all(1, keepdim=True)
    wide = functional.pad(squares, (1,) * 4)
    return wide[:, :, 1:, 1:] | wide[:, :, :-1, 1:] | wide[:, :, 1:, :-1] | wide[:, :, :-1, :-1]


def _rough_noise(image: Tensor, is_live: Tensor) -> float:
    """Right to a factor of a few, which is all that the surveyor needs."""
    step = 2 * (image.numel() // (4 * _SAMPLE)) + 2
    top, bottom = image[:, :, :-1:step], image[:, :, 1::step]
    counts = (is_live[:, :, :-1:step] | is_live[:, :, 1::step])[..., ::2]
    left, right = (top - bottom)[..., ::2], (top - bottom)[..., 1::2]
    across = (top + bottom)[..., ::2] - (top + bottom)[..., 1::2]
    # Correlated noise hardly shows in the diagonal difference, so the other two count a little.
    sizes = (left - right).abs() / 2 + ((left + right).abs() + across.abs()) / 10
    sizes = sizes[counts & (sizes > 0)]
    return float(sizes.median()) if len(sizes) else 0.0


def dark_level(image: Tensor, is_live: Tensor) -> float:
    """The level of the darkest blocks, leaving out blank borders."""
    means = functional.avg_pool2d(image, BLOCK)
    is_whole = functional.avg_pool2d(is_live.float(), BLOCK) == 1
    is_mostly_live = bool(is_whole.float().mean() > 0.25)
    means = means[is_whole.expand_as(means)] if is_mostly_live else means.flatten()
    return float(means.kthvalue(1 + len(means) // 50).values)
