"""What sampling returns."""

import math
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from glmimaging import validation
from glmimaging.arrays import Array, to_device, to_numpy
from glmimaging.diagnostics import Diagnostics
from glmimaging.sampling.arviz_export import to_arviz
from glmimaging.sampling.draws import Draws


class Samples:
    """Draws from a posterior, a prior or any other model, with their summaries.

    Arrays are NumPy arrays, or tensors on the data's device if the data was a tensor.

    Attributes
    ----------
    mean, std : array
        Of each pixel. For a complex image, `std` is the root mean square distance from `mean`.
    diagnostics : Diagnostics
        R-hat, effective sample size and the verdict on convergence.
    hyperparameters : dict of str to array
        A value for each draw of whatever was set to "auto", such as "sigma".
    settings : dict
        The problem, prior, seed, backend and version that made the draws.
    """

    def __init__(
        self,
        *,
        mean: np.ndarray,
        std: np.ndarray,
        n_samples: int,
        draws: Draws | None,
        preview: np.ndarray,
        diagnostics: Diagnostics,
        hyperparameters: dict[str, np.ndarray],
        settings: dict[str, Any],
        observation: np.ndarray | None = None,
        naive: np.ndarray | None = None,
        device: str | None = None,
    ) -> None:
        self.mean, self.std = to_device(mean, device), to_device(std, device)
        self.diagnostics, self.settings = diagnostics, settings
        self.hyperparameters = {k: to_device(v, device) for k, v in hyperparameters.items()}
        self._n_samples, self._draws, self._device = n_samples, draws, device
        # For reports: the last draws of a few chains, the data with NaN where it was not
        # observed, and the estimate that uses no prior.
        self._preview, self._observation, self._naive = preview, observation, naive

    @cached_property
    def samples(self) -> Array:
        """All draws, of shape ``(n_samples, *shape)``, chain after chain."""
        return to_device(self._kept_draws().values(), self._device)

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        """The central credible interval of each pixel, as ``(low, high)``.

        It comes from the draws' quantiles. With ``keep_samples=False`` there are none, and it is
        that of a Gaussian with the pixel's mean and std. A complex image's is of its magnitude.
        """
        tail = (1 - validation.probability("level", level)) / 2
        mean, std = to_numpy(self.mean), to_numpy(self.std)
        is_complex = np.iscomplexobj(mean)
        if self._draws is None:
            half_width = -NormalDist().inv_cdf(tail) * (std / math.sqrt(2) if is_complex else std)
            centre = np.abs(mean) if is_complex else mean
            low, high = centre - half_width, centre + half_width
            low = np.maximum(low, 0) if is_complex else low
        else:
            values = self._draws.values()
            # With this rule a further draw falls inside with probability `level`; NumPy's default
            # is narrower.
            low, high = np.quantile(
                np.abs(values) if is_complex else values,
                [tail, 1 - tail],
                axis=0,
                method="weibull",
                overwrite_input=True,
            ).astype(std.dtype)
        return to_device(low, self._device), to_device(high, self._device)

    def psnr(self, ground_truth: Any) -> float:
        """The peak signal-to-noise ratio of the mean in dB, with `data_range` as the peak."""
        return psnr(to_numpy(self.mean), ground_truth, self.settings.get("data_range", 1.0))

    def to_arviz(self) -> Any:
        """The draws as the variable "x" of an ArviZ posterior, with any hyperparameters."""
        return to_arviz(self._kept_draws(), self.hyperparameters)

    def __len__(self) -> int:
        return self._n_samples

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(to_numpy(self.samples), dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        verdict = "converged" if self.diagnostics.converged else "not converged"
        return f"<Samples: {len(self)} draws of shape {tuple(self.mean.shape)}, {verdict}>"

    def _kept_draws(self) -> Draws:
        if self._draws is None:
            raise ValueError("the draws were not stored, since keep_samples was False")
        return self._draws


def psnr(estimate: np.ndarray, ground_truth: Any, peak: float) -> float:
    truth = validation.numeric_array("ground_truth", ground_truth, allow_complex=True)
    if truth.shape != estimate.shape:
        raise ValueError(f"ground_truth has shape {truth.shape}, not the image's {estimate.shape}")
    validation.require_finite("ground_truth", truth)
    error = estimate.astype(np.result_type(estimate, np.float64)) - truth
    mean_square = float(np.mean(np.abs(error / peak) ** 2))
    return -10 * math.log10(mean_square) if mean_square else math.inf
