"""What every inverse problem shares: the noise model, the units, and the call to the sampler."""

import copy
import numbers
import os
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from glmimaging._base import errors, validation
from glmimaging._base.arrays import Array, Shape, device_of, to_device
from glmimaging._base.attributes import definer, is_ours
from glmimaging._base.validation import is_auto
from glmimaging.chains.checkpoint import stored_header
from glmimaging.chains.choice import image_sampler
from glmimaging.chains.driver import run_chains
from glmimaging.chains.memory import require_memory
from glmimaging.chains.settings import checked_settings
from glmimaging.noise import CorrelatedNoise, Noise, PhotonNoise, noise_model
from glmimaging.operators import Identity, Operator
from glmimaging.operators.padding import Margins
from glmimaging.operators.per_channel import PerChannel
from glmimaging.priors import Prior, default_prior
from glmimaging.problems.automatic import with_choices_made
from glmimaging.problems.bounds import Bounds, checked_bounds, checked_saturation
from glmimaging.problems.colour import refuse_undeclared_colour
from glmimaging.problems.correlated import Whitening, require_whole
from glmimaging.problems.layout import PlaneLayout, extend
from glmimaging.problems.missing import read_data
from glmimaging.problems.noise import checked_sigma
from glmimaging.problems.noise_level import NoiseLevel, noise_in_smooth_data
from glmimaging.problems.photons import Photons
from glmimaging.problems.posterior import Posterior
from glmimaging.problems.units import result_dtype, warn_of_lost_range
from glmimaging.results.result import Samples
from glmimaging.samplers.selection import make_backend


class Problem(ABC):
    """Data y that is a linear function of an image x, plus noise.

    To write your own, subclass this and define `forward_operator`, and whichever of `image_shape`,
    `observed_entries` and `naive_estimate` differ. Units, colour, noise models, inferred values and
    reports then work as in every problem.

    Parameters
    ----------
    sigma : float, array or "auto", optional
        Standard deviation of the noise, in the units of y: one number, or one for each entry of y.
        By default it is inferred, and its draws are in the result's `hyperparameters`.
    prior : Prior or "auto", optional
        What images look like. By default ``GMMGradientPrior()``. With "auto" it is fitted to y.
    noise : {"gaussian", "laplace", "student-t", "photon", "auto"} or noise model
        "laplace" and "student-t" have heavy tails, and `sigma` is then their scale. "student-t" has
        one degree of freedom, and is the one for outliers and hot pixels. "photon" means plain
        counts; for a camera's, pass a `PhotonNoise`. "auto" finds from y
        whether the noise is white, counts photons or is correlated, and how strong it is.
    data_range : float or "auto", optional
        The span of a full-contrast image in the units of y. By default 1 for floats, and the
        type's span for integers. With "auto" it is the span of this image.
    channel_axis : int, optional
        The axis of y and of x that counts channels. Three channels are taken for red, green and
        blue, whose correlation the prior uses. Any other number are independent, as are all
        channels under `bounds` or photon noise.
    bounds : pair of float or None, optional
        The least and the greatest value of x, such as ``(0, None)``. Every draw obeys them.
    saturation : float, optional
        A measurement at or above it says only that it would have been at least that. It needs
        Gaussian or photon noise.
    """

    _domain = "image"  # what y is, for reports
    _treats_channels_alike = True
    _has_complex_data = False
    _gives_pixel_means = False
    _three_channels_are_colour = True  # and not three frames or slices
    _spacing: tuple[float, ...] | None = None  # of the voxels, for a prior that is yet to be chosen

    def __init__(
        self,
        *,
        sigma: Any = None,
        prior: Prior | str | None = None,
        noise: str | Noise = "gaussian",
        data_range: float | str | None = None,
        channel_axis: int | None = None,
        bounds: Bounds | None = None,
        saturation: float | None = None,
    ) -> None:
        if not (prior is None or isinstance(prior, Prior) or is_auto(prior)):
            raise ValueError(
                f"prior must be a prior, such as TVPrior(), or 'auto', got {prior!r:.80}"
            )
        self.prior: Any = default_prior() if prior is None else prior
        if not is_auto(noise):
            noise_model(noise)
        self.noise = noise
        self.data_range: Any = data_range
        if data_range is not None and not is_auto(data_range):
            self.data_range = validation.positive_number("data_range", data_range)
        if isinstance(channel_axis, bool) or not isinstance(channel_axis, numbers.Integral | None):
            raise ValueError(f"channel_axis must be an axis, such as -1, got {channel_axis!r}")
        self.channel_axis: int | None = None if channel_axis is None else int(channel_axis)
        self.bounds, self.saturation = checked_bounds(bounds), checked_saturation(saturation)
        self._sigma_was_omitted = sigma is None
        sigma = "auto" if sigma is None else sigma
        if self._counts_photons() and not is_auto(sigma):
            raise ValueError("photon noise takes no sigma; give read noise as its read_std")
        self.sigma: Any = checked_sigma(sigma, self.observed_entries(), self.channel_axis)

    @abstractmethod
    def forward_operator(self, grid: Shape) -> Operator:
        """The map from one channel of an image, of shape `grid`, to its clean data.

        Its output includes any entries that were not observed.
        """

    def image_shape(self, data_shape: Shape) -> Shape:
        """The shape of one channel of the image, from that of its data. By default, the same."""
        return data_shape

    def observed_entries(self) -> np.ndarray | None:
        """True for the entries of y that were measured; by default None, which means all.

        `Problem.__init__` calls it, so set what it needs before you call that.
        """
        return None

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        """A reconstruction without a prior, in the units of the image. By default, the adjoint's.

        The chains start from it, and reports show it. `operator` and `y` cover all channels, which
        lie along their first axis if there are any. Unobserved entries of `y` are zero.
        """
        return operator.H(y)

    # The built-in problems may also change the next few methods. Their shapes are those of one
    # channel, and their arrays are planes (see layout.py).

    def _margins(self, grid: Shape) -> Margins:
        """How much of the scene beyond the image's frame `forward_operator` takes as well."""
        return [(0, 0)] * len(grid)

    def _may_sharpen(self) -> bool:
        """Whether the data can be rougher than the image, as a user's own operator may make it."""
        return not is_ours(definer(type(self), "forward_operator"))

    def _has_complex_image(self) -> bool:
        return False

    def _noise_estimate(self, y: np.ndarray, observed: np.ndarray, grid: Shape) -> NoiseLevel:
        level = noise_in_smooth_data(y, observed, len(grid))
        return level._replace(least=0.0) if self._may_sharpen() else level

    def _details(self) -> dict[str, Any]:
        """The problem's own parameters, for the result's record."""
        return {}

    def _warn_of_contradictions(self, y: np.ndarray, observed: np.ndarray, grid: Shape) -> None:
        """Warn of, or refuse, whatever in the data contradicts the stated measurement."""
        return

    def _noise_gain(self, operator: Operator) -> float:
        """Roughly the noise in the naive estimate for each unit of noise in the data."""
        return 1.0

    def _counts_photons(self) -> bool:
        return not is_auto(self.noise) and isinstance(noise_model(self.noise), PhotonNoise)

    def _in_opponent_colours(self, data_shape: Shape) -> bool:
        """Whether the prior acts on those. There, a bound on one channel would link three."""
        has_three = self.channel_axis is not None and data_shape[self.channel_axis] == 3
        is_restricted = self.bounds or self._counts_photons()
        return has_three and self._three_channels_are_colour and not is_restricted

    def _layouts(self) -> tuple[PlaneLayout, PlaneLayout]:
        """Of the image and of the data."""
        axis = self.channel_axis
        return PlaneLayout(axis, self._has_complex_image()), PlaneLayout(
            axis, self._has_complex_data
        )

    def _declares_its_axes(self) -> bool:
        return self.channel_axis is not None or self._voxel_size() is not None

    def _voxel_size(self) -> list[float] | None:
        return (
            getattr(self.prior, "spacing", None) or (self._spacing and list(self._spacing)) or None
        )

    def _result_shape(self, data_shape: Shape) -> Shape:
        if not self._declares_its_axes():
            refuse_undeclared_colour(data_shape)
        image, data = self._layouts()
        self._observed_in("y", data_shape)
        return image.with_channels(self.image_shape(data.one_channel(data_shape)), data_shape)

    def _grid(self, shape: Shape) -> Shape:
        """The axes of an image of `shape` that the prior acts along."""
        return self._layouts()[0].one_channel(shape)

    def _measurement(self, shape: Shape, mixing: np.ndarray | None = None) -> Operator:
        """`forward_operator` on every channel of an image of `shape`, after `mixing` them."""
        operator = self.forward_operator(self._grid(shape))
        if self.channel_axis is None:
            return operator
        channels = PerChannel(operator, shape[self.channel_axis], mixing)
        is_identity = isinstance(operator, Identity) and mixing is None
        return Identity(channels.in_shape) if is_identity else channels

    def _observed_in(self, name: str, data_shape: Shape) -> np.ndarray:
        observed, layout = self.observed_entries(), self._layouts()[1]
        if observed is None:
            return np.asarray(True)
        if observed.shape not in (data_shape, layout.one_channel(data_shape)):
            hint = "; for colour, pass channel_axis" * (len(data_shape) == observed.ndim + 1)
            raise ValueError(
                f"{name} has shape {data_shape}, but mask has shape {observed.shape}{hint}"
            )
        return layout.spread("mask", observed, data_shape)

    def simulate(self, x: Any, *, seed: int | None = None) -> Array:
        """Measure the image `x` and add noise.

        The data is floating point, in the units of `x`. It is clipped only at `saturation`, and
        unobserved entries are zero. Where the data sees beyond the image's frame, the scene there
        mirrors the image.
        """
        if is_auto(self.noise):
            raise ValueError("noise='auto' needs data; name the noise to simulate")
        if isinstance(self.sigma, str) and not self._counts_photons():
            raise ValueError("sigma='auto' needs data; give a number to simulate")
        image_layout, data_layout = self._layouts()
        given = validation.numeric_array("x", x, allow_complex=image_layout.is_complex)
        validation.require_finite("x", given)
        if given.ndim == 0:
            raise ValueError("x must be an array with at least one axis, got a single number")
        if self.data_range is None and not self._counts_photons():
            warn_of_lost_range(given.dtype)
        operator, grid = self._measurement(given.shape), self._grid(given.shape)
        planes = image_layout.to_planes(given).reshape(
            image_layout.leading_shape(given.shape) + grid
        )
        scene = extend(planes.astype(np.float64), self._margins(grid))
        data_shape = data_layout.from_planes(clean := operator(scene)).shape
        observed = self._observed_in("x", data_shape)
        if isinstance(noise := noise_model(self.noise), PhotonNoise):
            y = Photons(noise, data_layout, data_shape).simulate(operator, scene, seed)
        elif isinstance(noise, CorrelatedNoise):
            require_whole(observed, np.asarray(self.sigma))
            y = clean + self.sigma * Whitening(noise, data_layout, data_shape).simulate(seed)
        else:
            sigma = data_layout.spread("sigma", np.asarray(self.sigma), data_shape)
            y = clean + noise.factor(sigma).sample(clean.shape, seed=seed)
        y = np.where(observed, np.clip(y, -np.inf, self.saturation), 0).astype(result_dtype(given))
        return to_device(np.ascontiguousarray(data_layout.from_planes(y)), device_of(x))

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
        moments: str = "samples",
    ) -> Samples:
        """Draw images from the posterior given the data `y`.

        Parameters
        ----------
        y : array or tensor
            The data. It is not modified. NaN and masked entries count as unobserved.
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
        moments : {"samples", "rao-blackwell"}
            With "samples", `mean` and `std` are exactly those of the draws. With "rao-blackwell"
            they average each pixel's conditional mean and variance over the whole run, or under TV
            use control variates, which leaves less Monte Carlo error.

        Returns
        -------
        Samples
            The mean, the standard deviation, the draws and their diagnostics, in the units of `y`.

        Warns
        -----
        ConvergenceWarning
            If the run has not converged. The message says what to do.
        ModelWarning
            If the model does not fit the data. The message names the likely cause.
        UnitsWarning
            If `y`, `sigma` and `data_range` do not seem to share their units.
        """
        settings = checked_settings(
            n_samples, chains, burn_in, seed, keep_samples, progress, checkpoint, executor, moments
        )
        with errors.recorded_warnings() as given:
            data, missing = read_data(y, allow_complex=self._has_complex_data)
            require_memory(self._result_shape(data.shape), settings)
            stored = stored_header(settings.checkpoint).get("chosen_prior")
            problem, choices = with_choices_made(self, data, missing, stored)
            posterior, device = Posterior(problem, data, missing, choices), device_of(y)
            contradictions = errors.texts_of(given, errors.ModelWarning)
            precision = np.dtype(posterior.units.dtype).type
            engine = make_backend(backend, posterior.target.system, device, precision)
            sampler = image_sampler(posterior.target, engine, settings)
            result = posterior.result(run_chains(sampler, settings), device, contradictions)
            result.settings |= choices
            if not result.check.passed:
                errors.warn(result.check.message, errors.ModelWarning)
        result.warnings = errors.texts_of(given)
        return result


def with_independent_channels(problem: Problem) -> Problem:
    """A copy for which three channels are not red, green and blue, as three frames are not."""
    problem = copy.copy(problem)
    problem._three_channels_are_colour = False  # noqa: SLF001
    return problem


def with_spacing(problem: Problem, spacing: tuple[float, ...] | None) -> Problem:
    """A copy that knows the size of its voxels before it has a prior."""
    problem = copy.copy(problem)
    problem._spacing = spacing  # noqa: SLF001
    return problem
