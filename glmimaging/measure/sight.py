"""What the data sees of an image, and how noisily.

For weights w, the combination u of the data that minimises ``slack² |Aᵀu − w|² + Var(u·noise)`` is
``u = W A M w``, where W is the noise's precision and ``M = (AᵀWA + slack⁻²)⁻¹``. The data then sees
the part Aᵀu of w. M is the same for all weights, so one solve serves many regions.
"""

from typing import Any, Protocol

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from glmimaging.measure.evidence import Evidence

SLACK = 3.0  # times the posterior's typical std
# Of the slack's variance times a pixel's precision. With less, a prior that is sure of itself would
# silence the data. More would only lengthen the solves.
STRENGTHS = 0.5, 100.0
LEAST_PEAK = 50.0  # the same for the pattern that is seen best, so that it counts as determined
POWER_STEPS = 6
FOLLOWING = 0.3  # the power of the noise's variance that the slack grows by, where it is uneven
TOLERANCE, MOST_ITERATIONS = 0.01, 500


class Sight(Protocol):
    """All arrays are planes of the scene."""

    correction: np.ndarray  # its sum under w is u·residual

    def unseen(self, weights: np.ndarray) -> np.ndarray:
        """w − Aᵀu."""

    def error(self, weights: np.ndarray, unseen: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """An image whose sum under w is ``Var(u·noise) + unseen·spread``."""


class DirectSight:
    """Each pixel is measured by itself or not at all, so u is w and the slack plays no part."""

    def __init__(self, evidence: Evidence) -> None:
        self._likelihood, self._counted = evidence.likelihood, evidence.counted
        self.correction = evidence.residual
        variance = evidence.variance(evidence.predicted + evidence.residual)
        self._level = np.sqrt(np.where(evidence.counted, variance, 0))

    def unseen(self, weights: np.ndarray) -> np.ndarray:
        return weights * ~self._counted

    def error(self, weights: np.ndarray, unseen: np.ndarray, spread: np.ndarray) -> np.ndarray:
        noise = self._level * self._likelihood.correlate(self._level * weights)
        return noise + self.unseen(spread)


class SolvedSight:
    """Any other operator. Solves are in single precision, with each pixel's slack as its unit."""

    def __init__(self, evidence: Evidence, typical_std: float) -> None:
        counted, clean = evidence.counted, evidence.predicted
        self._likelihood = evidence.likelihood
        self._operator = evidence.likelihood.observation.operator
        from glmimaging.cpu.operators import kernels_for  # Numba is slow to import

        self._kernels = kernels_for(self._operator)
        variance = evidence.variance(clean)
        # Where almost no light is expected, one photon would otherwise outweigh all the rest.
        variance = np.maximum(variance, 1e-3 * np.median(variance[counted]))
        self._relative: Any = np.float32(1)
        if evidence.likelihood.observation.is_picture and np.ptp(variance):
            self._relative = self._relative_slack(variance)
        self._slack = slack = self._chosen_slack(np.where(counted, variance, np.inf), typical_std)
        self._weights = np.where(counted, slack**2 / variance, 0).astype(np.float32)

        force = self._adjoint(slack * evidence.residual / variance)
        # In CT the smoothest modes dominate the force, and would end the solve too soon.
        change = slack * self._solve(force, TOLERANCE / 10).astype(np.float64)
        self.correction = self._relative * change
        # Photon noise is greater on an object that the prior had erased.
        corrected = evidence.variance(np.maximum(clean, clean + self._forward(change)))
        self._level = (np.sqrt(np.where(counted, corrected, 0)) / slack).astype(np.float32)

    def unseen(self, weights: np.ndarray) -> np.ndarray:
        return self._solve(self._relative * weights, TOLERANCE) / self._relative

    def error(self, weights: np.ndarray, unseen: np.ndarray, spread: np.ndarray) -> np.ndarray:
        u = self._weights * self._forward(self._relative * unseen)
        noise = self._level * self._likelihood.correlate(self._level * u)
        force = self._adjoint(self._weights * noise) + spread / self._relative / self._slack**2
        return self._slack**2 * (self._relative * self._solve(force, TOLERANCE)).astype(np.float64)

    def _relative_slack(self, variance: np.ndarray) -> np.ndarray:
        """It follows the noise, or the data would be silenced at a bright star."""
        ratio = variance * np.mean(1 / variance)
        total, share = self._adjoint(ratio), self._adjoint(np.ones_like(ratio))
        local = np.divide(total, share, out=np.ones_like(total), where=share > 1e-3 * share.max())
        return local.clip(1, ratio.max()) ** FOLLOWING

    def _chosen_slack(self, variance: np.ndarray, typical_std: float) -> float:
        unit = float(np.sqrt(variance.min()))
        weights = unit**2 / variance
        pattern = np.random.default_rng(0).choice([-1.0, 1.0], self._operator.in_shape)
        typical = float(np.sum(weights * self._forward(pattern) ** 2)) / pattern.size
        for _ in range(POWER_STEPS):
            pattern = self._adjoint(weights * self._forward(pattern / np.linalg.norm(pattern)))
        strength = np.clip((SLACK * typical_std / unit) ** 2 * typical, *STRENGTHS)
        return unit * float(np.sqrt(max(strength / typical, LEAST_PEAK / np.linalg.norm(pattern))))

    def _solve(self, force: np.ndarray, tolerance: float) -> np.ndarray:
        def multiply(x: np.ndarray) -> np.ndarray:
            return x + self._adjoint(self._weights * self._forward(x)).ravel()

        matrix = LinearOperator((force.size, force.size), multiply, dtype=np.float32)
        flat = force.astype(np.float32).ravel()
        return cg(matrix, flat, rtol=tolerance, maxiter=MOST_ITERATIONS)[0].reshape(force.shape)

    def _forward(self, x: np.ndarray) -> np.ndarray:
        shape = self._operator.out_shape
        batch = (self._relative * x.reshape(self._operator.in_shape)).astype(np.float32)[None]
        return self._kernels.apply(batch, np.empty(shape, np.float32).reshape(1, -1)).reshape(shape)

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        total = np.zeros(self._operator.in_shape, np.float32)
        self._kernels.add_adjoint(y.astype(np.float32).reshape(1, -1), total.reshape(1, -1))
        return self._relative * total
