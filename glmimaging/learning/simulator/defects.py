"""What else befalls a shot between the sensor and the file. Each function changes its shot."""

import io
from typing import Any

import numpy as np
from PIL import Image

from glmimaging.learning.simulator.dice import Dice, blurred
from glmimaging.learning.simulator.shot import Shot


def stripes(dice: Dice, shot: Shot, is_fixed: bool = True) -> None:
    """An offset for each row or column, which all planes share if it `is_fixed`."""
    planes, rows, columns = shot.truth.shape
    planes = 1 if is_fixed else planes
    size, shot.level = shot.typical_noise(), None
    for shape in dice.pick({((rows, 1),): 2, ((1, columns),): 2, ((rows, 1), (1, columns)): 1}):
        shot.exposures += size * dice.scale(0.15, 1.5) * dice.white((2, planes, *shape))


def fixed_pattern(dice: Dice, shot: Shot) -> None:
    """Detail far below the noise that every exposure shares, and that their mean keeps."""
    level = 1.25 * blurred(abs(shot.exposures[1] - shot.truth), 3)
    pattern = dice.scale(0.06, 0.3) * level * dice.grain(level.shape, dice.scale(0.25, 1.5))
    shot.truth, shot.exposures = shot.truth + pattern, shot.exposures + pattern


def blotches(dice: Dice, shot: Shot) -> None:
    """Wide, faint patches, which a camera's own smoothing leaves and no filter can take out."""
    shape, size = shot.truth.shape, shot.typical_noise() * dice.scale(0.06, 0.35)
    spacing, light = dice.scale(4, 60), (2 * shot.truth.clip(0) + 0.1) ** dice.uniform(0, 1)
    for exposure in shot.exposures:
        grey, *tints = (dice.field(shape, spacing) for _ in range(1 + len(exposure)))
        exposure += size * light * (grey + 0.6 * np.stack(tints))
    shot.level = None


def clipping(dice: Dice, shot: Shot) -> None:
    """Noise is cut off at the ends of the range, near which the scene lies."""
    size = shot.typical_noise()
    least = shot.truth.min() + size * dice.uniform(-1, 0.3)
    most = (
        np.quantile(shot.truth[:, ::4, ::4], dice.uniform(0.8, 1)) if dice.chance(0.4) else np.inf
    )
    most = max(most, least + 6 * size)
    shot.truth, shot.exposures = shot.truth.clip(least, most), shot.exposures.clip(least, most)


def rounding(dice: Dice, shot: Shot) -> None:
    step = shot.typical_noise() * dice.scale(0.1, 2.5)
    shot.exposures, shot.level = step * np.rint(shot.exposures / step), None


def eight_bits(dice: Dice, shot: Shot) -> None:
    shot.truth = shot.truth.clip(0, 1)
    shot.exposures = np.rint(255 * shot.exposures.clip(0, 1)) / 255


def jpeg(dice: Dice, shot: Shot, quality: float | None = None) -> None:
    quality = quality or (dice.uniform(75, 99) if dice.chance(0.6) else dice.scale(6, 75))
    _saved(dice, shot, "JPEG", quality=int(quality), subsampling=int(dice.integers(3)))


def other_codec(dice: Dice, shot: Shot) -> None:
    if dice.chance(0.7):
        ratio = dice.scale(3, 20) * len(shot.truth) ** 0.5
        _saved(dice, shot, "JPEG2000", quality_layers=[ratio], irreversible=True, mct=1)
    else:
        _saved(dice, shot, "WEBP", quality=int(dice.uniform(10, 90)), method=0)


def _saved(dice: Dice, shot: Shot, codec: str, **options: Any) -> None:
    eight_bits(dice, shot)
    # A picture that was cropped afterwards has its blocks elsewhere.
    top, left = dice.chance(0.2) * dice.integers(8, size=2)
    for exposure in shot.exposures:
        pixels = np.pad(np.rint(255 * exposure), ((0, 0), (top, 0), (left, 0)), "reflect")
        picture = Image.fromarray(pixels.astype("u1").transpose(1, 2, 0).squeeze())
        picture.save(file := io.BytesIO(), codec, **options)
        decoded = np.atleast_3d(np.asarray(Image.open(file).convert(picture.mode)))
        exposure[:] = decoded.transpose(2, 0, 1)[:, top:, left:] / 255
    shot.level = None


def hot_pixels(dice: Dice, shot: Shot) -> None:
    """Single values far from the scene. They are no part of the noise's level."""
    first = shot.exposures[0]
    is_hit = dice.random(first.shape[dice.integers(2) :]) < dice.scale(1e-4, 1e-2)
    sizes = shot.typical_noise() * dice.scale(8, 3000) * np.exp(0.7 * dice.white(first.shape))
    signs = np.where(dice.random(first.shape[1:]) < dice.pick({0: 3, 0.5: 2, 1: 1}), -1, 1)
    first += is_hit * sizes * signs


def salt_and_pepper(dice: Dice, shot: Shot) -> None:
    first = shot.exposures[0]
    luck = dice.random(first.shape[dice.integers(2) :]) / dice.scale(0.003, 0.2)
    ends = min(first.min(), 0), max(first.max(), 1)
    first[:] = np.where(luck < 1, np.where(luck < 0.5, *ends), first)


def blank_border(dice: Dice, shot: Shot) -> None:
    """Padding, or a ground that was masked. It is to be left as it is, and to mislead nothing."""
    shot.is_blank = _border(dice, shot.truth.shape[1:])
    value = dice.pick({0.0: 3, dice.uniform(-1, 1.2): 2, -dice.scale(1, 100): 1})
    value = max(value, 0) if shot.is_magnitude else value
    shot.truth = np.where(shot.is_blank, np.float32(value), shot.truth)
    shot.exposures[:, :, shot.is_blank] = np.float32(value)


def gaps(dice: Dice, shot: Shot) -> None:
    """Pixels that a marker or a mask gives as unobserved."""
    shape = shot.observed.shape
    is_lost = dice.random(shape) < dice.scale(0.001, 0.4)
    if dice.chance(0.3):
        is_lost = dice.field(shape, dice.scale(2, 12)) > dice.uniform(1.2, 2.5)
    elif dice.chance(0.3):
        is_lost = np.rot90(
            np.broadcast_to(dice.random(shape[1]) < 0.03, shape), int(dice.chance(0.5))
        )
    elif dice.chance(0.3):
        is_lost = _border(dice, shape)
    shot.observed = ~is_lost


def _border(dice: Dice, shape: tuple[int, ...]) -> np.ndarray:
    rows, columns = np.indices(shape) - np.reshape(shape, (2, 1, 1)) / 2 + 0.5
    depth = dice.scale(1, 0.3 * shape[0])
    angle = dice.integers(4) * np.pi / 2 + dice.chance(0.4) * dice.normal(0, 0.3)
    reaches = {
        0: rows * np.cos(angle) + columns * np.sin(angle),
        1: np.maximum(abs(rows), abs(columns)),
        2: np.hypot(rows, columns),
    }
    return reaches[int(dice.integers(3))] > shape[0] / 2 - depth
