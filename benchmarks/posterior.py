"""A posterior as plain numbers, which any sampler's environment can read."""

from pathlib import Path
from typing import NamedTuple

import numpy as np


class Posterior(NamedTuple):
    """Gaussian noise, and a factor on each difference that does not cross the border."""

    y: np.ndarray
    sigma: float
    tv_scale: float | None = None
    mixture: np.ndarray | None = None  # rows of weights, means and stds, if the prior is not TV
    # At most one of these says how the image was measured. In denoising none does.
    dct_mask: np.ndarray | None = None
    kernel: np.ndarray | None = None  # of a circular blur
    k_space_mask: np.ndarray | None = None
    angles: np.ndarray | None = None
    rays: np.ndarray | None = None  # with `angles`: the rows, columns and entries of the matrix
    start: np.ndarray | None = None  # an image for the peers to start from, if y is none

    def save(self, path: Path) -> None:
        np.savez(path, **{k: v for k, v in self._asdict().items() if v is not None})

    @classmethod
    def load(cls, path: Path) -> "Posterior":
        with np.load(path) as stored:
            return cls(**{k: v if v.ndim else float(v) for k, v in stored.items()})
