"""Steps up the likelihood for one expert."""

import numpy as np

from glmimaging.learning.patches.statistics import Statistics
from glmimaging.priors.patch_mixture import PatchMixture

MOMENTUM, MEMORY = 0.8, 0.99  # of Adam's rule (Kingma and Ba, 2015)
FORGETTING = 0.02  # of the running second moments of the components
STEP, STEPS_BETWEEN_UNITS = 0.15, 10
HEIGHT_RATE = 2.0  # relative to that of the precisions
SHRINKAGE = 1e-6  # in shares of all patches
GROUP = 4  # columns that the kernels take at once


class Ascent:
    """Each precision is ``factor @ factor.T``, and a factor keeps the rank that it starts with.

    Steps are in units of the component's own patches, so that faint and strong components learn
    alike. A height moves with its precision so as to leave the component's density on those patches
    as it was, which takes the strongest coupling out of the problem.
    """

    def __init__(self, expert: PatchMixture) -> None:
        self._start, self.log_heights = expert, expert.log_heights.copy()
        self.factors = expert.roots
        self._units = np.empty(0)
        self._seen: Statistics | None = None
        self._averages: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.steps = 0

    def expert(self) -> PatchMixture:
        heights = self.log_heights - self.log_heights.max()
        return self._start._replace(log_heights=heights, roots=self.factors)

    def prune(self, least: float) -> None:
        """Zero each group of columns whose squared response to its own patches is below `least`.

        The columns are first turned so that the strongest come first. A zero column stays zero.
        """
        energies, axes = np.linalg.eigh(self.factors.mT @ self._typical_moments() @ self.factors)
        groups = energies[..., ::-1].reshape(*energies.shape[:2], -1, GROUP).sum(axis=-1)
        is_kept = (groups >= least) | (np.arange(groups.shape[-1]) == 0)
        self.factors = self.factors @ axes[..., ::-1] * is_kept.repeat(GROUP, axis=-1)[:, :, None]
        self.log_heights -= 0.5 * np.sum(groups * ~is_kept, axis=(1, 2))
        _, square = self._averages["factors"]
        self._averages["factors"] = 0 * self.factors, square.mean(axis=-1, keepdims=True)

    def step(self, data: Statistics, draws: Statistics, rate: float) -> None:
        self.steps += 1
        forgetting = max(FORGETTING, 1 / self.steps)
        pairs = zip(self._seen or data, data, strict=True)
        self._seen = Statistics(*(old + forgetting * (new - old) for old, new in pairs))
        typical = self._typical_moments()
        if self.steps % STEPS_BETWEEN_UNITS == 1:
            values, axes = np.linalg.eigh(typical)
            self._units = STEP * (axes / np.sqrt(values)[..., None, :]) @ axes.mT
        surplus = data.shares - draws.shares
        gradient = draws.moments - data.moments + surplus[:, None, None, None] * typical
        before = self.factors @ self.factors.mT
        change = self._direction("factors", self._units @ gradient @ self.factors, shared=(-2,))
        self.factors = self.factors + rate * self._units @ change
        stiffening = self.factors @ self.factors.mT - before
        self.log_heights += 0.5 * np.sum(stiffening * typical, axis=(1, 2, 3))
        self.log_heights += HEIGHT_RATE * rate * self._direction("heights", surplus)

    def rescale(self, data: Statistics, draws: Statistics, rate: float) -> None:
        """After a step, stretch each coefficient alike in all components.

        These few numbers are learned from far fewer patches than the components themselves.
        """
        precisions = self.factors @ self.factors.mT
        gradient = np.sum((draws.moments - data.moments) * precisions, axis=(0, 3))
        self.factors = np.exp(rate * self._direction("scales", gradient))[..., None] * self.factors

    def _typical_moments(self) -> np.ndarray:
        """Of each component's patches, over the last steps."""
        assert self._seen
        shares, moments = self._seen
        # A component that hardly any patch has chosen borrows from the others.
        borrowed = SHRINKAGE * moments.sum(axis=0)
        return np.asarray((moments + borrowed) / (shares + SHRINKAGE)[:, None, None, None])

    def _direction(
        self, name: str, gradient: np.ndarray, shared: tuple[int, ...] = ()
    ) -> np.ndarray:
        """Entries along the `shared` axes have one scale, so the step keeps their direction."""
        mean, square = self._averages.get(name, (0 * gradient, 0 * gradient))
        mean = MOMENTUM * mean + (1 - MOMENTUM) * gradient
        square = MEMORY * square + (1 - MEMORY) * np.mean(gradient**2, axis=shared, keepdims=True)
        self._averages[name] = mean, square
        return mean / (np.sqrt(square / (1 - MEMORY**self.steps)) + 1e-30)
