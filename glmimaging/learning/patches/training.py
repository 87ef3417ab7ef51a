"""Raising the likelihood of crops given noisier copies of them, one batch at a time.

The gradient is the difference between the statistics of the crops and those of draws from their
posteriors. If the crops are noisy themselves, draws given them stand in for the clean ones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmimaging.learning.patches.ascent import Ascent
from glmimaging.learning.patches.chains import advanced
from glmimaging.learning.patches.statistics import coefficients_of, statistics_of
from glmimaging.priors.patch_mixture import PatchMixture, softened

WARM_UP_STEPS = 10
SIDE = 48  # of a crop


class Stage(NamedTuple):
    steps: int
    rounds: int  # of each chain
    first_rate: float
    last_rate: float
    rescaling: float = 0.0  # the rate of `Ascent.rescale`, relative to the other

    def rate(self, step: int) -> float:
        return self.first_rate + (self.last_rate - self.first_rate) * step / self.steps


class Material(NamedTuple):
    """What to learn from. Noise levels are in the units of the images."""

    images: Sequence[np.ndarray]  # each of the shape (planes, height, width)
    sigmas: tuple[float, float]  # the least and the most noise that is added
    # White noise that counts as part of the images. It bounds the precisions, and with them the
    # time that chains take.
    grain: float | np.ndarray
    crops: int = 4  # in a batch
    noise: float = 0.0  # that the images hold already

    def cut(self, count: int, side: int, generator: np.random.Generator) -> np.ndarray:
        """Crops of mean zero, in the shape (planes, count, height, width)."""
        sizes = np.array([image.shape[1:] for image in self.images])
        shape, areas = np.minimum(side, sizes.min(axis=0)), sizes.prod(axis=1)
        crops = []
        for index in generator.choice(len(sizes), count, p=areas / areas.sum()):
            corner = generator.integers(sizes[index] - shape + 1)
            crop = self.images[index][:, *map(slice, corner, corner + shape)]
            crops.append(crop - crop.mean(axis=(1, 2), keepdims=True))
        return _with_noise(np.stack(crops, axis=1), self.grain, generator)


class Training:
    """All that changes as a prior is learned. Equal seeds give equal steps, also after pickling."""

    def __init__(self, experts: Sequence[PatchMixture], seed: int) -> None:
        self._ascents, self._seed, self.steps = list(map(Ascent, experts)), seed, 0

    def experts(self) -> list[PatchMixture]:
        return [ascent.expert() for ascent in self._ascents]

    def prune(self, least: float) -> None:
        """See `Ascent.prune`. Sampling takes time in proportion to the columns that are left."""
        for ascent in self._ascents:
            ascent.prune(least)

    def step(self, material: Material, stage: Stage, rate: float) -> None:
        """Learn from one batch of crops."""
        generator, experts = np.random.default_rng([self._seed, self.steps]), self.experts()
        crops = given = material.cut(material.crops, SIDE, generator)
        if material.noise:
            start, noise = softened(given, material.noise), np.asarray(material.noise)
            crops = advanced(start, experts, given, noise, stage.rounds, generator)
        # The levels are spread evenly in their logarithm, with one crop to each stretch.
        places = (np.arange(material.crops) + generator.random(material.crops)) / material.crops
        least, most = material.sigmas
        sigmas = least * (most / least) ** places[:, None, None]
        noisy = _with_noise(given, sigmas, generator)
        sigmas = np.hypot(sigmas, material.noise)
        # A crop is a draw from its copy's posterior if the prior is right, so there is no burn-in.
        draws = advanced(crops, experts, noisy, sigmas, stage.rounds, generator)
        self.steps += 1
        for ascent, expert in zip(self._ascents, experts, strict=True):
            seen, drawn = (
                statistics_of(expert, coefficients_of(expert, x)) for x in (crops, draws)
            )
            ascent.step(seen, drawn, rate * min(1.0, self.steps / WARM_UP_STEPS))
            if stage.rescaling:
                ascent.rescale(seen, drawn, rate * stage.rescaling)


def _with_noise(
    x: np.ndarray, sigma: np.ndarray | float, generator: np.random.Generator
) -> np.ndarray:
    return (x + sigma * generator.standard_normal(x.shape, np.float32)).astype(np.float32)
