"""Fitting a prior on patches to a user's images, which may be clean or noisy."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from glmimaging._base import limits, validation
from glmimaging._base.attributes import definer, is_ours
from glmimaging.learning.images import channels_of_each, training_images
from glmimaging.learning.likelihood import NARROWEST, with_progress
from glmimaging.learning.patches.statistics import coefficients_of, statistics_of
from glmimaging.learning.patches.training import Material, Stage, Training
from glmimaging.learning.scale import typical_difference
from glmimaging.noise.finding.level import noise_in_smooth_data
from glmimaging.observation.colour import to_opponent
from glmimaging.priors.base import FittedRange
from glmimaging.priors.patch_mixture import COLOUR_PLANES, PatchMixture, PatchMixturePrior
from glmimaging.results.result import Samples, data_range_of

SMALLEST_SIDE = 16
ROUNDS, RATE = 24, 0.01
# A run of any length can rescale each cosine coefficient by about the exponential of this.
REACH_OF_RESCALING, FASTEST_RESCALING = 2.0, 0.15
SIGMAS_IF_CLEAN = 0.5, 2.2  # in units of the root mean square difference between neighbours
SIGMAS_IF_NOISY = 1.0, 3.0  # in units of the images' own noise


def fit_patches(
    prior: PatchMixturePrior,
    images: Any,
    data_range: float | None,
    channel_axis: int | None,
    sigma: Any,
    min_std: float | None,
    steps: int,
    seed: int | None,
    progress: bool | None,
    noise_std: float | str | None,
) -> PatchMixturePrior:
    """See `PatchMixturePrior.fit`."""
    if not is_ours(definer(type(prior), "unit_terms")):
        raise ValueError(f"fit cannot serve {type(prior).__name__}, which has its own unit_terms")
    steps = validation.integer("steps", steps, maximum=limits.FIT_STEPS)
    seed = validation.seed_or_fresh(seed)
    material, units = _material(prior, images, data_range, channel_axis, sigma, min_std, noise_std)
    kind = "grey" if len(material.images[0]) == 1 else "colour"
    experts = getattr(prior, kind)
    if not experts:
        raise ValueError(
            "this prior is for colour: give images of three channels, and channel_axis"
        )
    stretch = 1.0 if prior.strength == "auto" else float(prior.strength)
    if not material.noise:
        stretch = _best_stretch(experts, material.cut(16, 32, np.random.default_rng(seed)))
    training = Training([each._replace(roots=stretch * each.roots) for each in experts], seed)

    rescaling = min(FASTEST_RESCALING, max(RATE, 2 * REACH_OF_RESCALING / steps)) / RATE
    stage = Stage(steps, ROUNDS, RATE, 0.0, rescaling=rescaling)
    for step in with_progress(steps, progress):
        training.step(material, stage, stage.rate(step))

    strength = "auto" if prior.strength == "auto" else 1.0
    fitted = type(prior)(**{kind: training.experts()}, strength=strength, boundary=prior.boundary)
    fitted.fitted_range = units
    fitted.provenance = {
        "images": len(material.images),
        "pixels": sum(image[0].size for image in material.images),
        "method": "maximum likelihood given noisy copies",
        "sigma": list(material.sigmas),
        "noise_std": material.noise,
        "min_std": material.grain,
        "steps": steps,
        "seed": seed,
    }
    return fitted


def _material(
    prior: PatchMixturePrior,
    images: Any,
    data_range: float | None,
    channel_axis: int | None,
    sigma: Any,
    min_std: float | None,
    noise_std: float | str | None,
) -> tuple[Material, FittedRange]:
    if isinstance(images, Samples):
        data_range = data_range or data_range_of(images)
        channel_axis = images.settings.get("channel_axis") if channel_axis is None else channel_axis
        images = list(images.samples)
    images = list(images) if isinstance(images, Iterator) else images
    finds_noise = isinstance(noise_std, str) and noise_std == "auto"
    levels = [] if sigma is None else list(validation.positive_array("sigma", sigma).ravel())
    states_noise = not (noise_std is None or finds_noise)
    if states_noise:
        levels.append(validation.positive_number("noise_std", noise_std))
    given = np.array(levels) if levels else None
    planes, scaled, units = training_images(images, data_range, channel_axis, given, False)
    levels = [] if scaled is None else scaled.tolist()
    if planes[0].ndim != 2:
        raise ValueError(
            f"PatchMixturePrior is for images with two axes, got the shape {planes[0].shape}"
        )

    grouped = [plane[None] for plane in planes]
    if prior.colour and set(channels_of_each(images, channel_axis)) == {COLOUR_PLANES}:
        triples = (
            np.stack(planes[i : i + COLOUR_PLANES]) for i in range(0, len(planes), COLOUR_PLANES)
        )
        grouped = [to_opponent(each) for each in triples]
    grouped = [image for image in grouped if min(image.shape[1:]) >= SMALLEST_SIDE]
    if not grouped:
        raise ValueError(f"no image is at least {SMALLEST_SIDE} pixels along both axes")

    unit, noise = typical_difference(planes), levels.pop() if states_noise else 0.0
    if finds_noise:
        found = [noise_in_smooth_data(p, np.ones(p.shape, bool), 2).estimate for p in planes]
        noise = float(np.median(found))
    sigmas = np.multiply(SIGMAS_IF_NOISY, noise) if noise else np.multiply(SIGMAS_IF_CLEAN, unit)
    sigmas = levels or sigmas.tolist()
    grain = NARROWEST * unit if min_std is None else validation.positive_number("min_std", min_std)
    return Material(grouped, (min(sigmas), max(sigmas)), grain, noise=noise), units


def _best_stretch(experts: Sequence[PatchMixture], crops: np.ndarray) -> float:
    """The likeliest strength. At it, the components' squared lengths add up to 1 for each pixel."""
    columns = [coefficients_of(expert, crops) for expert in experts]

    def excess(log_stretch: float) -> float:
        stretch = np.float32(math.exp(log_stretch))
        squares = sum(
            np.vdot(statistics_of(expert, stretch * own).moments, expert.roots @ expert.roots.mT)
            for expert, own in zip(experts, columns, strict=True)
        )
        return math.log(squares / len(crops))

    return math.exp(brentq(excess, -25, 25, xtol=0.02))
