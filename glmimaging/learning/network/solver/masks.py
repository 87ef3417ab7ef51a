"""Random choices of the pixels or the frequencies that are observed."""

import numpy as np

from glmimaging.learning.simulator.dice import Dice


def pixel_mask(dice: Dice, size: int, channels: int) -> np.ndarray:
    """Of shape (channels, size, size)."""
    if channels == 3 and dice.chance(0.2):
        sites = np.roll(
            np.tile([[0, 1], [1, 2]], (size // 2,) * 2), dice.integers(2, size=2), (0, 1)
        )
        return np.asarray(sites == np.arange(3)[:, None, None])
    kinds = {_scattered: 6, _holes: 4, _scratches: 1.5, _lines: 1}
    mask = dice.pick(kinds)(dice, size)
    if dice.chance(0.2):
        mask &= dice.pick(kinds)(dice, size)
    if channels == 3 and dice.chance(0.1):
        return np.stack([_scattered(dice, size) for _ in range(3)])
    return np.stack([mask if mask.mean() > 0.05 else ~mask] * channels)


def _scattered(dice: Dice, size: int) -> np.ndarray:
    return dice.random((size, size)) < dice.scale(0.08, 0.95) ** 0.8


def _holes(dice: Dice, size: int) -> np.ndarray:
    if dice.chance(0.3):
        return dice.field((size, size), dice.scale(2, 14)) < dice.uniform(0, 1.8)
    mask, (rows, columns) = np.ones((size, size), bool), np.ogrid[:size, :size]
    for _ in range(dice.integers(1, 4)):
        reach = dice.scale(3, 0.3 * size) * np.exp(dice.normal(0, 0.2, 2))
        down, across = (
            abs(each - dice.uniform(0, size)) / half
            for each, half in zip((rows, columns), reach, strict=True)
        )
        mask &= (np.maximum if dice.chance(0.6) else np.hypot)(down, across) > 1
    return mask


def _scratches(dice: Dice, size: int) -> np.ndarray:
    return (
        abs(dice.field((size, size), spacing := dice.scale(4, 25))) > dice.scale(0.7, 4) / spacing
    )


def _lines(dice: Dice, size: int) -> np.ndarray:
    step = int(dice.integers(2, 5))
    lines = np.arange(size) % step == 0 if dice.chance(0.4) else dice.random(size) > 0.9 / step
    if dice.chance(0.3):
        return np.outer(lines, lines)
    return np.rot90(np.tile(lines, (size, 1)), int(dice.integers(2))).copy()


def cosine_mask(dice: Dice, size: int) -> np.ndarray:
    """Of the coefficients of a DCT, with the first observed."""
    down, across = np.mgrid[:size, :size] / size
    if dice.chance(0.4):  # a block of frequencies is lost
        middle, half = dice.uniform(0.2, 0.8, 2), dice.uniform(0.1, 0.5, 2)
        mask = (abs(down - middle[0]) > half[0]) | (abs(across - middle[1]) > half[1])
    else:
        decay = dice.chance(0.6) * dice.uniform(0.5, 2)
        mask = _by_density(dice, np.hypot(down, across), decay, dice.uniform(0.12, 0.8))
    return np.asarray(mask | (np.hypot(down, across) <= dice.chance(0.6) * dice.uniform(0, 0.15)))


def kspace_density(dice: Dice, size: int) -> np.ndarray:
    """How often each frequency is measured, with zero in the middle."""
    offsets = np.arange(size) - size // 2
    radii, share = np.hypot(offsets[:, None], offsets) / (size / 2), dice.scale(0.12, 0.6)
    if dice.chance(0.2):
        count = max(int(share * size), 5)
        turn = np.pi / count if dice.chance(0.6) else 1.9416  # the golden angle
        spokes = np.outer(np.exp(1j * (turn * np.arange(count) + dice.random())), offsets)
        cells = [
            (np.round(each).astype(int) + size // 2) % size for each in (spokes.real, spokes.imag)
        ]
        hits = np.bincount((cells[0] * size + cells[1]).ravel(), minlength=size**2).reshape(
            size, -1
        )
        return np.asarray(hits if dice.chance(0.5) else hits > 0, float)
    if dice.chance(0.2):
        return 1.0 * (_by_density(dice, radii, dice.uniform(0, 2.5), share) | (radii < 0.1))
    lines = _by_density(
        dice, abs(offsets) / (size / 2), dice.chance(0.6) * dice.uniform(0, 2), share
    )
    if dice.chance(0.3):
        lines = offsets % dice.integers(1, 5) == 0
    if dice.chance(0.1):
        lines &= offsets > -size * dice.uniform(0.1, 0.3)
    lines |= abs(offsets) <= size * dice.uniform(0.02, 0.08)
    return 1.0 * np.tile(lines, (size, 1)).swapaxes(0, dice.integers(2))


def _by_density(dice: Dice, radii: np.ndarray, decay: float, share: float) -> np.ndarray:
    odds = dice.random(radii.shape) * (radii + 0.05) ** decay
    return np.asarray(odds <= np.quantile(odds, share))
