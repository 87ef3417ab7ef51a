"""Streaming mean, standard deviation, R-hat and ESS, in memory that does not grow with draws."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from glmimaging._base.arrays import Array, Shape, to_numpy
from glmimaging.chains.control import ChainMoments, controlled
from glmimaging.diagnostics.scale_reduction import MIN_DRAWS, rhat_from_variances
from glmimaging.system.backend import ChainArrays

BLOCK = 2**14  # values that are summarised at a time, so that the temporaries stay in cache
LARGE_SIZE, FEW_DRAWS = 2**22, 1024

Precision = type[np.floating]


class Moments(NamedTuple):
    """Running sums of a group of chains. Each chain has its own, so merging them is exact."""

    centre: Array  # (chains, ...): the first draw. Sums are of deviations from it.
    sums: Array  # (2 halves of the run, chains, ...)
    squares: Array  # (1, chains, ...), or in two halves if they come from an older checkpoint
    # Only when draws are not kept: the sum up to the last full batch, and the sum over batches
    # of each batch's squared sum.
    batches: Array | None


class Averages(NamedTuple):
    """Running sums about `Moments.centre` of each chain's conditional moments, or its visits'."""

    sweeps: np.ndarray  # one number: how many were added
    first: Array  # (chains, ...)
    second: Array
    # Only for visits: the sums of z, its square and its product with x, as (3, chains, ...), and
    # the exact mean of the last, as a batch of one.
    controls: Array | None = None
    covariance: Array | None = None


class Summary(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray
    rhat: np.ndarray
    ess: np.ndarray | None


def batch_length(draws: int) -> int:
    return max(1, round(draws**0.6))


def start_moments(
    backend: ChainArrays, first_draw: Array, with_batches: bool, precision: Precision
) -> Moments:
    def zeros(parts: int) -> Array:
        return _zeros(backend, (parts, *first_draw.shape), precision)

    return Moments(1 * first_draw, zeros(2), zeros(1), zeros(2) if with_batches else None)


def start_averages(
    backend: ChainArrays, first_draw: Array, precision: Precision, covariance: Array | None = None
) -> Averages:
    """A `covariance` makes them those of visits."""
    first, second = (_zeros(backend, tuple(first_draw.shape), precision) for _ in range(2))
    controls = None if covariance is None else _zeros(backend, (3, *first.shape), precision)
    return Averages(np.zeros((), np.int64), first, second, controls, covariance)


def _zeros(backend: ChainArrays, shape: Shape, precision: Precision) -> Array:
    return backend.asarray(np.zeros(shape, precision), precision)


def precision_of_sums(size: int, draws: int) -> Precision:
    """Sums are most of a large image's memory, and a few terms lose nothing in single precision."""
    return np.float32 if size > LARGE_SIZE and draws <= FEW_DRAWS else np.float64


def add_conditional(
    backend: ChainArrays, averages: Averages, centre: Array, mean: Array, variance: Array
) -> None:
    backend.accumulate(mean, centre, averages.first, averages.second, variance)
    averages.sweeps[...] += 1


def add_visits(backend: ChainArrays, averages: Averages, centre: Array, x: Array, z: Array) -> None:
    backend.accumulate_visits(x, z, centre, averages.first, averages.second, averages.controls)
    averages.sweeps[...] += 1


def add_draw(backend: ChainArrays, moments: Moments, draw: Array, index: int, draws: int) -> None:
    """Add draw number `index` of the first ``len(draw)`` chains. All chains have `draws`."""
    half, chains = int(index >= draws // 2), slice(len(draw))
    centre, sums, squares, batches = moments
    backend.accumulate(draw, centre[chains], sums[half, chains], squares[0, chains])
    if batches is not None and index < draws and (index + 1) % batch_length(draws) == 0:
        # All in place, since a large image has no room for temporaries.
        earlier, squared_sums = batches[0], batches[1]
        earlier -= sums[0]
        earlier -= sums[1]
        earlier *= earlier
        squared_sums += earlier
        earlier[...] = sums[0]
        earlier += sums[1]


def summarise(
    groups: Sequence[Moments], counts: np.ndarray, averages: Sequence[Averages] = ()
) -> Summary:
    """Merge all chains. Chain c made ``counts[c]`` draws.

    With the groups' `averages`, the mean and the variance are theirs.
    """
    shape, fields = tuple(groups[0].centre.shape[1:]), None
    dtype = precision_of_sums(math.prod(shape), int(counts.min()))
    for start in range(0, math.prod(shape), BLOCK):
        values = slice(start, start + BLOCK)
        blocks = [_block(group, values) for group in groups]
        summary = _summarise_block(blocks, counts)
        if averages:
            summary = Summary(*_averaged(blocks, averages, values), summary.rhat, summary.ess)
        fields = fields or [None if field is None else np.empty(shape, dtype) for field in summary]
        for whole, field in zip(fields, summary, strict=True):
            if whole is not None:
                whole.reshape(-1)[values] = field
    return Summary._make(fields or ())


def _averaged(
    blocks: Sequence[Moments], averages: Sequence[Averages], values: slice
) -> tuple[np.ndarray, np.ndarray]:
    def joined(arrays: Iterable[Array]) -> np.ndarray:
        rows = [to_numpy(array.reshape(len(array), -1)[:, values]) for array in arrays]
        return np.concatenate(rows, dtype=np.float64) / averages[0].sweeps

    first, second = joined(a.first for a in averages), joined(a.second for a in averages)
    means = np.concatenate([block.centre for block in blocks]) + first
    # Each chain's variance about its own mean lacks the variance of that mean.
    between = means.var(axis=0, ddof=min(1, len(means) - 1))
    within = np.maximum(second - first**2, 0)
    mean, variance = means.mean(axis=0), within.mean(axis=0) + between
    if averages[0].covariance is None:
        return mean, variance
    z, squares, products = (joined(cast(Array, a.controls)[k] for a in averages) for k in range(3))
    exact = to_numpy(averages[0].covariance.reshape(-1)[values])
    chains = ChainMoments(means, within, z, squares, products - first * z)
    return controlled(mean, variance, chains, exact)


def _block(moments: Moments, values: slice) -> Moments:
    """Some of the values, flat and on the host."""
    chains = len(moments.centre)

    def cut(array: Array, *halves: int) -> np.ndarray:
        return to_numpy(array.reshape(*halves, chains, -1)[..., values]).astype(
            np.float64, copy=False
        )

    centre, sums, squares, batches = moments
    batches = None if batches is None else cut(batches, 2)
    return Moments(cut(centre), cut(sums, 2), cut(squares, len(squares)), batches)


def _summarise_block(groups: Sequence[Moments], counts: np.ndarray) -> Summary:
    draws, total = int(counts.min()), int(counts.sum())
    origin = groups[0].centre[0].astype(np.float64)
    first, second, within = (np.zeros_like(origin) for _ in range(3))
    for group, chains, shift in _each_group(groups, origin):
        within += group.squares.sum(axis=(0, 1))
        for half, lengths in enumerate([0 * counts + draws // 2, counts - draws // 2]):
            length, sums = lengths[chains, None], group.sums[half]
            offset = sums / np.maximum(length, 1)
            within -= (sums * offset).sum(axis=0)
            offset += shift
            first += (length * offset).sum(axis=0)
            second += (length * offset**2).sum(axis=0)

    within, between = np.maximum(within, 0), np.maximum(second - first**2 / total, 0)
    variance = (within + between) / max(total - 1, 1)
    halves = 2 * len(counts)
    if draws < MIN_DRAWS:
        rhat = np.full_like(origin, math.nan)
    else:
        rhat = rhat_from_variances(
            within / (total - halves), between / (halves - 1), total / halves
        )
    ess = None if groups[0].batches is None else _batch_means_ess(groups, counts, origin, variance)
    return Summary(origin + first / total, variance, rhat, ess)


def _each_group(
    groups: Sequence[Moments], origin: np.ndarray
) -> Iterator[tuple[Moments, slice, np.ndarray]]:
    """Each group, its chains' numbers, and its centres' distance from `origin`."""
    start = 0
    for group in groups:
        stop = start + len(group.centre)
        yield group, slice(start, stop), group.centre - origin
        start = stop


def _batch_means_ess(
    groups: Sequence[Moments], counts: np.ndarray, origin: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    length = batch_length(int(counts.min()))
    each = int(counts.min()) // length
    n_batches = each * len(counts)
    if n_batches < 2:
        return np.full_like(origin, math.nan)
    first, second = np.zeros_like(origin), np.zeros_like(origin)
    for group, _, shift in _each_group(groups, origin):
        assert group.batches is not None
        sums, squares = group.batches
        first += (sums / length + each * shift).sum(axis=0)
        second += (squares / length**2 + (2 * sums / length + each * shift) * shift).sum(axis=0)
    of_batch_means = (second - first**2 / n_batches) / (n_batches - 1)
    total = int(counts.sum())
    time = length * of_batch_means / np.where(variance > 0, variance, math.inf)
    return total / np.where(variance > 0, np.maximum(time, 1 / max(1, math.log10(total))), 1.0)
