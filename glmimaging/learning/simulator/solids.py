"""Synthetic grey volumes. A `step` is the distance between slices, in pixels."""

import numpy as np
from scipy import fft

from glmimaging.learning.simulator.dice import Dice

Shape = tuple[int, int, int]
_BEYOND = 4  # slices at either end, from which light gets in


def volume(dice: Dice, count: int, size: int) -> np.ndarray:
    """Slices through a solid, which may lie closer or farther apart than its pixels."""
    shape = count + 2 * _BEYOND, size, size
    step = 1 if dice.chance(0.5) else dice.scale(0.4, 4)
    kind = dice.pick({_organs: 6, _membranes: 3, _spots: 1.5, _objects: 7})
    solid = kind(dice, shape, step).astype(np.float32)
    if dice.chance({_organs: 0.25, _spots: 1}.get(kind, 0.7)):
        solid = _through_a_microscope(dice, solid, step)
    solid = solid[_BEYOND:-_BEYOND]
    solid = (solid - solid.min()) / max(np.ptp(solid), 1e-6)
    if kind is _organs or dice.chance(0.4):
        fine, wide = dice.scale(0.4, 1.2), dice.scale(1.2, 4)
        mottle = grain(dice, solid.shape, fine / step, fine)
        mottle += dice.scale(0.3, 3) * grain(dice, solid.shape, wide / step, wide)
        solid += dice.chance(0.7) * dice.scale(0.01, 0.6)
        solid *= np.exp(dice.scale(0.015, 0.25) * mottle / mottle.std())
    return np.asarray(solid + dice.chance(0.4) * dice.scale(0.01, 0.3))


def grain(dice: Dice, shape: tuple[int, ...], depth: float, width: float) -> np.ndarray:
    """Of unit variance, and blurred by `depth` along the first axis and `width` along the rest."""
    bumps = []
    for size, blur in zip(shape, (depth, width, width), strict=True):
        knots = np.arange(size) if blur < 1 else np.arange(-2 * blur, size + 2 * blur, blur)
        weights = np.exp(-(((np.arange(size)[:, None] - knots) / blur) ** 2) / 2)
        bumps.append((weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype("f4"))
    white = dice.white(tuple(each.shape[1] for each in bumps))
    return np.tensordot(bumps[0], bumps[1] @ white @ bumps[2].T, 1)


def _organs(dice: Dice, shape: Shape, step: float) -> np.ndarray:
    """Folded bodies of a few shades."""
    width = dice.scale(1.3, 7)
    field = grain(dice, shape, width * dice.scale(0.8, 2) / step, width)
    field += dice.uniform(0, 0.4) * grain(dice, shape, width / 2.5 / step, width / 2.5)
    edges, sharpness = dice.normal(0.2, 0.8, dice.integers(1, 4)), width * dice.scale(0.4, 3)
    return np.sum([dice.normal() * (sharpness * (field - e)).clip(0, 1) for e in edges], 0)


def _membranes(dice: Dice, shape: Shape, step: float) -> np.ndarray:
    """Sheets, or the fibres in which two of them meet."""
    width = dice.scale(2, 9)
    first, second = (grain(dice, shape, width / step, width) for _ in range(2))
    depth = first**2 + dice.chance(0.5) * (second - dice.uniform(0, 1.5)) ** 2
    return np.asarray(np.exp(-depth * (width * dice.scale(0.5, 2)) ** 2))


def _spots(dice: Dice, shape: Shape, step: float) -> np.ndarray:
    return (dice.random(shape) < dice.scale(1e-4, 1e-2)) * np.exp(0.6 * dice.white(shape))


def _objects(dice: Dice, shape: Shape, step: float) -> np.ndarray:
    """Balls, shells, rods and blocks in empty space. Things that are made may lie square."""
    solid, is_square = np.zeros(shape, np.float32), dice.chance(0.3)
    radius, is_long, is_hollow = dice.scale(0.6, 14), dice.chance(0.5), dice.chance(0.3)
    for _ in range(int(dice.scale(1, 9))):
        places = [
            np.float32(spacing) * (each - dice.uniform(0.15, 0.85) * each.size).astype("f4")
            for each, spacing in zip(np.indices(shape, sparse=True), (step, 1, 1), strict=True)
        ]
        turn = np.linalg.qr(dice.white((3, 3)))[0]
        if is_square:
            axes = [places[axis] for axis in dice.permutation(3)]
        else:
            axes = [a * places[0] + b * places[1] + c * places[2] for a, b, c in turn]
        own = radius ** (0.5 if is_long else 1) * dice.uniform(0.7, 1.3)
        first = (abs(axes[0]) - is_long * dice.uniform(5, 40)).clip(0)
        if is_square and dice.chance(0.5):
            depth = own - np.maximum(np.maximum(first, abs(axes[1])), abs(axes[2]))
        else:
            depth = own - np.sqrt(first**2 + axes[1] ** 2 + axes[2] ** 2)
        body = (depth + 0.5).clip(0, 1) - is_hollow * (depth - 1).clip(0, 1)
        solid = np.maximum(solid, dice.uniform(0.3, 1) * body)
    return solid


def _through_a_microscope(dice: Dice, solid: np.ndarray, step: float) -> np.ndarray:
    """Its blur is longer than it is wide. In a wide field, light from out of focus spreads."""
    count, size = solid.shape[:2]
    width = dice.scale(0.5, 2.5)
    depths = step * fft.fftfreq(count, 1 / count)[:, None, None] / (width * dice.scale(1, 3))
    squares = fft.fftfreq(size)[:, None] ** 2 + fft.rfftfreq(size) ** 2
    transfer = np.exp(-2 * (np.pi * width) ** 2 * squares * (1 + depths**2))
    transfer *= np.exp(-((depths / (1.4 if dice.chance(0.5) else dice.scale(2, 12))) ** 2))
    return np.asarray(fft.irfftn(fft.rfftn(solid) * fft.fft(transfer.astype("f4"), axis=0)))
