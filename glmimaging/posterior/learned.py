"""The Gaussian posterior that the network gives, as a result."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmimaging._base import validation
from glmimaging.chains.settings import Settings
from glmimaging.check.learned import Restored, check_network
from glmimaging.noise import Likelihood
from glmimaging.observation import Observation
from glmimaging.observation.pictures import Pictures
from glmimaging.plan import Plan
from glmimaging.posterior.independent import gaussian_result
from glmimaging.results.result import Samples, add_to_record

if TYPE_CHECKING:
    from glmimaging.posterior.learned_pictures import Errors


def learned_posterior(
    likelihood: Likelihood,
    plan: Plan,
    settings: Settings,
    device: str | None,
    contradictions: Sequence[str],
) -> Samples:
    from glmimaging.posterior.learned_pictures import restore_pictures  # PyTorch is slow to import

    observation = likelihood.observation
    restored, errors = restore_pictures(likelihood, plan)
    check, residual, widening = check_network(likelihood, restored, plan.data_range, contradictions)
    if observation.padding is not None:
        _put_back(observation.padding, restored)

    dtype, seed = observation.result_dtype, validation.seed_or_fresh(settings.seed)
    mean, std = (each.astype(dtype, copy=False) for each in (restored.mean, restored.std))
    std *= widening
    sigma = float(np.median(restored.level.ravel()[::7]))
    predicted = restored.predicted if plan.noise.is_magnitude else None
    del restored  # its doubles beside the first draw would be the peak of the memory
    drawer = _Drawer(observation, mean, std, errors, plan.noise.floor, seed)
    moments = observation.as_image(mean), observation.as_image(std)
    result = gaussian_result(observation, *moments, drawer, seed, sigma, settings, device)
    result.check = check
    add_to_record(result, residual=observation.as_data(residual), predicted=predicted)
    return result


def _put_back(padding: np.ndarray, restored: Restored) -> None:
    """A blank border keeps its value, and its std says how far the scene may be from that."""
    where = ~np.isnan(padding)
    restored.std[where] = np.hypot(restored.std[where], restored.mean[where] - padding[where])
    restored.mean[where] = padding[where]


class _Drawer:
    """Makes any one draw, from the seed and its number alone."""

    def __init__(
        self,
        observation: Observation,
        mean: np.ndarray,
        std: np.ndarray,
        errors: list["Errors"],
        floor: float | None,
        seed: int,
    ) -> None:
        self._pictures, self._mean, self._std = Pictures.of(observation), mean.copy(), std.copy()
        self._layout, self._shape = observation.image_layout, observation.shape
        self._errors, self._floor, self._seed = errors, floor, seed

    def __call__(self, number: int) -> np.ndarray:
        draw = np.empty(self._mean.shape, self._mean.dtype)
        generator = np.random.default_rng([self._seed, number])
        pictures = self._pictures.cut(draw)
        for line in self._pictures.lines:
            last = None
            for index in line:
                picture, (field, kinship) = pictures[index], self._errors[index]
                picture[:] = field.draw(generator)
                if kinship is not None and last is not None:
                    shared = np.minimum(kinship, last[1]).astype(np.float32)
                    picture[:] = shared * last[0] + np.sqrt(1 - shared**2) * picture
                last = last if kinship is None else (picture, kinship)
        draw *= self._std
        draw += self._mean
        draw = draw if self._floor is None else draw.clip(self._floor)
        return self._layout.from_planes(draw).reshape(self._shape)
