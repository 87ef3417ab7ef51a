"""What the simulator makes."""

from dataclasses import dataclass, field

import numpy as np


@dataclass
class Shot:
    """A scene, with its channels first, and two exposures of it that differ only by chance."""

    truth: np.ndarray
    exposures: np.ndarray
    """The networks read the first. The second shows what the noise is like, apart from its luck."""
    level: np.ndarray | None = None
    """The noise's level, if it is white and Gaussian or Rician, as a user may state it."""
    is_magnitude: bool = False
    observed: np.ndarray = field(init=False)
    is_blank: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.observed = np.ones(self.truth.shape[1:], bool)
        self.is_blank = ~self.observed

    def typical_noise(self) -> float:
        return float(abs(self.exposures[1] - self.truth)[:, ::4, ::4].mean()) * 1.25 + 1e-3
