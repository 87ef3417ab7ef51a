"""The noise of a magnitude image."""

from typing import Any

import numpy as np

from glmimaging._base import voice
from glmimaging.noise.base import Noise
from glmimaging.observation.layout import PlaneLayout
from glmimaging.operators import Identity, Operator


class RicianNoise(Noise):
    """``y = |x + sigma * (e + i f)|``, where e and f are standard normal, as in MRI.

    A problem takes it by the name "rician". Only `NetworkPrior` can restore such data.
    """

    name = "rician"
    is_magnitude = needs_network = True

    def describe(self) -> str:
        return "Rician noise"

    @property
    def floor(self) -> float:
        return 0.0

    def simulate(
        self,
        operator: Operator,
        scene: np.ndarray,
        layout: PlaneLayout,
        sigma: Any,
        seed: int | None,
    ) -> np.ndarray:
        if layout.is_complex:
            raise ValueError(f"complex data has {voice.option('noise', 'gaussian')}, not Rician")
        real = super().simulate(operator, scene, layout, sigma, seed)
        other_seed = None if seed is None else int(np.random.default_rng(seed).integers(2**62))
        zeros = np.zeros(real.shape)
        return np.hypot(
            real, super().simulate(Identity(real.shape), zeros, layout, sigma, other_seed)
        )


def mean_magnitude(clean: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The mean of Rice's distribution."""
    from scipy.special import i0e, i1e

    half = (clean / sigma) ** 2 / 4
    return np.asarray(
        sigma * np.sqrt(np.pi / 2) * ((1 + 2 * half) * i0e(half) + 2 * half * i1e(half))
    )
