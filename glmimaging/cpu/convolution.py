"""Kernels for `operators.Convolution`.

In a flattened array, each tap of a kernel is one fixed offset, whatever the number of axes. So the
whole padded image is filtered in one long pass, and the valid outputs are then picked out. All of
it happens in one buffer, which therefore stays in cache.
"""

import math
from typing import NamedTuple

import numpy as np

from glmimaging.cpu.jit import helper, inline, lean_kernel
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import WIDE_LANES, load_wide, splat_wide, store
from glmimaging.operators import Convolution
from glmimaging.operators.convolution import Footprint

MAX_TAPS = 250  # beyond this, the operator's own FFTs are quicker
BLOCK = 4 * WIDE_LANES


class _Plan(NamedTuple):
    """Places are indices into the buffer."""

    first: int  # place of the padded image, with room on both sides for filters to read
    blocks: int
    offsets: np.ndarray
    taps: np.ndarray
    passes: np.ndarray  # the first tap of each, and one past the last
    input_rows: np.ndarray  # where each starts
    output_rows: np.ndarray
    output_step: int
    copies: np.ndarray  # rows of (place in the margin, place that it repeats)


class ConvolutionKernels:
    def __init__(self, operator: Convolution) -> None:
        footprint = Footprint(
            operator.kernel, operator.in_shape, operator.boundary, operator.stride
        )
        shape, padding = footprint.padded_shape, footprint.padding
        parts = factorised(np.flip(operator.kernel))
        offsets = np.concatenate([np.ravel_multi_index(np.nonzero(p), shape) for p in parts])
        slack = BLOCK * (1 + int(offsets.max()) // BLOCK)
        places = slack + np.arange(math.prod(shape)).reshape(1, *shape)
        inside, copies = places, np.empty((0, 2), np.int64)
        if padding:
            inside = places[padding.frame]
            sources = padding.apply(inside)
            is_copy = (sources != places) & (sources != 0)
            copies = np.stack([places[is_copy], sources[is_copy]], axis=1)
        self._plan = _Plan(
            slack,
            -(-places.size // BLOCK),
            offsets,
            np.concatenate([part[part != 0] for part in parts]).astype(np.float32),
            np.cumsum([0, *map(np.count_nonzero, parts)]),
            inside[..., 0].flatten(),
            places[footprint.outputs][..., 0].flatten(),
            operator.stride,
            copies,
        )
        self._length = 2 * slack + BLOCK * self._plan.blocks
        self._scratch = Scratch()

    def apply(self, x: np.ndarray, out: np.ndarray) -> np.ndarray:
        _apply(self._plan, x.reshape(len(x), -1), self._buffer(), out)
        return out

    def add_adjoint(self, y: np.ndarray, total: np.ndarray) -> None:
        _add_adjoint(self._plan, y, self._buffer(), total)

    def placed(self, weights: np.ndarray) -> np.ndarray:
        """Flat weights of the outputs, as `add_gram` takes them: zero where there is no output."""
        placed = np.empty((len(weights), self._length), np.float32)
        _place_outputs(self._plan, weights, placed)
        return placed

    def add_gram(self, placed: np.ndarray, x: np.ndarray, total: np.ndarray) -> None:
        """total += K^T diag(weights) K x."""
        flat = (len(placed), -1)
        _add_gram(self._plan, placed, x.reshape(flat), self._buffer(), total.reshape(flat))

    def _buffer(self) -> np.ndarray:
        return self._scratch("buffer", (self._length,))


def has_few_taps(operator: Convolution) -> bool:
    return sum(map(np.count_nonzero, factorised(operator.kernel))) <= MAX_TAPS


def lines_of(weights: np.ndarray) -> list[np.ndarray] | None:
    """One line along each axis, if there are some whose product is `weights`."""
    peak = np.unravel_index(np.abs(weights).argmax(), weights.shape)
    lines = [
        weights[tuple(slice(None) if a == axis else slice(i, i + 1) for a, i in enumerate(peak))]
        for axis in range(weights.ndim)
    ]
    lines[1:] = [line / weights[peak] for line in lines[1:]]
    is_product = np.abs(math.prod(lines) - weights).sum() <= 2e-7 * np.abs(weights).sum()
    return lines if is_product else None


def factorised(weights: np.ndarray) -> list[np.ndarray]:
    """The lines of `weights` if they save work, or else `weights` itself."""
    lines = lines_of(weights) or [weights]
    return lines if sum(map(np.count_nonzero, lines)) < np.count_nonzero(weights) else [weights]


@lean_kernel
def _apply(plan: _Plan, x: np.ndarray, buffer: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(x)):
        _blur(plan, x[c], buffer)
        _pick(buffer, plan.output_rows, plan.output_step, False, out[c])


@lean_kernel
def _add_adjoint(plan: _Plan, y: np.ndarray, buffer: np.ndarray, total: np.ndarray) -> None:
    for c in range(len(y)):
        _place(y[c], plan.output_rows, plan.output_step, buffer)
        _blur_back(plan, buffer, total[c])


@lean_kernel
def _place_outputs(plan: _Plan, y: np.ndarray, placed: np.ndarray) -> None:
    for c in range(len(y)):
        _place(y[c], plan.output_rows, plan.output_step, placed[c])


@lean_kernel
def _add_gram(
    plan: _Plan, placed: np.ndarray, x: np.ndarray, buffer: np.ndarray, total: np.ndarray
) -> None:
    for c in range(len(x)):
        _blur(plan, x[c], buffer)
        for i in range(0, len(buffer), WIDE_LANES):
            store(buffer, i, load_wide(buffer, i) * load_wide(placed[c], i))
        _blur_back(plan, buffer, total[c])


@helper
def _blur(plan: _Plan, image: np.ndarray, buffer: np.ndarray) -> None:
    _place(image, plan.input_rows, 1, buffer)
    for k in range(len(plan.copies)):
        buffer[plan.copies[k, 0]] = buffer[plan.copies[k, 1]]
    _filter(plan, 1, buffer)


@helper
def _blur_back(plan: _Plan, buffer: np.ndarray, total: np.ndarray) -> None:
    _filter(plan, -1, buffer)
    for k in range(len(plan.copies)):
        buffer[plan.copies[k, 1]] += buffer[plan.copies[k, 0]]
    _pick(buffer, plan.input_rows, 1, True, total)


@helper
def _filter(plan: _Plan, direction: int, values: np.ndarray) -> None:
    """In place: it moves in the direction in which the taps reach, so it reads no new value."""
    start = plan.first if direction > 0 else plan.first + BLOCK * (plan.blocks - 1)
    for number in range(len(plan.passes) - 1):
        first_tap, end = plan.passes[number], plan.passes[number + 1]
        offsets, taps = plan.offsets[first_tap:end], plan.taps[first_tap:end]
        for block in range(plan.blocks):
            i = start + direction * BLOCK * block
            a = b = c = d = splat_wide(0)
            for k in range(len(taps)):
                at, tap = i + direction * offsets[k], splat_wide(taps[k])
                a += tap * load_wide(values, at)
                b += tap * load_wide(values, at + WIDE_LANES)
                c += tap * load_wide(values, at + 2 * WIDE_LANES)
                d += tap * load_wide(values, at + 3 * WIDE_LANES)
            store(values, i, a)
            store(values, i + WIDE_LANES, b)
            store(values, i + 2 * WIDE_LANES, c)
            store(values, i + 3 * WIDE_LANES, d)


@inline
def _copy(source: np.ndarray, target: np.ndarray, count: int, adds: bool) -> None:
    for j in range(count):
        target[j] = target[j] + source[j] if adds else source[j]


@helper
def _place(rows: np.ndarray, starts: np.ndarray, step: int, buffer: np.ndarray) -> None:
    buffer.fill(0)
    width = len(rows) // len(starts)
    for index, start in enumerate(starts):
        if step == 1:  # contiguous, so it vectorises
            _copy(rows[index * width :], buffer[start:], width, False)
        else:
            _copy(rows[index * width :], buffer[start::step], width, False)


@helper
def _pick(buffer: np.ndarray, starts: np.ndarray, step: int, adds: bool, rows: np.ndarray) -> None:
    width = len(rows) // len(starts)
    for index, start in enumerate(starts):
        if step == 1:
            _copy(buffer[start:], rows[index * width :], width, adds)
        else:
            _copy(buffer[start::step], rows[index * width :], width, adds)
