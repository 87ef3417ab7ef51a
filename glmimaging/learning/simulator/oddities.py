"""Noise that the surveyor and the restorer never meet, from which the auditor learns how they fail.

It is put together by chance, from a pattern and a treatment, so that no two shots are of one kind.
"""

from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from glmimaging.learning.simulator import defects, sensors, still_scene
from glmimaging.learning.simulator.dice import Dice, blurred
from glmimaging.learning.simulator.photographs import photograph
from glmimaging.learning.simulator.shot import Shot


def simulate_oddity(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """Only its first exposure is odd."""
    source = photograph if dice.chance(0.75) else still_scene
    scene, sigma = source(dice, images, size, channels).astype(np.float32), dice.scale(0.015, 0.15)
    sensor = dice.pick({sensors.white: 8, sensors.photons: 2, sensors.correlated: 1})
    shot = Shot(scene, sensor(dice, scene, sigma).exposures)
    first, has_pattern = shot.exposures[0], dice.chance(0.55)
    if has_pattern:
        pattern = dice.pick({_tiles: 6, _lines: 4, _patches: 1, _repeats: 1.5, _mixed: 2})
        gain = scene / max(scene.mean(), 0.05) if dice.chance(0.35) else 1
        first += sigma * dice.scale(0.4, 2) * gain * pattern(dice, size)
    if not has_pattern or dice.chance(0.1):
        treatment = dice.pick({_ranked: 4, _few_shades: 4, _cored: 2, _flattened: 1.5, _sharp: 1})
        for plane, clean, seed in zip(first, scene, [int(dice.integers(2**31))] * 3, strict=False):
            plane[:] = treatment(Dice(seed), clean, plane - clean, sigma)
    if dice.chance(0.3) and scene.max() <= 1:
        defects.eight_bits(dice, shot)
    return shot


def _tiles(dice: Dice, size: int) -> np.ndarray:
    """Rectangles of any shape, each with its own offset."""
    height = round(dice.scale(3, 24))
    width = height if dice.chance(0.6) else round(dice.scale(1, 2 * size))
    rows, columns = (
        (np.arange(size) + dice.chance(0.6) * dice.integers(side)) // side
        for side in dice.permutation([height, width])
    )
    return dice.white((size + 1, size + 1))[rows[:, None], columns]


def _lines(dice: Dice, size: int) -> np.ndarray:
    """Straight and parallel, at any angle. They may fade along their length."""
    angle = dice.uniform(0, np.pi) if dice.chance(0.4) else dice.integers(2) * np.pi / 2
    rows, columns = np.indices((size, size)) + 0.5
    places = (rows * np.cos(angle) + columns * np.sin(angle)) / dice.pick({1: 3, 2: 1, 4: 1})
    lines = dice.white((4 * size,))[np.floor(places).astype(int)]
    return lines * (dice.field(lines.shape, dice.scale(15, 100)) if dice.chance(0.25) else 1)


def _patches(dice: Dice, size: int) -> np.ndarray:
    """Irregular, each with its own offset."""
    is_seed = dice.random((size, size)) < dice.scale(3, 14) ** -2
    nearest = ndimage.distance_transform_edt(~is_seed, return_distances=False, return_indices=True)
    return np.asarray(dice.white((size, size))[tuple(nearest)])


def _repeats(dice: Dice, size: int) -> np.ndarray:
    motif = dice.white(tuple(dice.integers(2, 13, 2)))
    return np.pad(motif, [(0, size - side) for side in motif.shape], "wrap")


def _mixed(dice: Dice, size: int) -> np.ndarray:
    """Noise through a random filter, and perhaps through a random curve."""
    taps = dice.white(tuple(dice.integers(1, 10, 2))) + dice.uniform(0, 2)
    noise = ndimage.convolve(dice.white((size, size)), taps / np.linalg.norm(taps), mode="wrap")
    if dice.chance(0.5):
        noise = np.interp(noise, np.linspace(-2, 2, 5), dice.white((5,)))
    return np.asarray((noise - noise.mean()) / noise.std())


def _ranked(dice: Dice, scene: np.ndarray, noise: np.ndarray, sigma: float) -> np.ndarray:
    shape = dice.pick({(3, 3): 6, (5, 5): 1, (1, 3): 1, (3, 1): 1, (1, 5): 0.5, (5, 1): 0.5})
    return np.asarray(ndimage.median_filter(scene + dice.uniform(1.3, 2.5) * noise, shape))


def _few_shades(dice: Dice, scene: np.ndarray, noise: np.ndarray, sigma: float) -> np.ndarray:
    """Rounded coarsely, with the error left, spread to the neighbours, or hidden by a screen."""
    count, way = round(dice.scale(2, 24)), dice.pick({"plain": 1, "spread": 2, "screen": 1})
    noisy = (scene + dice.chance(0.5) * dice.scale(0.1, 1) * noise).clip(0, 1)
    if way == "spread":
        shades = Image.new("P", (1, 1))
        shades.putpalette(np.repeat(np.linspace(0, 255, count), 3).astype(np.uint8).tobytes())
        picture = Image.fromarray(np.rint(255 * noisy).astype(np.uint8)).convert("RGB")
        return np.asarray(picture.quantize(palette=shades).convert("L")) / 255
    side = int(dice.integers(2, 9))
    screen = (dice.permutation(side**2).reshape(side, side) + 0.5) / side**2
    lift = np.pad(screen, (0, len(scene) - side), "wrap") if way == "screen" else 0.5
    return np.asarray(np.floor(noisy * count + lift) / count)


def _cored(dice: Dice, scene: np.ndarray, noise: np.ndarray, sigma: float) -> np.ndarray:
    """Weak cosine coefficients of each square are dropped, as by a codec or a poor denoiser."""
    side = dice.pick({4: 2, 8: 2, 16: 1, 32: 1})
    squares = (scene + 1.5 * noise).reshape(len(scene) // side, side, -1, side)
    spectrum = fft.dctn(squares, axes=(1, 3), norm="ortho")
    spectrum *= abs(spectrum) > sigma * dice.uniform(1, 3.5)
    return np.asarray(fft.idctn(spectrum, axes=(1, 3), norm="ortho").reshape(scene.shape))


def _flattened(dice: Dice, scene: np.ndarray, noise: np.ndarray, sigma: float) -> np.ndarray:
    """Smoothed wherever it varies little, as by a camera's own filter."""
    noisy, width = scene + 1.5 * noise, dice.scale(0.7, 2)
    smooth = blurred(noisy, width)
    activity = blurred((noisy - smooth) ** 2, dice.scale(0.3, 2))
    kept = (1 - dice.uniform(0.5, 3) * sigma**2 / (activity + 1e-12)).clip(dice.uniform(0, 0.3))
    return np.asarray(smooth + kept * (noisy - smooth))


def _sharp(dice: Dice, scene: np.ndarray, noise: np.ndarray, sigma: float) -> np.ndarray:
    noisy = scene + noise
    return np.asarray(noisy + dice.scale(0.3, 1.5) * (noisy - blurred(noisy, dice.scale(0.7, 2))))
