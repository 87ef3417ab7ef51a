"""Cosine spectra of small blocks of the data, in the flattest of which the noise shows."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging._base.arrays import Shape
from glmimaging.observation.chance import scatter

MOST_VALUES = 2**20
MOST_BLOCKS_WITH_GAPS = 256  # such blocks cost far more


class Blocks(NamedTuple):
    values: np.ndarray  # (blocks, *sides), with NaN in any gaps
    power: np.ndarray  # (blocks, coefficients)
    # Of each coefficient: an eigenvalue of the Laplacian, scaled to run from 0 to 1.
    frequency: np.ndarray
    overlap: float = 1.0  # how many of the blocks hold each value

    @property
    def means(self) -> np.ndarray:
        axes = tuple(range(1, self.values.ndim))
        return np.asarray((np.mean if self.filling == 1 else np.nanmean)(self.values, axis=axes))

    @property
    def filling(self) -> float:
        """The share of each block's values that its spectrum rests on."""
        return self.power.shape[1] / math.prod(self.values.shape[1:])

    def some(self, index: np.ndarray) -> "Blocks":
        return self._replace(values=self.values[index], power=self.power[index])

    def band(self, least: float, most: float = 1.0) -> np.ndarray:
        """Each block's mean power between two frequencies."""
        return np.asarray(self.power[:, self.is_within(least, most)].mean(axis=1))

    def is_within(self, least: float, most: float = 1.0) -> np.ndarray:
        return (self.frequency > least) & (self.frequency <= most)

    def ranked(self, emphasis: np.ndarray) -> np.ndarray:
        """The power, flattest block first, as judged with this weight on each coefficient.

        The coefficients are split like a chessboard, and each half is ranked by the other's power.
        Any stationary noise is independent between the two, so the ranking does not bias it.
        """
        is_odd = np.indices(self.values.shape[1:]).sum(axis=0).ravel() % 2 == 1
        ranked = np.empty_like(self.power)
        for half in (is_odd, ~is_odd):
            ranked[:, half] = self.power[:, half][np.argsort(self.power @ (emphasis * ~half))]
        return ranked

    def evidence(self, blocks: int, least: float, most: float = 1.0) -> float:
        """How many independent coefficients so many blocks have between two frequencies."""
        # Half-overlapping blocks repeat about half of each other's evidence.
        return blocks * np.count_nonzero(self.is_within(least, most)) / max(1.0, self.overlap / 2)


def cut_blocks(
    planes: np.ndarray, usable: np.ndarray, axes: int, side: int, *, overlapping: bool = True
) -> Blocks:
    """Blocks along the last `axes` axes, in which every value is `usable`."""
    sides = tuple(min(size, side) for size in planes.shape[-axes:])
    last, strides = (
        tuple(range(-axes, 0)),
        [max(1, each // 2) if overlapping else each for each in sides],
    )
    values, are_usable = (
        windows(array, last, sides, strides, MOST_VALUES if overlapping else planes.size)
        for array in (planes, np.broadcast_to(usable, planes.shape))
    )
    overlap = max(1.0, values.size / planes.size)
    return _whole(values[are_usable.all(axis=last)].astype(np.float64))._replace(overlap=overlap)


def windows(
    array: np.ndarray, axes: Shape, sides: Shape, strides: Shape | list[int], most_values: int
) -> np.ndarray:
    """Along a first axis: all of them, or an even scatter if they would hold too many values."""
    steps = {axis % array.ndim: stride for axis, stride in zip(axes, strides, strict=True)}
    every = tuple(slice(None, None, steps.get(axis)) for axis in range(array.ndim))
    views = np.lib.stride_tricks.sliding_window_view(array, sides, axes)[every]
    places = views.shape[: array.ndim]
    return views[
        np.unravel_index(scatter(math.prod(places), most_values // math.prod(sides)), places)
    ]


def fullest_blocks(values: np.ndarray) -> tuple[Blocks, np.ndarray] | None:
    """Of windows that have NaN in their gaps, with their indices. None if all are blank.

    Each spectrum is in the slowest cosines, made orthonormal on equally many values of each block.
    """
    rows, sides = values.reshape(len(values), -1), values.shape[1:]
    counts = np.count_nonzero(~np.isnan(rows), axis=1)
    counts[~(np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1))] = 0  # which is padding
    if not counts.any():
        return None
    ranked = np.sort(counts[counts > 0])[::-1]
    size, whole = int(ranked[min(len(ranked) // 2, MOST_BLOCKS_WITH_GAPS)]), rows.shape[1]
    chosen = np.flatnonzero(counts >= size)
    if size == whole:
        return _whole(values[chosen]), chosen

    chosen, frequency = chosen[scatter(len(chosen), MOST_BLOCKS_WITH_GAPS)], _frequencies(sides)
    slowest_first = np.argsort(frequency, kind="stable")
    basis = _spectra(np.eye(whole).reshape(whole, *sides))[:, slowest_first]
    order = np.random.default_rng(0).permutation(whole)  # which values a fuller block spares
    kept = order[np.argsort(np.isnan(rows[chosen][:, order]), axis=1, kind="stable")[:, :size]]
    centred = rows[chosen] - np.nanmean(rows[chosen], axis=1, keepdims=True)
    joined = np.concatenate(
        [basis[kept, :size], np.take_along_axis(centred, kept, 1)[..., None]], 2
    )
    power = np.asarray(np.linalg.qr(joined, mode="r"))[..., -1] ** 2
    frequency = frequency[slowest_first][np.arange(size) * whole // size]
    return Blocks(values[chosen], power, frequency), chosen


def _whole(values: np.ndarray) -> Blocks:
    return Blocks(values, _spectra(values) ** 2, _frequencies(values.shape[1:]))


def _spectra(values: np.ndarray) -> np.ndarray:
    spectra = scipy.fft.dctn(values, axes=range(1, values.ndim), norm="ortho")
    return np.asarray(spectra).reshape(-1, math.prod(values.shape[1:]))


def _frequencies(sides: Shape) -> np.ndarray:
    long = [side for side in sides if side > 1] or [1]
    index = np.indices(long).reshape(len(long), -1)
    return np.asarray(np.mean(np.sin(np.pi / 2 * index.T / long) ** 2, axis=1))
