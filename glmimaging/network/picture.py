"""One grey or colour picture, between NumPy in the user's units and the networks."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from glmimaging.network import filters, inference
from glmimaging.network.auditor import Auditor, green
from glmimaging.network.draws import ErrorField
from glmimaging.network.frames import Frames, Scaling, framed
from glmimaging.network.holes import least_std
from glmimaging.network.neighbours import Member, Neighbours
from glmimaging.network.noise_field import NoiseField, coloured
from glmimaging.network.precision import full_precision, quick_precision
from glmimaging.network.reach import BLOCK
from glmimaging.network.surveyor import LEAST_LEVEL
from glmimaging.network.weights import Networks

_SMALLEST = 2 * BLOCK
_PROBED_SIDE = 128
_PROBE = 0.05  # of the noise; with much more, the network would take the excess for texture


class Restoration(NamedTuple):
    mean: np.ndarray
    std: np.ndarray
    errors: ErrorField  # over the std
    share: np.ndarray | None  # of the noise's variance, that any neighbours took away


class Bearings(NamedTuple):
    """All that a survey takes from the whole of a picture. The rest of it is local."""

    scaling: Scaling
    opinions: np.ndarray


class Picture:
    """Arrays have the shape (1 or 3, rows, columns). A `colour` is that of a `NoiseField`.

    A part of a larger picture may be surveyed with the `bearings` of that.
    """

    def __init__(
        self,
        networks: Networks,
        values: np.ndarray,
        observed: np.ndarray,
        is_magnitude: bool,
        bearings: Bearings | None = None,
    ) -> None:
        self._networks, self._values, self.bearings = networks, values, bearings
        self._device = next(networks.parameters()).device
        image, mask = self._tensor(values, np.float64), self._tensor(observed.all(0), bool)
        scaling = bearings.scaling if bearings else None
        self._frames, self._scaling = framed(image, mask, is_magnitude, scaling)

    @torch.inference_mode()
    def survey(self) -> tuple[np.ndarray, np.ndarray]:
        """The noise's level and colour. The picture then has its `bearings`."""
        given = torch.tensor(self.bearings.opinions, device=self._device) if self.bearings else None
        with full_precision(self._device):
            (level, colour), held = inference.survey(self._networks.surveyor, self._frames, given)
        self.bearings = Bearings(self._scaling, held.cpu().numpy())
        return self._array(level) * np.float64(self._scaling.unit), colour[0].cpu().numpy()

    @torch.inference_mode()
    def member(self, level: np.ndarray) -> Member:
        """What it offers to the frames or slices around it."""
        return Member.of(self._frames, self._levels(level), self._scaling)

    @torch.inference_mode()
    def restore(
        self,
        level: np.ndarray,
        colour: np.ndarray,
        views: int,
        neighbours: Neighbours | None = None,
    ) -> Restoration:
        noise, (dark, unit) = self._noise(level, colour), self._scaling
        with quick_precision(self._device, self._values[0].size):
            (correction, variance, bands), share = inference.restore(
                self._networks, self._frames, noise, views, neighbours
            )
        with full_precision(self._device):
            errors = ErrorField(bands, self._values.shape[1:])
        # The data itself is added, since the frames' single precision would round it.
        mean = self._array(correction).astype(np.float64) * unit
        std = self._array(variance.sqrt_()).astype(np.float64) * unit
        if (unobserved := self._array(self._frames.unobserved)[0] > 0).any():
            filled = dark + unit * self._array(self._frames.values).astype(np.float64)
            mean += np.where(unobserved, filled, self._values)
            std = np.maximum(std, least_std(mean, unobserved))
        else:
            mean += self._values
        return Restoration(mean, std, errors, None if share is None else self._array(share))

    @torch.inference_mode()
    def audit(
        self, auditor: Auditor, level: np.ndarray, mean: np.ndarray, std: np.ndarray
    ) -> np.ndarray:
        """The factor that the std needs, as one plane."""
        dark, unit = self._scaling
        planes = green(level), green(mean) - dark, green(std)
        levels, means, stds = (self._tensor(each / unit)[None] for each in planes)
        seen = levels.clamp_(min=LEAST_LEVEL), means, stds.clamp_(min=LEAST_LEVEL**3)
        with full_precision(self._device):
            widening = inference.audit(auditor, self._frames, *seen).widening()
        return self._array(filters.enlarged(widening, BLOCK))

    @torch.inference_mode()
    def probe(
        self,
        level: np.ndarray,
        colour: np.ndarray,
        windows: int,
        neighbours: Neighbours | None = None,
    ) -> np.ndarray:
        """How much of the noise gets into the mean, found by adding some more in a few windows.

        Gives, for each window, the mean's covariance with the noise and the stated variance. They
        are equal for the posterior of any prior under Gaussian noise, but no loss asks for that.
        """
        noise, generator = self._noise(level, colour), torch.Generator().manual_seed(0)
        rows, columns = (range(0, n - _SMALLEST + 1, _PROBED_SIDE) for n in noise.level.shape[2:])
        corners, found = [(top, left) for top in rows for left in columns], []
        for index in torch.randperm(len(corners), generator=generator)[:windows]:
            top, left = corners[index]
            window = np.s_[:, :, top : top + _PROBED_SIDE, left : left + _PROBED_SIDE]
            values, hints, own = (each[window] for each in (*self._frames, noise.level))
            white = torch.randn(values.shape, generator=generator).to(values)
            more = own * coloured(white, noise.colour) * (1 - hints[:, :1])
            pair = Frames(torch.cat([values, values + _PROBE * more]), torch.cat([hints] * 2))
            twice = NoiseField(torch.cat([own] * 2), torch.cat([noise.colour] * 2))
            around = neighbours and neighbours.before_and_after(window, _PROBE * more)
            with full_precision(self._device):
                both, _ = inference.estimate(self._networks, pair, twice, around)
            (before, after), variance = both.correction, both.variance[0]
            passed = ((after - before) / _PROBE + more) * more
            stated = torch.minimum(variance, 2 * own**2) * (1 - hints[:, :1])
            found.append([float(passed.mean()), float(stated.mean())])
        return np.array(found) * self._scaling.unit**2

    def _noise(self, level: np.ndarray, colour: np.ndarray) -> NoiseField:
        levels = self._levels(level)
        return NoiseField(levels, torch.tensor(colour).to(levels)[None])

    def _levels(self, level: np.ndarray) -> Tensor:
        levels = self._tensor(np.broadcast_to(level, self._values.shape) / self._scaling.unit)
        # Far less than the surveyor ever gives would be new to the restorer.
        least = min(LEAST_LEVEL, max(float(levels.max()), LEAST_LEVEL**2))
        return levels.clamp_(min=least)[None]

    def _tensor(self, array: Any, dtype: type = np.float32) -> Tensor:
        """Mirrored out to whole blocks."""
        widths = [(0, max(-size % BLOCK, _SMALLEST - size)) for size in array.shape[-2:]]
        wide: np.ndarray = np.pad(
            np.asarray(array, dtype), [(0, 0)] * (array.ndim - 2) + widths, "reflect"
        )
        return torch.from_numpy(wide).to(self._device)

    def _array(self, batch: Tensor) -> np.ndarray:
        rows, columns = self._values.shape[1:]
        return batch[0, :, :rows, :columns].cpu().numpy()
