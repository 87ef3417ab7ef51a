"""Scenes and instruments for the networks to learn from, and how often each is met.

A new kind is one function in `scenes`, `sensors` or `defects`, and its weight here. The tests hold
kinds that are left out on purpose, to see what the networks do with the unknown.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from glmimaging.learning.simulator import defects, scenes, sensors
from glmimaging.learning.simulator.dice import Dice, blurred
from glmimaging.learning.simulator.photographs import dim_photograph, photograph
from glmimaging.learning.simulator.shot import Shot

__all__ = ["Dice", "Shot", "simulate", "simulate_from", "still_scene"]

Sensor = Callable[[Dice, np.ndarray, float], Shot]

_SPECIMENS = {scenes.cells: 4, scenes.fibres: 3, scenes.spots: 2, scenes.tissue: 3, scenes.stars: 3}
_DRAWINGS = {
    scenes.phantom: 3,
    scenes.text: 3,
    scenes.fine_texture: 2,
    scenes.pattern: 2,
    scenes.lattice: 1.5,
    scenes.ramp: 0.7,
}
_ANY_SENSOR: dict[Sensor, float] = {
    sensors.white: 5,
    sensors.uneven: 2,
    sensors.photons: 3,
    sensors.other_tails: 0.7,
    sensors.any_spectrum: 0.8,
    sensors.speckle: 0.7,
    sensors.correlated: 4,
    sensors.resampled: 2.2,
    sensors.noiseless: 1.5,
}
_LIGHT_SENSOR = _ANY_SENSOR | {sensors.photons: 22, sensors.noiseless: 0.7}
_CAMERAS = {sensors.camera: 1, sensors.colour_grain: 1}
_LATE_DEFECTS = {defects.hot_pixels: 0.1, defects.blank_border: 0.07, defects.gaps: 0.08}


def simulate(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """A shot of `size`×`size` pixels. `images` are clean, in 0..1, with their channels first."""
    grey = {_textbook: 41, _picture: 18, _texture: 10, _snapshot: 2, _drawing: 12}
    grey |= {_specimen: 24, _dark_frame: 6, _few_photons: 7, _scan: 8, _compressed: 5}
    colour = {
        _textbook: 14,
        _picture: 18,
        _snapshot: 55,
        _specimen: 8,
        _drawing: 5,
        _texture: 3,
        _few_photons: 2,
        _compressed: 4,
    }
    subject = dice.pick(grey if channels == 1 else colour)
    shot = subject(dice, images, size, channels)
    for defect, probability in _LATE_DEFECTS.items():
        if subject is not _textbook and dice.chance(probability):
            defect(dice, shot)
    return shot


def simulate_from(
    dice: Dice, image: np.ndarray, size: int, channels: int, sigma: float | None
) -> Shot:
    """A part of `image` at its own scale, under white noise of `sigma`, or else under any."""
    scene = photograph(dice, [image], size, channels)
    if sigma is not None:
        return sensors.white(dice, scene, sigma)
    sensor = dice.pick(_ANY_SENSOR | {sensors.white: 8, sensors.photons: 8})
    return sensor(dice, scene, dice.scale(0.01, 0.3))


def still_scene(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> np.ndarray:
    """Any scene, without noise, with its channels first."""
    if dice.chance(0.15):
        return _busiest(dice, images, size, channels)
    if dice.chance(0.4):
        scene = photograph(dice, images, size, channels, dice.pick({1: 2, dice.scale(0.6, 3): 1}))
        return dim_photograph(dice, scene) if dice.chance(0.25) else scene
    scene = dice.pick(_SPECIMENS if dice.chance(0.75) else _DRAWINGS)(dice, size).clip(0)
    return (dice.uniform(0.5, 1, (channels, 1, 1)) * scene).astype(np.float32)


def _textbook(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """A photograph with white noise and nothing else."""
    scene = photograph(dice, images, size, channels, 1 if dice.chance(0.7) else dice.scale(0.6, 1))
    sigma = dice.scale(0.04, 0.25) if dice.chance(0.8) else dice.scale(0.008, 0.5)
    return sensors.white(dice, scene, sigma)


def _picture(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    zoom = 1 if dice.chance(0.35) else dice.scale(0.4, 1.6)
    return _stored(dice, photograph(dice, images, size, channels, zoom), _ANY_SENSOR)


def _busiest(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> np.ndarray:
    """Of several crops, that in which smoothing most easily does harm."""
    crops = [photograph(dice, images, size, channels, dice.pick({1: 1, 0.6: 1})) for _ in range(4)]
    return max(crops, key=lambda crop: np.quantile(abs(np.diff(crop[0, ::4])), 0.3))


def _texture(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """Much detail, which is easily taken for noise."""
    scene = _busiest(dice, images, size, channels)
    scene = scene + dice.chance(0.5) * dice.random() * (scene - blurred(scene, 1))
    sensor = dice.pick({sensors.white: 6, sensors.correlated: 2.5, sensors.noiseless: 1})
    shot = sensor(dice, scene, dice.scale(0.004 if dice.chance(0.6) else 0.03, 0.15))
    if sensor is sensors.white and dice.chance(0.3):
        defects.stripes(dice, shot)
    return shot


def _compressed(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """A picture that a codec has marred, with any noise that it had."""
    scene = dice.uniform(0.6, 1) * photograph(dice, images, size, channels, dice.scale(0.5, 1.5))
    is_jpeg = dice.chance(0.5)
    sensor = sensors.noiseless if dice.chance(0.7 if is_jpeg else 0.25) else sensors.white
    shot = sensor(dice, scene, dice.scale(0.015, 0.12))
    if is_jpeg:
        defects.jpeg(dice, shot, dice.scale(6, 80))
    else:
        defects.other_codec(dice, shot)
    return shot


def _few_photons(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """So little light that most pixels hold none."""
    scene = still_scene(dice, images, size, channels)
    scene = scene / max(float(scene.mean()), 1e-3) + dice.chance(0.6) * dice.scale(0.02, 2)
    scene *= dice.scale(0.01, 1.5) / max(float(scene.mean()), 1e-3)
    counts = dice.poisson(scene, (2, *scene.shape)).astype(np.float32)
    read = dice.chance(0.2) * dice.scale(0.03, 0.3) * dice.white(counts.shape)
    return Shot(scene, counts + read)


def _dark_frame(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """Objects on a ground so dark that it holds few photons, or that its noise is cut off."""
    scene = dice.pick(_SPECIMENS | {scenes.phantom: 3})(dice, size)[None].astype(np.float32)
    scene = (scene - np.quantile(scene[:, ::4, ::4], dice.uniform(0.1, 0.92))).clip(0)
    scene = scene / max(float(np.quantile(scene[:, ::2, ::2], 0.995)), 0.02)
    if dice.chance(0.3):  # a ground of exact zeros
        scene *= scene > dice.uniform(0, 0.3)
        shot = sensors.photons(dice, scene, dice.scale(0.02, 0.4))
        shot.exposures = shot.exposures.clip(0) * (scene > 0)
        return shot
    if dice.chance(0.5):
        return sensors.photons(dice, scene + dice.scale(0.01, 0.3), dice.scale(0.05, 1.2))
    sigma = dice.scale(0.03, 0.3)
    shot = sensors.white(dice, scene + sigma * dice.uniform(0, 1.2), sigma)
    shot.exposures = shot.exposures.clip(0)
    return shot


def _drawing(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    scene = dice.pick(_DRAWINGS)(dice, size).clip(0, 1)
    dark, bright = dice.uniform(0, 0.3, (2, channels, 1, 1)) * dice.chance(0.7)
    scene = (dark + (1 - bright - dark) * scene).astype(np.float32)
    return _stored(dice, scene, _ANY_SENSOR | {sensors.noiseless: 4, sensors.white: 8})


def _stored(dice: Dice, scene: np.ndarray, choices: Mapping[Sensor, float]) -> Shot:
    """Any sensor's noise, in a file that may have eight bits or be compressed."""
    sensor = dice.pick(choices)
    shot = sensor(dice, scene, dice.scale(0.008 if dice.chance(0.8) else 0.001, 0.2))
    if sensor is not sensors.noiseless and dice.chance(0.1):
        defects.stripes(dice, shot)
    if dice.chance(0.04):
        defects.salt_and_pepper(dice, shot)
    elif dice.chance(0.3 if sensor is sensors.noiseless else 0.12):
        defects.jpeg(dice, shot)
    elif dice.chance(0.5):
        defects.eight_bits(dice, shot)
    return shot


def _snapshot(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """A camera's photograph, whose many pixels make it softer than the given images."""
    scene = photograph(dice, images, size, channels, dice.scale(0.6, 3))
    scene = blurred(scene, dice.scale(0.3, 1.5)) if dice.chance(0.4) else scene
    scene = dice.uniform(0.5, 1.1) * scene ** dice.scale(0.8, 1.6)
    shot = dice.pick(_CAMERAS)(dice, scene, dice.scale(0.012, 0.2))
    if dice.chance(0.4):
        defects.fixed_pattern(dice, shot)
    if dice.chance(0.4):
        defects.blotches(dice, shot)
    (defects.jpeg if dice.chance(0.35) else defects.eight_bits)(dice, shot)
    return shot


def _specimen(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """Light that a microscope or a telescope gathered."""
    if dice.chance(0.25):
        scene = dim_photograph(dice, photograph(dice, images, size, channels))
    else:
        stains = np.stack([dice.pick(_SPECIMENS)(dice, size) for _ in range(min(channels, 2))])
        scene = np.tensordot(dice.random((channels, len(stains))) ** (channels - 1), stains, 1)
    # Pixels differ a little in their gain, and that stays in the mean of many shots.
    scene = scene * (1 + dice.chance(0.4) * dice.scale(0.003, 0.03) * dice.white(scene.shape))
    shot = dice.pick(_LIGHT_SENSOR)(
        dice, scene.astype(np.float32), dice.scale(0.01 if dice.chance(0.85) else 0.002, 0.6)
    )
    for defect, chance in {
        defects.stripes: 0.12,
        defects.clipping: 0.2,
        defects.rounding: 0.3,
    }.items():
        if dice.chance(chance):
            defect(dice, shot)
    return shot


def _scan(dice: Dice, images: Sequence[np.ndarray], size: int, channels: int) -> Shot:
    """A magnitude image of a body in air."""
    scene = scenes.phantom(dice, size)[None].clip(0)
    if dice.chance(0.5):
        scene = (blurred(scene, 0.7) > 0.05) * photograph(dice, images, size, channels)
    sigma = dice.scale(0.01, 0.2)
    if dice.chance(0.6):  # tissue so dim that only the noise's shape tells it from air
        scene = scene ** dice.uniform(1, 3) + sigma * dice.uniform(0.3, 3)
    return sensors.magnitude(dice, scene.astype(np.float32), sigma)
