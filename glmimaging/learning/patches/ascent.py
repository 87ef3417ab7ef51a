"""Steps up the likelihood for one expert."""

import numpy as np

from glmimaging.learning.patches.statistics import Statistics
from glmimaging.priors.patch_mixture import PatchMixture

MOMENTUM, MEMORY = 0.7, 0.98  # of Adam's rule (Kingma and Ba, 2015)
FORGETTING = 0.03  # of the running second moments of the components
HEIGHT_RATE = 2.0  # relative to that of the precisions
RIDGE = 1e-7  # of a precision's trace; it keeps the matrix positive in single precision


class Ascent:
    """Each precision is ``factor @ factor.T``, and steps are in units of the first factor.

    A height moves with its precision so as to leave the component's density
    on its own patches as it was, which takes the strongest coupling out of the problem.
    """

    def __init__(self, expert: PatchMixture) -> None:
        self._start, self.log_heights = expert, expert.log_heights.copy()
        values, axes = np.linalg.eigh(expert.roots @ expert.roots.mT)
        self.factors = self._units = axes * np.sqrt(values)[..., None, :]
        self._seen: Statistics | None = None
        self._averages: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.steps = 0

    def expert(self) -> PatchMixture:
        precisions = self.factors @ self.factors.mT
        ridges = RIDGE * np.einsum("kpii->kp", precisions)[..., None, None]
        roots = np.linalg.cholesky(precisions + ridges * np.eye(precisions.shape[-1]))
        return self._start._replace(
            log_heights=self.log_heights - self.log_heights.max(), roots=roots
        )

    def step(self, data: Statistics, draws: Statistics, rate: float) -> None:
        self.steps += 1
        pairs = zip(self._seen or data, data, strict=True)
        self._seen = Statistics(*(old + FORGETTING * (new - old) for old, new in pairs))
        typical = self._seen.moments / self._seen.shares[:, None, None, None]
        surplus = data.shares - draws.shares
        gradient = draws.moments - data.moments + surplus[:, None, None, None] * typical
        before = self.factors @ self.factors.mT
        change = self._direction("factors", self._units.mT @ gradient @ self.factors)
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
        stretch = np.exp(rate * self._direction("scales", gradient))[..., None]
        self.factors, self._units = stretch * self.factors, stretch * self._units

    def _direction(self, name: str, gradient: np.ndarray) -> np.ndarray:
        mean, square = self._averages.get(name, (0 * gradient, 0 * gradient))
        mean = MOMENTUM * mean + (1 - MOMENTUM) * gradient
        square = MEMORY * square + (1 - MEMORY) * gradient**2
        self._averages[name] = mean, square
        return mean / (np.sqrt(square / (1 - MEMORY**self.steps)) + 1e-30)
