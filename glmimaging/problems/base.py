"""What every inverse problem shares: the noise model, the units, and the call to the sampler."""

import os
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from glmimaging import factors, validation
from glmimaging.arrays import Array, Shape, device_of, to_device
from glmimaging.model import Term
from glmimaging.null_space import find_null_space
from glmimaging.operators import Operator
from glmimaging.priors import Prior, default_prior
from glmimaging.problems.units import default_data_range, warn_of_mix_up
from glmimaging.sampling.collect import collect
from glmimaging.sampling.draws import Units
from glmimaging.sampling.driver import run_chains
from glmimaging.sampling.gibbs import Gibbs
from glmimaging.sampling.memory import require_memory
from glmimaging.sampling.result import Samples
from glmimaging.sampling.selection import make_backend
from glmimaging.sampling.settings import checked_settings
from glmimaging.sampling.target import Target

RELAXATION = -0.25


class Problem(ABC):
    """Data y that is a linear function of an image x, plus noise.

    Parameters
    ----------
    sigma : float or array
        Standard deviation of the noise, in the units of y: one number, or one for each entry of y.
    prior : Prior, optional
        What images look like.
    data_range : float, optional
        The span of a full-contrast image in the units of y. By default 1 for floats, and the
        type's span for integers.
    """

    def __init__(
        self, *, sigma: Any, prior: Prior | None = None, data_range: float | None = None
    ) -> None:
        noise = validation.positive_array("sigma", sigma)
        self.sigma = noise if noise.ndim else float(noise)
        if prior is not None and not isinstance(prior, Prior):
            raise ValueError(f"prior must be a prior, such as TVPrior(), got {prior!r:.80}")
        self.prior = default_prior() if prior is None else prior
        self.data_range = data_range
        if data_range is not None:
            self.data_range = validation.positive_number("data_range", data_range)

    @abstractmethod
    def _operator(self, image_shape: Shape) -> Operator:
        """The map from an image to data without noise, unobserved entries included."""

    def _image_shape(self, data_shape: Shape) -> Shape:
        return data_shape

    def _observed(self) -> np.ndarray | None:
        """True for the entries of y that were measured; None if all were."""
        return None

    def _naive_estimate(self, operator: Operator, y: np.ndarray) -> np.ndarray:
        """The reconstruction that uses no prior. Unobserved entries of `y` are zero."""
        return operator.H(y)

    def simulate(self, x: Any, *, seed: int | None = None) -> Array:
        """Measure the image `x` and add noise. Nothing is clipped; unobserved entries are zero."""
        image = validation.finite_array("x", x)
        observed = self._observed_in("x", image.shape)
        clean = self._operator(image.shape)(image)
        self._require_sigma_fits(clean.shape)
        generator = np.random.default_rng(validation.seed_or_fresh(seed))
        y = (clean + self.sigma * generator.standard_normal(clean.shape)) * observed
        return to_device(y.astype(_result_dtype(validation.numeric_array("x", x))), device_of(x))

    def posterior_samples(
        self,
        y: Any,
        n_samples: int = 256,
        *,
        chains: int | None = None,
        burn_in: int | None = None,
        seed: int | None = None,
        keep_samples: bool = True,
        backend: str = "auto",
        progress: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Any = None,
    ) -> Samples:
        """Draw images from the posterior given the data `y`.

        Parameters
        ----------
        y : array or tensor
            The data. It is not modified.
        n_samples : int
            Draws to keep, over all chains.
        chains : int, optional
            Independent chains; four by default.
        burn_in : int, optional
            Sweeps that each chain discards. By default it is found from the chains, and chains that
            mix slowly are thinned. If it is given, every later sweep is kept.
        seed : int, optional
            Equal seeds give equal results on one machine and backend.
        keep_samples : bool
            With False, only running moments are held, in memory that does not grow with the draws.
        backend : {"auto", "cpu", "triton", "torch"}
            "auto" follows the device of `y`.
        progress : bool, optional
            Whether to show a progress bar. By default, in a terminal or notebook after two seconds.
        checkpoint : path, optional
            A file to save the run to as it goes. The same call resumes from it.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Where to run the chains. It does not change the result.

        Returns
        -------
        Samples
            The mean, the standard deviation, the draws and their diagnostics, in the units of `y`.

        Warns
        -----
        ConvergenceWarning
            If the run has not converged. The message says what to do.
        UnitsWarning
            If `y`, `sigma` and `data_range` do not seem to share their units.
        """
        settings = checked_settings(
            n_samples, chains, burn_in, seed, keep_samples, progress, checkpoint, executor
        )
        data = validation.numeric_array("y", y)
        require_memory(self._image_shape(data.shape), settings)
        target, units, observation, naive = self._posterior(data)
        engine = make_backend(backend, target.terms, device_of(y), np.dtype(units.dtype).type)
        outcome = run_chains(Gibbs(target, engine), settings)
        return collect(outcome, units, device_of(y), observation=observation, naive=naive)

    def _posterior(self, data: np.ndarray) -> tuple[Target, Units, np.ndarray, np.ndarray]:
        if data.ndim == 0:
            raise ValueError("y must be an array with at least one axis, got a single number")
        observed = self._observed_in("y", data.shape)
        self._require_sigma_fits(data.shape)
        y = np.where(observed, data, 0).astype(np.float64)
        validation.require_finite("y", y)
        operator = self._operator(self._image_shape(data.shape))
        naive = self._naive_estimate(operator, y)
        scale = self.data_range or default_data_range(data.dtype)
        sigma = float(np.median(self.sigma))
        warn_of_mix_up(data.dtype, naive, sigma, scale, self.data_range is not None)

        # Priors ignore the mean, so take it out and keep single precision for the detail.
        units = Units(scale, float(naive.mean()), _result_dtype(data))
        centred = (y - operator(np.full(operator.in_shape, units.offset))) * observed / scale
        likelihood = Term(operator, factors.Normal(self.sigma / scale, loc=centred))
        terms = (likelihood._weighted(observed), *self.prior._terms(operator.in_shape))
        if len(find_null_space(terms)):
            raise ValueError(
                "the posterior is improper: neither the data nor the prior says anything about "
                "the image's mean; the mask must include the DC (zero-frequency) coefficient"
            )
        details = {
            "problem": type(self).__name__,
            "sigma": sigma,
            "data_range": scale,
            "prior": self.prior._describe(),
        }
        start = (naive - units.offset) / scale
        target = Target(terms, start, relaxation=RELAXATION, details=details)
        return target, units, np.where(observed, y, np.nan), naive

    def _observed_in(self, name: str, shape: Shape) -> np.ndarray:
        observed = self._observed()
        if observed is not None and observed.shape != shape:
            raise ValueError(f"{name} has shape {shape}, but mask has shape {observed.shape}")
        return np.asarray(True) if observed is None else observed

    def _require_sigma_fits(self, data_shape: Shape) -> None:
        validation.require_broadcastable("sigma", np.asarray(self.sigma), data_shape)


def _result_dtype(data: np.ndarray) -> str:
    return "float64" if data.dtype.char in "dgDG" else "float32"
