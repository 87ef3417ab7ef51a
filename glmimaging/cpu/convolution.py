"""Kernels for `operators.Convolution`.

In a flattened array, each tap of a kernel is one fixed offset, whatever the number of axes. So the
whole padded image is filtered in one long pass, and the valid outputs are then picked out.
"""

import math

import numpy as np

from glmimaging.cpu.jit import helper, kernel
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import LANES, load, splat, store
from glmimaging.operators import Convolution

MAX_TAPS = 250  # beyond this, the operator's own FFTs are quicker
BLOCK = 4 * LANES


class ConvolutionKernels:
    def __init__(self, operator: Convolution) -> None:
        shape, padding = operator._padded_shape, operator._padding
        self._size = math.prod(shape)
        self._passes = [_taps(part, shape) for part in factorised(np.flip(operator.kernel))]
        # Filters read this far past either end of the image.
        self._slack = BLOCK + max(int(offsets.max()) for offsets, _ in self._passes)
        places = self._slack + np.arange(self._size).reshape(1, *shape)
        outputs = places[operator._window((0,) * len(shape))]
        self._output_rows = outputs[..., 0].flatten(), operator.stride
        self._input_rows = places[padding._frame if padding else ...][..., 0].flatten(), 1
        self._margin = self._repeated = np.empty(0, np.int64)
        if padding:
            inside = places[padding._frame]
            sources = padding.apply(inside)
            is_copy = (sources != places) & (sources != 0)
            self._margin, self._repeated = places[is_copy], sources[is_copy]
        self._scratch = Scratch()

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        for image, result in zip(x.reshape(len(x), -1), out, strict=True):
            padded = self._buffer("input")
            _place(image, *self._input_rows, padded)
            if len(self._margin):
                padded[self._margin] = padded[self._repeated]
            _pick(self._filter(padded, 1), *self._output_rows, False, result)
        return out

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        for values, image in zip(y, total, strict=True):
            placed = self._buffer("output")
            _place(values, *self._output_rows, placed)
            padded = self._filter(placed, -1)
            if len(self._margin):
                np.add.at(padded, self._repeated, padded[self._margin])
            _pick(padded, *self._input_rows, True, image)

    def _filter(self, values: np.ndarray, direction: int) -> np.ndarray:
        for index, (offsets, weights) in enumerate(self._passes):
            out = self._buffer((direction, index % 2))
            _filter(values, offsets, direction, weights, self._slack, self._size, out)
            values = out
        return values

    def _buffer(self, name: object) -> np.ndarray:
        """What is never written stays zero: the slack, and the gaps between placed rows."""
        return self._scratch(name, (self._size + 2 * self._slack,))


def has_few_taps(operator: Convolution) -> bool:
    return sum(map(np.count_nonzero, factorised(operator.kernel))) <= MAX_TAPS


def factorised(weights: np.ndarray) -> list[np.ndarray]:
    """One line along each axis, if their product is `weights` and saves work; else `weights`."""
    peak = np.unravel_index(np.abs(weights).argmax(), weights.shape)
    lines = [
        weights[tuple(slice(None) if a == axis else slice(i, i + 1) for a, i in enumerate(peak))]
        for axis in range(weights.ndim)
    ]
    lines[1:] = [line / weights[peak] for line in lines[1:]]
    is_product = np.abs(math.prod(lines) - weights).sum() <= 2e-7 * np.abs(weights).sum()
    saves_work = sum(map(np.count_nonzero, lines)) < np.count_nonzero(weights)
    return lines if is_product and saves_work else [weights]


def _taps(weights: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    taps = np.nonzero(weights)
    return np.ravel_multi_index(taps, shape), weights[taps].astype(np.float32)


@kernel
def _filter(
    values: np.ndarray,
    offsets: np.ndarray,
    direction: int,
    weights: np.ndarray,
    first: int,
    size: int,
    out: np.ndarray,
) -> None:
    for i in range(first, first + size, BLOCK):
        a = b = c = d = splat(0)
        for tap in range(len(offsets)):
            at, weight = i + direction * offsets[tap], splat(weights[tap])
            a += weight * load(values, at)
            b += weight * load(values, at + LANES)
            c += weight * load(values, at + 2 * LANES)
            d += weight * load(values, at + 3 * LANES)
        store(out, i, a)
        store(out, i + LANES, b)
        store(out, i + 2 * LANES, c)
        store(out, i + 3 * LANES, d)


@helper
def _copy(source: np.ndarray, target: np.ndarray, count: int, adds: bool) -> None:
    for j in range(count):
        target[j] = target[j] + source[j] if adds else source[j]


@kernel
def _place(rows: np.ndarray, starts: np.ndarray, step: int, padded: np.ndarray) -> None:
    width = len(rows) // len(starts)
    for index, start in enumerate(starts):
        if step == 1:  # contiguous, so it vectorises
            _copy(rows[index * width :], padded[start:], width, False)
        else:
            _copy(rows[index * width :], padded[start::step], width, False)


@kernel
def _pick(padded: np.ndarray, starts: np.ndarray, step: int, adds: bool, rows: np.ndarray) -> None:
    width = len(rows) // len(starts)
    for index, start in enumerate(starts):
        if step == 1:
            _copy(padded[start:], rows[index * width :], width, adds)
        else:
            _copy(padded[start::step], rows[index * width :], width, adds)
