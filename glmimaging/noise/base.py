"""What every noise model offers."""

from typing import Any, NamedTuple

import numpy as np

from glmimaging import factors
from glmimaging._base import voice
from glmimaging._base.arrays import Shape
from glmimaging._base.validation import is_auto
from glmimaging.noise.likelihood import Likelihood
from glmimaging.noise.whitening import whitening_of
from glmimaging.observation import Observation
from glmimaging.observation.layout import PlaneLayout
from glmimaging.operators import Operator
from glmimaging.plan import in_words


class Fitted(NamedTuple):
    """A noise model with nothing left open, and its level."""

    noise: "Noise"
    sigma: Any = "auto"
    reason: str = ""  # for whatever was found


class Noise:
    """Noise that is added to the clean data, at the level `sigma` of a problem.

    As it stands it is white and Gaussian. To write your own, subclass this, give it a `name`, and
    define `factor` for other tails, or `whitening` for a correlation. It then simulates, samples,
    is checked and is reported as the built-in ones are.

    Attributes
    ----------
    name : str
        What results and reports call it.
    has_outliers : bool
        Whether its tails are so heavy that the data says little of its level.
    """

    name: str = "custom"
    has_outliers = False
    takes_sigma = True
    is_magnitude = False  # whether it is the size of a complex value that was measured
    needs_network = False  # whether the chains have no model of it
    least_power = 0.0  # the sampler gives no whitened coefficient less, as a share of the greatest

    def factor(self, sigma: Any, data: Any = 0.0) -> factors.Factor:
        """The likelihood of a clean measurement, or of a whitened coefficient."""
        return factors.Normal(sigma, loc=data)

    def whitening(self, grid: Shape) -> tuple[Operator, np.ndarray] | None:
        """For correlated noise in one channel of data of shape `grid`. By default None.

        Returns
        -------
        transform : Operator
            An orthonormal map from `grid` to `grid`, whose outputs have independent noise.
        spread : array
            The standard deviation of that noise for a `sigma` of 1. It broadcasts against `grid`,
            or has a further first axis for brightness, red against blue, and green against both.
        """
        return None

    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments, for the result's record."""
        return {}

    def describe(self) -> str:
        """In words, for a plan and a report."""
        words = [f"{k.replace('_', ' ')} {in_words(v)}" for k, v in self.parameters().items()]
        return f"{self.name} noise" + f" with {', '.join(words)}" * bool(words)

    # Only the built-in models change the rest.

    @property
    def is_gaussian(self) -> bool:
        """Whether the sampler's factor for it is."""
        return isinstance(self.factor(1.0), factors.Normal)

    @property
    def is_open(self) -> bool:
        """Whether any of its parameters is left to be found."""
        return any(map(is_auto, self.parameters().values()))

    @property
    def floor(self) -> float | None:
        """The least that it lets the image be."""
        return None

    def fitted(self, observation: Observation, sigma: Any, saturation: float | None) -> Fitted:
        """With what the data shows in the place of each "auto", and of a `sigma` of None."""
        return Fitted(self, "auto" if sigma is None else sigma)

    def on(
        self, observation: Observation, sigma: Any, saturation: float | None = None
    ) -> Likelihood:
        """This noise in one observation, at a `sigma` that is a number, a map or "auto"."""
        return Likelihood(self, observation, sigma, saturation)

    def simulate(
        self,
        operator: Operator,
        scene: np.ndarray,
        layout: PlaneLayout,
        sigma: Any,
        seed: int | None,
    ) -> np.ndarray:
        """Noisy data of the planes `scene`, as planes in `layout`."""
        if sigma is None or is_auto(sigma):
            raise ValueError(f"simulating needs a number for {voice.option('sigma')}")
        shape = layout.from_planes(clean := operator(scene)).shape
        level = layout.spread("sigma", np.asarray(sigma), shape)
        if (whitening := whitening_of(self, layout, shape, level)) is None:
            return np.asarray(clean + self.factor(level).sample(clean.shape, seed=seed))
        white = self.factor(1.0).sample(clean.shape, seed=seed)
        return np.asarray(clean + level * whitening.coloured(white))

    def record(self) -> dict[str, Any]:
        """The class, and the arguments that would make it again."""
        return {"type": type(self).__name__, **self.parameters()}

    def settings(self) -> dict[str, Any]:
        """For those of a result, which hold only the mean of a map."""
        return {"noise": self.name} | {
            f"noise_{name}": f"a map with the mean {value.mean():.6g}"
            if isinstance(value, np.ndarray)
            else value
            for name, value in self.parameters().items()
        }

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.parameters().items())
        return f"{type(self).__name__}({arguments})"
