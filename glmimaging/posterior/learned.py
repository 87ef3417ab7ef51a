"""The Gaussian posterior that the network gives, as a result."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from glmimaging._base import validation
from glmimaging.chains.settings import Settings
from glmimaging.check.learned import Restored, check_network
from glmimaging.noise import Likelihood
from glmimaging.noise.rician import mean_magnitude
from glmimaging.observation import Observation
from glmimaging.observation.pictures import Pictures
from glmimaging.plan import Plan
from glmimaging.posterior.independent import gaussian_result
from glmimaging.priors import NetworkPrior
from glmimaging.results.result import Samples, add_to_record

if TYPE_CHECKING:
    from glmimaging.network.draws import ErrorField

# Up to eight views of the image are averaged, which gains about 0.1 dB, while they have no more
# pixels than this in all.
PIXELS_IN_VIEWS = 800**2
PROBED_WINDOWS, MOST_SURVEYED_AGAIN = 4, 2**22


def learned_posterior(
    likelihood: Likelihood,
    plan: Plan,
    settings: Settings,
    device: str | None,
    contradictions: Sequence[str],
) -> Samples:
    observation, prior = likelihood.observation, plan.prior
    assert isinstance(prior, NetworkPrior)
    restored, errors = _restore(likelihood, prior, not {"noise", "sigma"} & {*plan.found})
    check, residual, widening = check_network(likelihood, restored, plan.data_range, contradictions)
    if observation.padding is not None:
        _put_back(observation.padding, restored)

    dtype, seed = observation.result_dtype, validation.seed_or_fresh(settings.seed)
    mean, std = (
        each.astype(dtype, copy=False) for each in (restored.mean, restored.std * widening)
    )
    drawer = _Drawer(observation, mean, std, errors, plan.noise.floor, seed)
    sigma = float(np.median(restored.level.ravel()[::7]))
    moments = observation.as_image(mean), observation.as_image(std)
    result = gaussian_result(observation, *moments, drawer, seed, sigma, settings, device)
    result.check = check
    predicted = restored.predicted if plan.noise.is_magnitude else None
    add_to_record(result, residual=observation.as_data(residual), predicted=predicted)
    return result


def _restore(
    likelihood: Likelihood, prior: NetworkPrior, is_stated: bool
) -> tuple[Restored, list["ErrorField"]]:
    from glmimaging.network.picture import Picture

    observation, noise = likelihood.observation, likelihood.noise
    networks, colours = prior.networks(observation.device), likelihood.colours()
    pictures = Pictures.of(observation)
    signals, masks = pictures.cut(likelihood.signal), pictures.cut(likelihood.counted)
    pixels = len(signals) * signals[0][0].size
    views = 2 ** min(int(math.log2(max(PIXELS_IN_VIEWS / pixels, 1))), 3)
    mean, std = (np.empty(observation.values.shape) for _ in range(2))
    seen = [index for index, mask in enumerate(masks) if mask.all(0).any()]
    probed = [seen[round(at)] for at in np.linspace(0, len(seen) - 1, PROBED_WINDOWS)]
    errors: dict[int, ErrorField] = {}
    probes: list[np.ndarray] = []
    ratios: list[float] = []

    def run(level: np.ndarray, views: int, is_last: bool) -> None:
        for index, (own, own_mean, own_std) in enumerate(pictures.together(level, mean, std)):
            if index not in seen:  # all that is known of it is that it is like the others
                others = likelihood.signal[likelihood.counted]
                own_mean[:], own_std[:] = others.mean(), others.std()
                continue
            picture = Picture(networks, signals[index], masks[index], noise.is_magnitude)
            own_mean[:], own_std[:], errors[index] = picture.restore(own, colours[index], views)
            if is_last and index in probed:
                probes.extend(picture.probe(own, colours[index], probed.count(index)))
                # A level that was found may be that of an earlier plan, and of other data.
                if is_stated or own.size <= MOST_SURVEYED_AGAIN:
                    found = picture.survey()[0] / np.maximum(own, np.finfo(own.dtype).tiny)
                    ratios.append(np.median(found[masks[index]]))

    if likelihood.camera:
        # Its level follows the light, which a first pass shows better than a local average does.
        rough = np.sqrt(likelihood.noisy().variance)
        run(rough, 1, is_last=False)
        level = np.maximum(np.sqrt(likelihood.variance(mean)), rough / 2)
    else:
        level = np.sqrt(likelihood.variance(mean))
    run(level, views, is_last=True)
    if noise.floor is not None:
        np.maximum(mean, noise.floor, out=mean)
    predicted = mean_magnitude(mean, level) if noise.is_magnitude else mean
    ratio = float(np.median(ratios or [1]))
    restored = Restored(mean, std, predicted, level, is_stated, ratio, np.array(probes))
    return restored, [errors.get(index, errors[seen[0]]) for index in range(len(signals))]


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
        errors: list["ErrorField"],
        floor: float | None,
        seed: int,
    ) -> None:
        self._pictures, self._mean, self._std = Pictures.of(observation), mean.copy(), std.copy()
        self._layout, self._shape = observation.image_layout, observation.shape
        self._errors, self._floor, self._seed = errors, floor, seed

    def __call__(self, number: int) -> np.ndarray:
        draw = np.empty(self._mean.shape, self._mean.dtype)
        generator = np.random.default_rng([self._seed, number])
        for picture, error in zip(self._pictures.cut(draw), self._errors, strict=True):
            picture[:] = error.draw(generator)
        draw *= self._std
        draw += self._mean
        draw = draw if self._floor is None else draw.clip(self._floor)
        return self._layout.from_planes(draw).reshape(self._shape)
