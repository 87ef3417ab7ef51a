"""The part of the uncertainty that comes from a kernel which was found and not known.

Had the kernel been larger by d, the data would have been larger by d * x, and the mean by that
deconvolved. So each of the plan's errors of the kernel gives one error of the image, to first
order. Their squares add to the variance, and each draw gets a random sum of them.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.fft

from glmimaging._base.arrays import to_device, to_numpy
from glmimaging.blind.canvas import laplacian, power, transfer
from glmimaging.observation import Observation
from glmimaging.plan import Plan
from glmimaging.results.draws import Draws, DrawsOnDemand
from glmimaging.results.intervals import limits_of
from glmimaging.results.result import Samples, add_to_record, record_of

_STREAM = 0x6B65726E  # keeps these random numbers apart from the draws' own


def widen(result: Samples, observation: Observation, plan: Plan, device: str | None) -> None:
    doubt, record = _Doubt(result, observation, plan), record_of(result)
    before = to_numpy(result.std)
    std = np.sqrt(before**2 + sum(doubt.error(each) ** 2 for each in plan.kernel_errors))
    draws = record.draws
    if isinstance(draws, Draws):
        scale, offset, *_ = draws.units
        places = np.argwhere(np.arange(draws.raw.shape[1]) < draws.counts[:, None])
        for number, (chain, turn) in enumerate(places):
            draw = draws.values(slice(number, number + 1))[0]
            draws.raw[chain, turn] = (doubt.added_to(draw, number) - offset) / scale
        if plan.moments == "samples" and len(result) > 1:
            values = draws.values()
            result.mean, std = to_device(values.mean(axis=0), device), values.std(axis=0, ddof=1)
    elif draws is not None:
        draws = DrawsOnDemand(_Widened(draws.make, doubt), draws.counts)
    preview = np.array([doubt.added_to(draw, n) for n, draw in enumerate(record.preview)])
    add_to_record(result, draws=draws, preview=preview)
    result.std = to_device(std.astype(before.dtype, copy=False), device)
    if (psnr := result.check.psnr) is not None:
        loss = 10 * math.log10(np.mean(std**2) / np.mean(before**2))
        result.check = replace(result.check, psnr=psnr - loss)


class _Doubt:
    """Images are in the user's layout."""

    def __init__(self, result: Samples, observation: Observation, plan: Plan) -> None:
        self._layout, self._shape = observation.image_layout, observation.shape
        self._errors, self._seed = plan.kernel_errors, result.settings["seed"]
        self._bounds = limits_of(plan)
        planes = self._layout.to_planes(to_numpy(result.mean))
        planes = (planes - planes.mean()).astype(np.float32) / np.float32(plan.data_range)
        rim, sides = max(self._errors.shape[1:]), planes.shape[-2:]
        self._grid = tuple(scipy.fft.next_fast_len(side + 2 * rim, real=True) for side in sides)
        widths = [(rim, size - side - rim) for size, side in zip(self._grid, sides, strict=True)]
        self._frame = ..., *(slice(rim, rim + side) for side in sides)
        scene = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + widths, "symmetric")
        # Wiener's filter stands in for the prior, with gradients as large as those of the mean.
        slopes = sum(float(np.mean(np.diff(planes, axis=axis) ** 2)) for axis in (-2, -1))
        stiffness = (result.settings["sigma"] / plan.data_range) ** 2 / (slopes or 1)
        blur = transfer(plan.kernel, self._grid)
        inverse = blur.conj() / (power(blur) + stiffness * laplacian(self._grid))
        self._response, self._scale = inverse * scipy.fft.rfft2(scene), plan.data_range

    def error(self, of_kernel: np.ndarray) -> np.ndarray:
        scene = scipy.fft.irfft2(self._response * transfer(of_kernel, self._grid), self._grid)
        planes = np.multiply(scene[self._frame], self._scale, dtype=np.float64)
        return self._layout.from_planes(planes).reshape(self._shape)

    def added_to(self, draw: np.ndarray, number: int) -> np.ndarray:
        generator = np.random.default_rng([self._seed, _STREAM, number])
        of_kernel = np.tensordot(generator.standard_normal(len(self._errors)), self._errors, 1)
        return np.asarray((draw + self.error(of_kernel)).clip(*self._bounds), draw.dtype)


class _Widened:
    def __init__(self, make: Callable[[int], np.ndarray], doubt: _Doubt) -> None:
        self._make, self._doubt = make, doubt

    def __call__(self, number: int) -> np.ndarray:
        return self._doubt.added_to(self._make(number), number)
