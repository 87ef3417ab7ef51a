"""Movies and volumes. Scenes have the shape (frames, channels, rows, columns)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from glmimaging.learning.simulator import defects, sensors, solids
from glmimaging.learning.simulator.dice import Dice, blurred
from glmimaging.learning.simulator.shot import Shot
from glmimaging.network.reach import FRAMES

Still = Callable[[], np.ndarray]
"""Gives a scene with its channels first, and with longer sides than the stack's."""

_SENSORS = {sensors.white: 10, sensors.photons: 8, sensors.uneven: 1, sensors.speckle: 0.5}
_FAINTEST_FLASH = 6.0  # in standard deviations of the noise in its sum


class Stack(NamedTuple):
    shot: Shot  # whose channels count through the colours of each frame in turn
    along: list[float]  # the noise's correlation between frames that lie 1, 2, ... apart
    middles: list[int]  # the frames that teach the most
    gauges: np.ndarray  # weights that sum a frame's error to the share that its flashes gained
    is_volume: bool  # as its axes are labelled, which may be wrong


def simulate_stack(dice: Dice, still: Still, size: int, channels: int) -> Stack:
    count = dice.pick({2: 0.4, 3: 0.5, 6: 1, 11: 3, 2 * FRAMES + 3: 4})
    kind = dice.pick({movie: 12, unrelated: 3, volume: 16 * (channels == 1)})
    scene = kind(dice, still, count, size).astype(np.float32)
    middles = dice.permutation(count)[:4].tolist()
    is_volume = dice.chance({volume: 0.8, unrelated: 0.4, movie: 0.15}[kind])
    sigma = dice.scale(0.015, 0.2 if dice.chance(0.6) else 0.6)
    is_resampled = dice.chance(0.35 if kind is volume else 0.06)
    odds = {sensors.magnitude: 2 * (channels == 1), sensors.correlated: 10 if is_resampled else 2}
    sensor, gauges = dice.pick(_SENSORS | odds), np.zeros_like(scene)
    if dice.chance(0.08 if is_volume else 0.5):
        flashes, own = _flashes(dice, scene.shape, middles)
        # The gauges hold only for a flash that stays as plain as it was made.
        is_plain = sensor in (sensors.white, sensors.photons) and not is_resampled
        level = sigma * (np.sqrt(2 * scene.clip(0) + 0.2) if sensor is sensors.photons else 1)
        scene, gauges = scene + level * flashes, (is_plain and not is_volume) * own / level
    shot = sensor(dice, scene.reshape(-1, size, size).clip(0), sigma)
    mixing = _resampled(dice, shot, count) if is_resampled else np.eye(count)
    correlation = mixing @ mixing.T
    along = np.array([np.trace(correlation, step) for step in range(FRAMES + 1)])
    along = along / np.maximum(count - np.arange(FRAMES + 1), 1) / (along[0] / count)
    if not shot.is_magnitude:
        along = _with_defects(dice, shot, count, along)
    for defect in (defects.hot_pixels, defects.gaps, defects.blank_border):
        if dice.chance(0.04):
            defect(dice, shot)
    return Stack(shot, along[1:].tolist(), middles, gauges.reshape(shot.truth.shape), is_volume)


def movie(dice: Dice, still: Still, count: int, size: int) -> np.ndarray:
    """A scene that may move, flicker or be cut, behind something that moves otherwise."""
    scene = _moving(dice, still(), count, size, dice.chance(0.7) * dice.scale(0.2, 4))
    if dice.chance(0.25):
        front = still()
        shape = (4 * dice.field(front.shape, dice.scale(4, 30)) - dice.uniform(0, 6)).clip(0, 1)
        both = _moving(dice, np.concatenate([front, shape[None]]), count, size, dice.scale(0.2, 8))
        scene += both[:, -1:] * (both[:, :-1] - scene)
    if dice.chance(0.25):  # parts brighten and fade
        activity = solids.grain(dice, (count, size, size), dice.scale(0.3, 4), dice.scale(1.5, 8))
        scene *= np.exp(dice.scale(0.03, 0.5) * (activity - dice.uniform(0, 1.5)).clip(0))[:, None]
    if dice.chance(0.3):  # the lamp flickers, or the dye bleaches
        change = dice.white((count,)) if dice.chance(0.5) else np.arange(count) - count / 2
        scene *= np.exp(dice.scale(0.003, 0.08) * change)[:, None, None, None]
    if dice.chance(0.1):
        cut = dice.integers(count)
        scene[cut:] = scene[cut:, :, ::-1]
    return scene


def unrelated(dice: Dice, still: Still, count: int, size: int) -> np.ndarray:
    """Parts of a few scenes, which may well be of one kind and have one ground."""
    stills, frames = [still() for _ in range(dice.pick({1: 2, 3: 1}))], []
    for index in range(count):
        scene = stills[index % len(stills)]
        top, left = dice.integers(scene.shape[-1] - size + 1, size=2)
        frames.append(np.rot90(scene[:, top : top + size, left : left + size], index, (1, 2)))
    return np.stack(frames)


def volume(dice: Dice, still: Still, count: int, size: int) -> np.ndarray:
    return solids.volume(dice, count, size)[:, None]


def _moving(dice: Dice, scene: np.ndarray, count: int, size: int, speed: float) -> np.ndarray:
    """It drifts, shakes or flows, by about `speed` pixels a frame."""
    start = (scene.shape[-1] - size) // 2
    if not speed:
        return np.stack([scene[:, start : start + size, start : start + size]] * count)
    times = np.arange(count)[:, None, None] - count // 2
    places = np.indices((size, size))[:, None] + np.full((2, count, 1, 1), float(start))
    kind = dice.pick({"drift": 2, "shake": 2, "flow": 3})
    for place in places:
        if kind == "shake":
            place += speed * dice.white((count, 1, 1))
        else:
            heading = (
                dice.field((size, size), dice.scale(8, 50)) if kind == "flow" else dice.normal()
            )
            place += speed * times * heading
    order = int(kind == "flow" or dice.chance(0.4))  # whole steps leave the finest detail sharp
    planes = [ndimage.map_coordinates(each, places, order=order, mode="mirror") for each in scene]
    return np.stack(planes, 1)


def _flashes(
    dice: Dice, shape: tuple[int, ...], frames: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """In units of the noise, and their gauges. They begin in or near `frames`, and some fade."""
    (flashes, gauges), (rows, columns) = np.zeros((2, *shape), np.float32), np.indices(shape[2:])
    counts = np.zeros((shape[0], 1, 1, 1))
    for _ in range(dice.integers(1, 7)):
        radius, (top, left) = dice.scale(1.2, 14), dice.uniform(0, shape[2] - 1, 2)
        reach = np.hypot((rows - top) * dice.uniform(0.6, 1.5), columns - left)
        spot = reach <= radius if dice.chance(0.5) else np.exp(-((reach / radius) ** 2))
        spot = dice.uniform(0.5, 1, (shape[1], 1, 1)) * spot
        # Fainter ones would teach the gate to take the noise's own luck for a flash.
        spot *= (
            _FAINTEST_FLASH
            * 9 ** dice.random() ** 2
            / np.linalg.norm(spot)
            * dice.pick({1: 8, -1: 1})
        )
        age = np.arange(shape[0]) - dice.choice(frames) - dice.chance(0.25) * dice.integers(-3, 4)
        course = (age >= 0) * (dice.chance(0.3) * dice.random()) ** age.clip(0)
        flashes += course[:, None, None, None] * spot
        gauges[age == 0] += spot / np.square(spot).sum()
        counts[age == 0] += 1
    return flashes, gauges / counts.clip(1)


def _resampled(dice: Dice, shot: Shot, count: int) -> np.ndarray:
    """Mixes the frames, as interpolation or a running mean does. Gives the matrix."""
    frames = np.arange(count)
    places = frames / dice.scale(1, 3) + dice.random()
    mixing = (
        np.exp(-(((frames[:, None] - frames) / dice.scale(0.4, 1.5)) ** 2) / 2),
        (1 - abs(places[:, None] - frames)).clip(1e-9),
        1.0 * (places[:, None].astype(int) == frames),
    )[dice.pick({0: 3, 1: 3, 2: 1})]
    mixing = (mixing / mixing.sum(1, keepdims=True)).astype(np.float32)

    def mixed(planes: np.ndarray, matrix: np.ndarray = mixing) -> np.ndarray:
        return (matrix @ planes.reshape(count, -1)).reshape(planes.shape)

    shot.truth, shot.exposures = mixed(shot.truth), np.stack([*map(mixed, shot.exposures)])
    if shot.level is not None:
        shot.level = None if shot.is_magnitude else np.sqrt(mixed(shot.level**2, mixing**2))
    return mixing


def _with_defects(dice: Dice, shot: Shot, count: int, along: np.ndarray) -> np.ndarray:
    """Gives the noise's correlation along the stack, as they leave it."""
    size, noise = shot.typical_noise(), (shot.exposures - shot.truth).reshape(2, count, -1)
    if dice.chance(0.04):  # much of the noise is the sensor's own pattern
        share = min(dice.uniform(0.2, 1.1), 1)
        noise = np.sqrt(1 - share) * noise + np.sqrt(share) * noise[::-1, :1]
        shot.exposures = shot.truth + noise.reshape(shot.exposures.shape)
        along = share + (1 - share) * along
    elif dice.chance(0.2):  # some pixels are always noisier than others
        gains = np.exp(dice.uniform(0.1, 0.4) * dice.white(shot.observed.shape))
        shot.exposures = shot.truth + (shot.exposures - shot.truth) * gains / np.hypot(
            1, gains.std()
        )
    if dice.chance(0.4):  # a little of it is a pattern, and that counts as part of the scene
        pattern = size * dice.scale(0.05, 0.45) * blurred(dice.white(shot.observed.shape), 0.3)
        shot.truth, shot.exposures = shot.truth + pattern, shot.exposures + pattern
    if dice.chance(0.08):
        defects.stripes(dice, shot, is_fixed=dice.chance(0.6))
    for defect, chance in {defects.clipping: 0.12, defects.rounding: 0.1}.items():
        if dice.chance(chance):
            defect(dice, shot)
    return along
