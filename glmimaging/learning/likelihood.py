"""Fitting a prior: exactly where that is possible, and otherwise by stochastic gradient ascent."""

import math
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from glmimaging import priors
from glmimaging._base import limits, validation
from glmimaging._base.attributes import definer, is_ours
from glmimaging.chains.progress import is_watched
from glmimaging.learning import scale
from glmimaging.learning.chains import SWEEPS_PER_STEP, PersistentChains
from glmimaging.learning.experts import Widths
from glmimaging.learning.images import cut_patches, patch_shape, training_images
from glmimaging.learning.learners import make_learner
from glmimaging.priors.base import replaced

P = TypeVar("P", bound=priors.Prior)

BATCH_PIXELS = 32_768
# Fewer would leave the chains near the patches they start from; more would see fewer patches.
SWEEPS_PER_CHAIN = 100
MAX_BATCHES = 512
RATE = 0.07
WARM_UP_STEPS = 10
# In units of the root mean square difference between neighbours:
NARROWEST, WIDEST = 1 / 16, 50.0
# Noise this strong leaves a patch nothing but its coarsest shading, so the chains in effect sample
# the prior. The estimate is consistent at any level, and with more the solves only get slower.
DROWNING_NOISE = 20.0


def fit(
    prior: P,
    images: Any,
    data_range: float | None,
    channel_axis: int | None,
    sigma: Any,
    min_std: float | None,
    steps: int,
    seed: int | None,
    progress: bool | None,
) -> P:
    """See `Prior.fit`."""
    if not is_ours(definer(type(prior), "unit_terms")):
        raise ValueError(
            f"fit cannot know which parameters {type(prior).__name__} has, since it defines its "
            "own unit_terms; give the class a fit method, or let a problem find its strength with "
            "strength='auto'"
        )
    sigmas = None if sigma is None else validation.positive_array("sigma", sigma).ravel()
    min_std = None if min_std is None else validation.positive_number("min_std", min_std)
    steps = validation.integer("steps", steps, maximum=limits.FIT_STEPS)
    seed = validation.seed_or_fresh(seed)
    declares_volumes = prior.spacing is not None
    planes, sigmas, units = training_images(
        images, data_range, channel_axis, sigmas, declares_volumes
    )

    if getattr(prior, "axes", None):  # what is learned suits these images as it is
        prior = replaced(prior, axes=None)
    record: dict[str, Any] = {"images": len(planes), "pixels": sum(map(np.size, planes))}
    if isinstance(prior, priors.GaussianGradientPrior | priors.TVPrior):
        parameters = {"scale": scale.exact_scale(prior, planes)}
        record["method"] = "maximum likelihood, in closed form"
    else:
        unit = scale.typical_difference(planes)
        narrowest = min_std or NARROWEST * unit
        widths = Widths(narrowest, max(narrowest, WIDEST * unit))
        levels = np.array([DROWNING_NOISE * unit]) if sigmas is None else sigmas
        parameters = _ascend(prior, planes, levels, widths, steps, seed, progress)
        record |= {
            "method": "maximum likelihood" + ("" if sigmas is None else " given noisy copies"),
            "sigma": None if sigmas is None else sigmas.tolist(),
            "min_std": narrowest,
            "steps": steps,
            "seed": seed,
        }
    fitted = replaced(prior, **parameters, strength="auto" if prior.strength == "auto" else 1.0)
    fitted.provenance, fitted.fitted_range = record, units
    return fitted


def _ascend(
    prior: priors.Prior,
    images: list[np.ndarray],
    sigmas: np.ndarray,
    widths: Widths,
    steps: int,
    seed: int,
    progress: bool | None,
) -> dict[str, Any]:
    generator = np.random.default_rng(seed)
    patches = _batches(images, steps, generator)
    if not np.ptp(patches.reshape(*patches.shape[:2], -1), axis=2).any():
        raise ValueError("images are constant in every patch that was cut; crop them to the detail")
    if any(image.shape != patches.shape[2:] for image in images):
        prior = replaced(prior, boundary="free")  # a patch of a periodic image is not periodic
    stretch = scale.best_stretch(prior, list(patches[:8].reshape(-1, *patches.shape[2:])))
    learner = make_learner(prior, stretch, widths, patches)
    chains = PersistentChains(patches, sigmas, generator)
    for step in with_progress(steps, progress):
        data, draws = chains.advance(replaced(prior, **learner.parameters()), step)
        # The rate falls to zero over the second half, which averages the noise away.
        rate = RATE * min(1.0, (step + 1) / WARM_UP_STEPS, 2 * (1 - step / steps))
        learner.ascend(data, draws, rate)
    return learner.parameters()


def with_progress(steps: int, progress: bool | None) -> Iterable[int]:
    hidden = not (is_watched() if progress is None else progress)
    return tqdm(range(steps), desc="learning", unit=" steps", disable=hidden)


def _batches(images: list[np.ndarray], steps: int, generator: np.random.Generator) -> np.ndarray:
    """Patches of shape (batches, patches, *patch)."""
    shape, pixels = patch_shape(images), sum(map(np.size, images))
    size = math.ceil(min(BATCH_PIXELS, pixels) / math.prod(shape))
    available = round(pixels / (size * math.prod(shape)))
    batches = max(1, min(steps * SWEEPS_PER_STEP // SWEEPS_PER_CHAIN, available, MAX_BATCHES))
    return cut_patches(images, shape, batches * size, generator).reshape(batches, size, *shape)
