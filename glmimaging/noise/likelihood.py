"""A noise model at its level, in one observation."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glmimaging._base import voice
from glmimaging._base.validation import is_auto
from glmimaging.factors import Factor
from glmimaging.model import Term
from glmimaging.network.colour import COLOUR_SIZE, colour_of
from glmimaging.noise.finding.along import shared_along
from glmimaging.noise.finding.estimator import robust_std
from glmimaging.noise.finding.level import NoiseLevel, level_in
from glmimaging.noise.whitening import whitening_of
from glmimaging.observation import Observation
from glmimaging.observation.colour import OPPONENT_TO_RGB, to_opponent
from glmimaging.observation.pictures import Pictures
from glmimaging.operators import Identity, Operator
from glmimaging.operators.structure import live_outputs
from glmimaging.system.restriction import Counts

if TYPE_CHECKING:
    from glmimaging.noise.base import Noise

SMALLEST_INFERRED_SIGMA = 1e-4  # of the data's range: where to start if the data shows no noise


class Camera(NamedTuple):
    """How noise that follows the brightness does so, in the units of y."""

    gain: float
    offset: float
    read_std: float
    has_background: bool


class Noisy(NamedTuple):
    """Planes of the measured light plus noise, with no gaps."""

    values: np.ndarray
    variance: np.ndarray
    # Given the clean values, the variance is floor + gain * values.
    floor: np.ndarray
    gain: np.ndarray


class Likelihood:
    """All that the sampler, the checks and the choices need to know of the noise in some data.

    Arrays are planes of the data, in the user's units. This class serves any noise that is added
    to the clean data.
    """

    camera: Camera | None = None

    def __init__(
        self, noise: "Noise", observation: Observation, sigma: Any, saturation: float | None
    ) -> None:
        self.noise, self.observation, self.saturation = noise, observation, saturation
        self.is_inferred = is_auto(sigma)  # whether the chains sample the level
        self._sigma = np.asarray(1.0 if sigma is None or self.is_inferred else sigma)
        self.is_saturated = self._find_saturated()
        self.whitening = whitening_of(
            noise, observation.layout, observation.data_shape, self._sigma
        )
        if self.whitening and not observation.observed.all():
            raise ValueError(
                f"{type(noise).__name__} needs every entry of {voice.the_data()}, but some are "
                f"missing; use {voice.option('noise', 'gaussian')}"
            )

    @property
    def is_independent(self) -> bool:
        return self.whitening is None

    @property
    def is_white(self) -> bool:
        """Whether the noise is independent between entries, and Gaussian or nearly so."""
        return self.is_independent and self.noise.is_gaussian

    @property
    def counted(self) -> np.ndarray:
        """True for the entries that are observed and not saturated."""
        return np.asarray(self.observation.mask & ~self.is_saturated)

    @property
    def signal(self) -> np.ndarray:
        """The unbiased estimate of ``operator(x)``, wherever it is `counted`."""
        return self.observation.values

    @cached_property
    def level(self) -> np.ndarray:
        """The scale of the noise in `signal`. If it is inferred, this is a first estimate."""
        if self.is_inferred:
            return np.asarray(self._shown_level.estimate)
        return self.observation.spread("sigma", self._sigma)

    def variance(self, clean: np.ndarray) -> np.ndarray:
        """Of the noise in `signal`, if ``operator(x)`` is `clean`."""
        of_one = self.whitening.variance if self.whitening else self._unit_variance
        return np.broadcast_to(self.level**2 * of_one, clean.shape)

    def correlate(self, planes: np.ndarray) -> np.ndarray:
        """The product of the noise's correlation matrix with `planes`."""
        if self.whitening is None:
            return planes
        std = np.sqrt(self.whitening.variance)
        return np.asarray(self.whitening.covariance_times(planes / std) / std)

    def colours(self) -> list[np.ndarray]:
        """The spectrum in each picture, as the network is told it; see network/colour.py."""
        pictures = Pictures.of(self.observation)
        impulses = np.zeros(pictures.shape)
        views = pictures.cut(impulses)
        if self.is_independent:
            return [np.zeros((len(view), COLOUR_SIZE)) for view in views]
        # The opponent channels are independent, so one impulse in each shows all their spectra.
        basis = OPPONENT_TO_RGB if pictures.has_colours else np.eye(1)
        for view in views:
            view[:, view.shape[1] // 2, view.shape[2] // 2] = basis.sum(1)
        responses = pictures.cut(self.correlate(impulses))
        return [colour_of(np.tensordot(basis.T, each, 1)) for each in responses]

    def along(self, level: np.ndarray) -> list[float]:
        """The correlation between frames or slices of noise of that level; see finding/along.py."""
        pictures = Pictures.of(self.observation)
        data = pictures.together(self.signal, self.counted, level)
        return shared_along(pictures.lines, data, self.colours()).along

    def noisy(self) -> Noisy:
        """For white noise."""
        values, variance = self.observation.filled(self.observation.y), self.level**2
        return Noisy(*np.broadcast_arrays(values, variance, variance, 0.0))

    def naive(self) -> np.ndarray:
        """The image with no prior."""
        return self.observation.naive

    def smooth(self) -> np.ndarray:
        """The same, after as much averaging as it takes for the image's own span to show."""
        return self.naive()

    def steady(self) -> np.ndarray:
        """The same without what would mislead a chain that starts from it, in double precision."""
        from scipy.ndimage import median_filter

        naive, axes = np.asarray(self.naive(), np.float64), len(self.observation.grid)
        if not self.noise.has_outliers:
            return naive
        return median_filter(naive, 5 if axes == 1 else 3, mode="mirror", axes=range(-axes, 0))

    def inferred_level(self, scale: float) -> NoiseLevel:
        """Where chains that infer sigma start, and the bounds that the data sets on it."""
        estimate, least, most, is_white = self._shown_level
        smallest = SMALLEST_INFERRED_SIGMA * scale
        if self.noise.has_outliers or most < smallest:
            least, most, is_white = 0.0, math.inf, True
        return NoiseLevel(min(max(estimate, least, smallest), most), least, most, is_white)

    def is_alike_in_colours(self) -> bool:
        """Whether the noise keeps its form when three channels are turned to another basis."""
        weights = self.observation.observed / (1.0 if self.is_inferred else self.level)
        is_shared = weights.ndim < self.observation.values.ndim or (weights == weights[:1]).all()
        return bool(is_shared and self.noise.is_gaussian and not self.is_saturated.any())

    def counts(self, scale: float) -> Counts | None:
        """For an image that is sampled as (x - floor) / scale. None unless photons are counted."""
        return None

    def term(
        self, operator: Operator, level: np.ndarray, scale: float, offset: float, is_turned: bool
    ) -> Term:
        """On an image that is sampled as (x - offset) / scale.

        With `is_turned`, both the image and the data are in opponent colours.
        """
        y = self._signal_above(offset)
        y *= self.observation.observed
        y /= scale
        y = to_opponent(y) if is_turned else y
        if self.whitening:
            transform = self.whitening.transform(is_turned)
            operator = transform if isinstance(operator, Identity) else transform @ operator
            y, level = transform(y), level * self.whitening.spread
        return Term(operator, self._factor(level / scale, y), weights=self.observation.observed)

    def _signal_above(self, offset: float) -> np.ndarray:
        """A new array, with saturated entries at the saturation."""
        return np.asarray(self._unsaturated - self._of_flat(offset))

    @property
    def _unsaturated(self) -> np.ndarray:
        y = self.observation.y
        return y if self.saturation is None else y.clip(max=self.saturation)

    def _of_flat(self, value: float) -> np.ndarray:
        operator = self.observation.operator
        return np.asarray(operator(np.full(operator.in_shape, value)))

    def _factor(self, sigma: np.ndarray, data: np.ndarray) -> Factor:
        if not self.is_saturated.any():
            return self.noise.factor(sigma, data)
        if not self.is_white:
            raise ValueError(
                f"{voice.option('saturation')} needs Gaussian or photon noise, not "
                f"{self.noise.name!r}"
            )
        from glmimaging.factors.censored import CensoredNormal

        return CensoredNormal(sigma, data, self.is_saturated)

    def _find_saturated(self) -> np.ndarray:
        observation, name = self.observation, voice.option("saturation")
        if self.saturation is None:
            return np.asarray(False)
        if observation.layout.is_complex:
            raise ValueError(f"{name} needs real data, but this problem's data is complex")
        is_saturated = observation.observed & (observation.y >= self.saturation)
        if (is_saturated == observation.observed).all():
            raise ValueError(
                f"all of {voice.the_data()} is at or above "
                f"{voice.option('saturation', self.saturation)}; check its units"
            )
        return np.asarray(is_saturated)

    @cached_property
    def _shown_level(self) -> NoiseLevel:
        observation, y = self.observation, self.observation.y
        if self.whitening:  # the image adds to every coefficient, so this is only a place to start
            return NoiseLevel(robust_std(self.whitening.transform()(y) / self.whitening.spread))
        # Where the operator itself masks the data, the zeros that it leaves show no noise.
        return level_in(observation, self.counted & (live_outputs(observation.operator) | (y != 0)))

    @cached_property
    def _unit_variance(self) -> float:
        """Without the farthest tails, which may make it infinite."""
        if self.noise.is_gaussian:
            return 1.0
        values = np.linspace(-20, 20, 4001)
        density = np.exp(self.noise.factor(1.0).standard_log_density(values))
        return float(np.average(values**2, weights=density))
