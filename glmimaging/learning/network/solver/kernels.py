"""Random blurs."""

import numpy as np
from scipy import ndimage, special

from glmimaging.learning.simulator.dice import Dice, blurred


def any_kernel(dice: Dice, widest: int) -> np.ndarray:
    """It sums to one, and its sides are odd and at most `widest`."""
    kernel = dice.pick({_bell: 4, _disk: 2, _airy: 1.5, _shake: 5, _streak: 1.5})(dice, widest // 2)
    return np.asarray(kernel / kernel.sum())


def long_shake(dice: Dice, widest: int) -> np.ndarray:
    kernel = _shake(dice, widest // 2, least=widest // 4)
    return np.asarray(kernel / kernel.sum())


def slightly_wrong(dice: Dice, kernel: np.ndarray) -> np.ndarray:
    """As a measured or an estimated kernel is."""
    share, wrong = dice.scale(0.04, 0.35), kernel
    if dice.chance(0.45):
        wrong = kernel + dice.uniform(-1.5, 1.5) * share * (blurred(kernel, 0.7) - kernel)
    if wrong is kernel or dice.chance(0.6):
        wrong = wrong * (1 + share * dice.white(kernel.shape))
        wrong += dice.scale(0.005, 0.06) * share * kernel.max() * dice.white(kernel.shape)
    if dice.chance(0.3):  # its faint parts were cut off
        wrong = wrong * (wrong > 0.2 * share * wrong.max())
    return np.asarray(wrong.clip(0) / wrong.clip(0).sum())


def volume_kernel(dice: Dice) -> np.ndarray:
    """A focus that is longer than it is wide, with or without the cones of a widefield one."""
    waist, depth = dice.scale(0.7, 2.2), dice.scale(0.7, 3)
    slices, rows, columns = np.ogrid[-6:7, -8:9, -8:9]
    spreads = waist**2 * (1 + (slices / depth) ** 2)
    kernel = np.exp(-(rows**2 + columns**2) / (2 * spreads)) / spreads
    kernel *= np.exp(-((slices / (depth * dice.scale(1, 6))) ** 2) / 2)
    return np.asarray(kernel / kernel.sum())


def _radii(dice: Dice, reach: int) -> np.ndarray:
    """From the middle, in some cases stretched along a random direction."""
    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1] + dice.chance(0.3) * (
        dice.uniform(-0.5, 0.5, (2, 1, 1))
    )
    turned = (down + 1j * across) * np.exp(1j * dice.uniform(0, np.pi))
    return np.asarray(np.hypot(turned.real * (dice.scale(1, 3) ** dice.chance(0.4)), turned.imag))


def _bell(dice: Dice, most: int) -> np.ndarray:
    width = dice.scale(0.6, 3.5)
    squares = (_radii(dice, min(int(width * dice.uniform(2.2, 4.5)) + 1, most)) / width) ** 2
    return np.exp(-squares / 2) if dice.chance(0.7) else (1 + squares / 2) ** -dice.uniform(1.5, 4)


def _disk(dice: Dice, most: int) -> np.ndarray:
    radius = dice.scale(1.2, min(7, most))
    if dice.chance(0.25):
        return np.ones((2 * int(radius) + 1,) * 2)
    return (radius + 0.5 - _radii(dice, int(radius) + 1)).clip(0, 1)


def _airy(dice: Dice, most: int) -> np.ndarray:
    first_zero = dice.scale(1.8, 7)
    phases = 3.83 * _radii(dice, min(int(3 * first_zero), most)) / first_zero + 1e-6
    return np.asarray((special.j1(phases) / phases) ** 2)


def _shake(dice: Dice, most: int, least: int = 3) -> np.ndarray:
    """The path of a hand, which turns and lingers."""
    speeds = ndimage.gaussian_filter1d(dice.white((2, 400)), dice.scale(8, 80))[:, 100:300]
    return _exposed(dice, np.cumsum(speeds, 1), least, most)


def _streak(dice: Dice, most: int) -> np.ndarray:
    angle = dice.uniform(0, np.pi) if dice.chance(0.7) else np.pi / 2 * dice.integers(2)
    return _exposed(dice, np.outer([np.sin(angle), np.cos(angle)], np.arange(200.0)), 3, most)


def _exposed(dice: Dice, path: np.ndarray, least: int, most: int) -> np.ndarray:
    path = path - path.mean(1, keepdims=True)
    reach = int(dice.scale(least, most + 1))
    places = reach + path * (reach - 1) / abs(path).max()
    taps = np.maximum(1 - abs(places[..., None] - np.arange(2 * reach + 1)), 0)
    if dice.chance(0.5):  # a hand that rests here and there leaves echoes
        taps[0] *= np.exp(dice.uniform(0.3, 1.5) * dice.field((1, 200), dice.scale(4, 25))).T
    return blurred(taps[0].T @ taps[1], dice.uniform(0.1, 0.7))
