"""One gradient step for each kind of prior, from a batch of patches and the model's draws."""

from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from glmimaging.learning import histogram
from glmimaging.learning.adam import Adam
from glmimaging.learning.experts import MixtureExpert, StudentTExpert, Widths
from glmimaging.priors import FieldOfExpertsPrior, GMMGradientPrior, Prior, StudentTGradientPrior
from glmimaging.system.terms import freeze

FILTER_RATE = 0.5  # relative to that of the experts


class Learner(Protocol):
    def parameters(self) -> dict[str, Any]:
        """The current values, as the prior's constructor takes them."""

    def ascend(self, data: np.ndarray, draws: np.ndarray, rate: float) -> None: ...


def make_learner(prior: Prior, stretch: float, widths: Widths, patches: np.ndarray) -> Learner:
    """A learner that starts from `prior`, made wider by the factor `stretch`."""
    if isinstance(prior, FieldOfExpertsPrior):
        return FieldLearner(prior, stretch, widths, patches)
    if isinstance(prior, GMMGradientPrior):
        mixture = MixtureExpert(prior.weights, stretch * prior.stds, stretch * prior.means, widths)
        return GradientLearner(prior, mixture, patches)
    assert isinstance(prior, StudentTGradientPrior)
    return GradientLearner(prior, StudentTExpert(prior.df, stretch * prior.scale, widths), patches)


class GradientLearner:
    def __init__(
        self, prior: Prior, expert: MixtureExpert | StudentTExpert, patches: np.ndarray
    ) -> None:
        (term,) = map(freeze, prior.unit_terms(patches.shape[1:], plane_axes=1))
        self._expert, self._differences = expert, term.operator
        self._spacing_weights = (term.inverse_scale * term.factor.scale).astype(np.float32)

    def parameters(self) -> dict[str, Any]:
        return self._expert.parameters()

    def ascend(self, data: np.ndarray, draws: np.ndarray, rate: float) -> None:
        responses = self._differences.apply(np.stack([data, draws])) * self._spacing_weights
        of_data, of_draws = map(histogram.count, histogram.bin_of(responses))
        seen = np.flatnonzero(of_data + of_draws)
        self._expert.ascend(histogram.centre_of(seen), (of_data - of_draws)[seen], rate)


class FieldLearner:
    """Filters keep zero sum and unit length, so that the experts' widths alone set the scale."""

    def __init__(
        self, prior: FieldOfExpertsPrior, stretch: float, widths: Widths, patches: np.ndarray
    ) -> None:
        self._window = prior.filters.shape[1:]
        self._padding: Any = "symmetric" if prior.boundary == "free" else "wrap"
        filters = prior.filters.reshape(len(prior.filters), -1)
        lengths = np.linalg.norm(filters, axis=1, keepdims=True)
        self._filters = filters / lengths
        self._experts = [
            MixtureExpert(weights, stds, 0.0, widths)
            for weights, stds in zip(prior.weights, stretch * prior.stds / lengths, strict=True)
        ]
        self._whitening = _half_whitening(np.hstack([self._windows(b) for b in patches[:8]]))
        self._adam = Adam(shared_axes=(1,))

    def parameters(self) -> dict[str, Any]:
        experts = [expert.parameters() for expert in self._experts]
        mixtures = {name: [expert[name] for expert in experts] for name in ("weights", "stds")}
        return {"filters": self._filters.reshape(-1, *self._window), **mixtures}

    def ascend(self, data: np.ndarray, draws: np.ndarray, rate: float) -> None:
        windows = self._windows(data), self._windows(draws)
        responses = [self._filters.astype(np.float32) @ each for each in windows]
        gradient, scores = np.empty_like(self._filters), np.zeros(histogram.BINS, np.float32)
        for index, expert in enumerate(self._experts):
            bins = [histogram.bin_of(each[index]) for each in responses]
            of_data, of_draws = map(histogram.count, bins)
            seen = np.flatnonzero(of_data + of_draws)
            t = histogram.centre_of(seen)
            scores[seen] = expert.score(t)
            gradient[index] = windows[0] @ scores[bins[0]] - windows[1] @ scores[bins[1]]
            expert.ascend(t, (of_data - of_draws)[seen], rate)

        gradient -= self._filters * np.sum(gradient * self._filters, axis=1, keepdims=True)
        step = self._adam.direction(gradient @ self._whitening) @ self._whitening
        self._filters += FILTER_RATE * rate * step
        self._filters -= self._filters.mean(axis=1, keepdims=True)
        self._filters /= np.linalg.norm(self._filters, axis=1, keepdims=True)

    def _windows(self, batch: np.ndarray) -> np.ndarray:
        """The pixels under each tap, of shape (taps, positions), as `FilterBank` places them."""
        margins = [(0, 0), *((size // 2, (size - 1) // 2) for size in self._window)]
        padded = np.pad(batch, margins, self._padding)
        views = sliding_window_view(padded, batch.shape[1:], axis=(1, 2))
        return np.moveaxis(views, 0, 2).reshape(-1, batch.size)


def _half_whitening(windows: np.ndarray) -> np.ndarray:
    """A matrix that slows a filter's change along the patterns that dominate the images.

    Windows are brought to one contrast first, since the experts respond little to strong edges.
    """
    patterns = windows - windows.mean(axis=0, dtype=np.float64)
    contrast = np.mean(patterns**2, axis=0)
    patterns /= np.sqrt(contrast + 0.01 * contrast.mean() + 1e-60)
    variances, basis = np.linalg.eigh(patterns @ patterns.T)
    relative = np.maximum(variances / (variances.mean() or 1.0), 0.01)
    centring = np.eye(len(basis)) - 1 / len(basis)
    return centring @ (basis * relative**-0.25) @ basis.T @ centring
