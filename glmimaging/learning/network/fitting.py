"""Adapting the networks to a user's images."""

import copy
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import torch
from tqdm.auto import tqdm

from glmimaging._base import limits, validation, voice
from glmimaging._base.validation import is_auto
from glmimaging.image import Image
from glmimaging.learning.images import each_image
from glmimaging.learning.network.muon import Optimiser
from glmimaging.learning.network.solver.training import descend
from glmimaging.learning.network.training import SHOT_SIZE, Training
from glmimaging.learning.simulator import Dice, Shot, simulate, simulate_from
from glmimaging.network.picture import Picture
from glmimaging.network.solver.refiner import Refiner
from glmimaging.network.weights import Networks
from glmimaging.observation.pictures import SMALLEST_SIDE

_PACE, _WARM_UP = 0.25, 3  # of the full learning rate, and in rounds
_OWN = 0.7  # the share of shots that show the user's images as they are
_STEPS_IN_ROUND = 5
_ROUNDS_TO_SOLVE, _SOLVING_PACE = 2, 0.08  # how seldom the refiner takes a step, and how fast


@torch.enable_grad()
def fitted_weights(
    start: Networks,
    refiner: Refiner,
    images: Any,
    channel_axis: int | None,
    sigma: Any,
    noise_std: float | str | None,
    steps: int,
    seed: int | None,
    progress: bool | None,
) -> tuple[bytes, bytes, dict[str, Any]]:
    """Those for denoising and those of the refiner, with a record of how they were made."""
    steps = validation.integer("steps", steps, maximum=limits.FIT_STEPS)
    if not (noise_std is None or is_auto(noise_std)):
        noise_std = validation.positive_number("noise_std", noise_std)
    sigmas = None if sigma is None else validation.positive_array("sigma", sigma).ravel()
    seed = validation.seed_or_fresh(seed)
    pictures = list(_pictures(images, channel_axis))
    if not pictures:
        raise ValueError("there are no images to learn from")
    if noise_std is not None:
        pictures = [_drawn(start, each, noise_std, Dice([seed, 1])) for each in pictures]
    scenes, spans = zip(*map(_as_scene, pictures), strict=True)

    def source(dice: Dice, channels: int) -> Shot:
        if not dice.chance(_OWN):
            return simulate(dice, scenes, SHOT_SIZE, channels)
        index = dice.integers(len(scenes))
        level = None if sigmas is None else float(dice.choice(sigmas)) / spans[index]
        return simulate_from(dice, scenes[index], SHOT_SIZE, channels, level)

    training = Training(copy.deepcopy(start).requires_grad_(), source)
    solving = Optimiser(copy.deepcopy(refiner).requires_grad_(), torch.float32)
    hidden = None if progress is None else not progress
    rounds = -(-steps // _STEPS_IN_ROUND)
    for index in tqdm(range(rounds), "fitting", disable=hidden, leave=False):
        dice, pace = Dice([seed, 0, index]), min((index + 1) / _WARM_UP, 1 - index / rounds)
        training.round(dice, len(scenes[dice.integers(len(scenes))]), _PACE * pace)
        if index % _ROUNDS_TO_SOLVE == 0:
            descend(solving, dice, scenes, _SOLVING_PACE * pace)
    provenance = {"images": len(scenes), "noise_std": noise_std, "steps": steps, "seed": seed}
    return training.networks.to_bytes(), cast(Refiner, solving.network).to_bytes(), provenance


def _pictures(images: Any, channel_axis: int | None) -> Iterator[np.ndarray]:
    """Each with its one or three channels first. Other channels and slices count as images."""
    for index, item in enumerate(each_image(images, channel_axis)):
        name = f"images[{index}]"
        if isinstance(item, Image):
            item = item.folded()
        own_axis = item.channel_axis if isinstance(item, Image) else channel_axis
        image = validation.numeric_array(name, item).astype(np.float64)
        validation.require_finite(name, image)
        planes = image if own_axis is None else np.moveaxis(image, own_axis, 0)
        if planes.ndim < 2 + (own_axis is not None) or min(planes.shape[-2:]) < SMALLEST_SIDE:
            raise ValueError(
                f"{name} has the shape {image.shape}, but the network needs two axes of at least "
                f"{SMALLEST_SIDE} pixels; for colour, pass {voice.option('channel_axis')}"
            )
        if not np.ptp(image):
            raise ValueError(f"{name} is constant, so there is nothing to learn from it")
        is_colour = own_axis is not None and planes.shape[:-2] == (3,)
        yield from planes.reshape(-1, 3 if is_colour else 1, *planes.shape[-2:])


def _drawn(networks: Networks, noisy: np.ndarray, noise_std: Any, dice: Dice) -> np.ndarray:
    """A draw of the clean image. The mean would teach that images are smoother than they are."""
    picture = Picture(networks, noisy, np.ones(noisy.shape, bool), is_magnitude=False)
    level, colour = picture.survey()
    if not is_auto(noise_std):
        level, colour = np.asarray(noise_std), np.zeros_like(colour)
    mean, std, errors, _ = picture.restore(level, colour, views=8)
    return np.asarray(mean + std * errors.draw(dice))


def _as_scene(picture: np.ndarray) -> tuple[np.ndarray, float]:
    """Between zero and about one, and mirrored out to a shot's size; with the span that it had."""
    scene = picture - picture.min()
    span = float(np.quantile(scene, 0.999) or scene.max() or 1)
    widths = [(0, 0), *((0, max(SHOT_SIZE - size, 0)) for size in scene.shape[1:])]
    return np.pad(scene / span, widths, "symmetric").astype(np.float32), span
