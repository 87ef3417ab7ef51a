"""Scenes that are cut from given images."""

from collections.abc import Sequence

import numpy as np
from PIL import Image

from glmimaging.learning.simulator.dice import Dice, blurred

LUMA = np.array([0.299, 0.587, 0.114], np.float32)


def photograph(
    dice: Dice, images: Sequence[np.ndarray], size: int, channels: int, zoom: float = 1.0
) -> np.ndarray:
    """A square from one of `images`, which have their one or three channels first."""
    image = images[int(dice.integers(len(images)))]
    side = min(round(size / zoom), *image.shape[1:])
    top, left = (dice.integers(length - side + 1) for length in image.shape[1:])
    crop = image[:, top : top + side, left : left + side]
    if len(crop) > channels:
        crop = np.tensordot(LUMA, crop, 1)[None]
    elif dice.chance(0.3):
        crop = crop[dice.permutation(len(crop))]
    if side != size:
        planes = (Image.fromarray(np.ascontiguousarray(plane)) for plane in crop)
        crop = np.stack(
            [np.asarray(each.resize((size, size), Image.Resampling.LANCZOS)) for each in planes]
        )
    crop = np.rot90(crop[:, ::-1] if dice.chance(0.5) else crop, int(dice.integers(4)), (1, 2))
    return np.broadcast_to(crop, (channels, size, size)).clip(0)


def dim_photograph(dice: Dice, scene: np.ndarray) -> np.ndarray:
    """Soft, with a few bright parts on a dark ground, as light from a specimen is."""
    scene = blurred(scene if dice.chance(0.5) else scene.max() - scene, dice.scale(0.6, 3))
    scene = (scene - scene.min()) ** dice.uniform(1, 3)
    return scene / max(scene.max(), 1e-3) + dice.scale(0.003, 0.3)
