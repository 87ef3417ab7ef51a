"""How much of their noise the frames or slices of a stack share, as after resampling."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging.network.colour import cosine_power
from glmimaging.network.reach import BLOCK, FRAMES
from glmimaging.observation.chance import scatter

MOST_LINES, MOST_FRAMES, MOST_BLOCKS = 4, 32, 256
# A block's coefficients that have this share of the mean power are audible. The scene lies mostly
# in the coarser ones, so only the finest part of them is used.
AUDIBLE, FINEST = 0.2, 0.58
FLAT = 0.1, 1.6  # the power in a block that holds noise and little else, over the noise's
DOUBT_OF_LEVEL = 0.1  # of its square
# What even distant frames share counts as the scene's own fine detail, unless it is more than this.
MOST_DETAIL = 0.6
LEAST = 0.05
FEW_REPEATS = 0.3  # of the pairs; so few stand in for dropped frames, and say nothing of the rest


class Shared(NamedTuple):
    along: list[float]  # the correlation at 1, 2, ... steps; the last holds for all farther ones
    detail: float = 0.0  # the share of the level's square that is the scene's, and no noise


def shared_along(
    lines: np.ndarray,
    pictures: Sequence[tuple[np.ndarray, ...]],
    colours: Sequence[np.ndarray],
) -> Shared:
    """Each of the `pictures` has its values, where they are observed, and the noise's level."""
    if lines.shape[1] == 1:
        return Shared([])
    sums = np.zeros((min(FRAMES, lines.shape[1] - 1), 3))
    first = max(lines.shape[1] - MOST_FRAMES, 0) // 2
    for line in lines[scatter(len(lines), MOST_LINES), first : first + MOST_FRAMES]:
        spectrum = cosine_power(np.mean([colours[index] for index in line], 0), (BLOCK, BLOCK))[0]
        chosen = _finest(spectrum)
        z = np.stack([_coefficients(*pictures[index]) for index in line])
        z = z[..., chosen] / np.sqrt(spectrum.flat[chosen])
        for step, own in enumerate(sums, 1):
            shared = np.mean(z[step:] * z[:-step], -1)
            power = np.mean(z[step:] ** 2 + z[:-step] ** 2, -1) / 2
            is_flat = (power > FLAT[0]) & (power < FLAT[1])
            is_repeat = is_flat.any(1) & (shared == power).all(1, where=is_flat)
            if is_repeat.mean() < FEW_REPEATS:
                is_flat[is_repeat] = False
            own += shared[is_flat].sum(), power[is_flat].sum(), is_flat.sum()
    shared, power, count = sums[sums[:, 2] > 0].T
    if not len(count):
        return Shared([])
    # A scene's detail adds to what frames share, but cannot make them differ less than noise does.
    unexplained = 1 - (power - shared) / count
    along = np.minimum(shared / power, unexplained + DOUBT_OF_LEVEL)
    along, detail = np.minimum.accumulate(along).clip(0, 1), 0.0
    # In a short stack, the farthest frames may still share resampled noise.
    if along[-1] < MOST_DETAIL * min(1, (1 + len(along)) / FRAMES):
        detail = max(float(min(along[-1], unexplained.min())), 0.0)
        along = (along - along[-1]) / (1 - along[-1])
    least = LEAST + 3 / np.sqrt(len(chosen) * count[0])
    return Shared(along.round(3).tolist() if along[0] > least else [], detail * (detail > least))


def _finest(spectrum: np.ndarray) -> np.ndarray:
    """Flat indices. The block's mean is never among them, however few are audible."""
    order = np.argsort(-np.hypot(*np.indices(spectrum.shape)), axis=None, kind="stable")[:-1]
    audible = order[spectrum.flat[order] > AUDIBLE * spectrum.flat[order].mean()]
    return audible[: max(int(FINEST * len(audible)), 1)]


def _coefficients(values: np.ndarray, observed: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Of the brightness in some blocks, over the level. NaN where a block has a gap."""

    def blocks(planes: np.ndarray) -> np.ndarray:
        squares = np.lib.stride_tricks.sliding_window_view(planes, (BLOCK, BLOCK), (1, 2))
        squares = squares[:, ::BLOCK, ::BLOCK]
        chosen = scatter(squares.shape[1] * squares.shape[2], MOST_BLOCKS)
        return squares[:, chosen // squares.shape[2], chosen % squares.shape[2]].astype(np.float64)

    scale = np.sqrt(len(values) * np.mean(blocks(level) ** 2, (0, 2, 3)))
    scale[(scale == 0) | ~blocks(observed).all((0, 2, 3))] = np.nan
    spectra = scipy.fft.dctn(blocks(values).sum(0), axes=(1, 2), norm="ortho")
    return np.asarray(spectra.reshape(len(scale), -1) / scale[:, None])
