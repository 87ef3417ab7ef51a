"""The learnable parameters of one factor.

The likelihood's gradient is the sum of the gradient of log(factor) over the data's responses, less
that over the model's. There are as many of each, so the factor need not be normalised. The latents
are summed out, which leaves less noise than their draws would.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from glmimaging.learning.adam import Adam

# A component this far below the highest has no effect, and from here it can still come back.
LOWEST_LOG_HEIGHT = -12.0
# Below one degree of freedom, the differences of a signal would not even have a mean.
DF_RANGE = (1.0, 1000.0)
WIDTH_RATE = 0.5  # relative to that of heights, as the likelihood is more sensitive to widths


class Widths(NamedTuple):
    """The range that a standard deviation or a scale is kept in."""

    narrowest: float
    widest: float

    def clip_log(self, log_widths: Any) -> Any:
        return np.clip(log_widths, math.log(self.narrowest), math.log(self.widest))


class MixtureExpert:
    """Components by their height and width, which the likelihood couples less than weights.

    Means are learned unless they all start at zero.
    """

    def __init__(self, weights: np.ndarray, stds: np.ndarray, means: Any, widths: Widths) -> None:
        self._widths, self._adam = widths, Adam()
        self._log_stds = widths.clip_log(np.log(stds))
        self._log_heights = np.log(np.maximum(weights, 1e-12)) - self._log_stds
        self._means = np.zeros_like(stds) + means
        self._learns_means = bool(self._means.any())

    def parameters(self) -> dict[str, Any]:
        order = np.argsort(self._log_stds)
        weights, stds = softmax(self._log_heights + self._log_stds), np.exp(self._log_stds)
        return {"weights": weights[order], "stds": stds[order], "means": self._means[order]}

    def score(self, t: np.ndarray) -> np.ndarray:
        """The derivative of log(factor)."""
        shares, z = self._shares(t)
        return -np.exp(-self._log_stds) @ (shares * z)

    def ascend(self, t: np.ndarray, excess: np.ndarray, rate: float) -> None:
        """Step uphill, given by how many the data's responses near `t` outnumber the model's."""
        shares, z = self._shares(t)
        gradient = np.stack([shares, shares * z**2, shares * z]) @ excess
        heights, widths, means = rate * self._adam.direction(gradient)
        self._log_heights += heights
        self._log_heights = np.maximum(
            self._log_heights - self._log_heights.max(), LOWEST_LOG_HEIGHT
        )
        self._log_stds = self._widths.clip_log(self._log_stds + WIDTH_RATE * widths)
        if self._learns_means:
            self._means += WIDTH_RATE * means * np.exp(self._log_stds)

    def _shares(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = (t - self._means[:, None]) * np.exp(-self._log_stds[:, None])
        return softmax(self._log_heights[:, None] - z**2 / 2, axis=0), z


class StudentTExpert:
    def __init__(self, df: float, scale: float, widths: Widths) -> None:
        self._widths, self._adam = widths, Adam()
        self._df = float(np.clip(df, *DF_RANGE))
        self._log_scale = widths.clip_log(math.log(scale))

    def parameters(self) -> dict[str, Any]:
        return {"df": self._df, "scale": math.exp(self._log_scale)}

    def ascend(self, t: np.ndarray, excess: np.ndarray, rate: float) -> None:
        ratio = (t / math.exp(self._log_scale)) ** 2 / self._df
        by_scale = (self._df + 1) * ratio / (1 + ratio)
        by_df = (by_scale - self._df * np.log1p(ratio)) / 2
        df, scale = rate * self._adam.direction(np.stack([by_df, by_scale]) @ excess)
        self._df = float(np.clip(self._df * math.exp(df), *DF_RANGE))
        self._log_scale = self._widths.clip_log(self._log_scale + WIDTH_RATE * scale)
