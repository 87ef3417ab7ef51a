"""What every inverse problem shares."""

import numbers
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from glmimaging._base import errors, validation
from glmimaging._base.arrays import Array, Shape
from glmimaging._base.attributes import definer, is_ours
from glmimaging._base.validation import is_auto
from glmimaging.chains.settings import checked_settings
from glmimaging.check.mistakes import Mistake
from glmimaging.noise import Noise, noise_model
from glmimaging.observation import Axes, Observation
from glmimaging.observation.layout import PlaneLayout
from glmimaging.observation.observation import Domain
from glmimaging.operators import Identity, Operator
from glmimaging.operators.padding import Margins
from glmimaging.operators.per_channel import PerChannel
from glmimaging.plan import Choice, Plan
from glmimaging.posterior import sample_posterior
from glmimaging.priors import Prior
from glmimaging.problems import observing
from glmimaging.problems.arguments import Bounds, checked_bounds, checked_saturation, checked_sigma
from glmimaging.problems.planning import planned
from glmimaging.problems.resuming import planned_to_resume
from glmimaging.problems.simulation import simulate
from glmimaging.results.result import Samples, add_to_record


class Problem(ABC):
    """Data y that is a linear function of an image x, plus noise.

    What you leave out is found from the data, and the result's `plan` says what was found.

    To write your own, subclass this and define `forward_operator`, and whichever of `image_shape`,
    `observed_entries` and `naive_estimate` differ. Units, colour, noise models, inferred values and
    reports then work as in every problem.

    Parameters
    ----------
    sigma : float, array or "auto", optional
        Standard deviation of the noise, in the units of y: one number, or one for each entry of y.
        By default it is found before sampling, where the data shows it. With "auto" the chains
        infer it, and its draws are in the result's `hyperparameters`.
    prior : Prior or "auto", optional
        What images look like. With "auto" it is fitted to y. By default ``GMMGradientPrior()``, or
        "auto" under photon or correlated noise.
    noise : {"gaussian", "laplace", "student-t", "photon", "rician", "auto"} or Noise, optional
        By default it is Gaussian if you give a `sigma`, and else "auto", which finds from y whether
        the noise is white, counts photons or is correlated. "laplace" and "student-t" have heavy
        tails, and `sigma` is then their scale. "student-t" has one degree of freedom, and is the
        one for outliers and hot pixels. "photon" means plain counts; for a camera's, pass a
        `PhotonNoise`. "rician" is the noise of a magnitude image, for denoising by the network.
    data_range : float or "auto", optional
        The span of a full-contrast image in the units of y. With "auto" it is the span of this
        image. By default it is what the file or the type implies, which is 1 for floats, if the
        image fills a fair part of that, and else "auto".
    channel_axis : int, optional
        The axis of y and of x that counts channels. Three channels are taken for red, green and
        blue, whose correlation the prior uses. Any other number are independent, as are all
        channels under `bounds` or photon noise.
    bounds : pair of float or None, optional
        The least and the greatest value of x, such as ``(0, None)``. Every draw obeys them.
    saturation : float, optional
        A measurement at or above it says only that it would have been at least that. It needs
        Gaussian or photon noise.
    insist : bool
        Whether to sample the model as it is stated even if the data contradicts it. That is then a
        warning and not a `Mistake`.
    """

    _domain: Domain = "image"  # what y is
    _treats_channels_alike = True
    _has_complex_data = False
    _gives_pixel_means = False

    def __init__(
        self,
        *,
        sigma: Any = None,
        prior: Prior | str | None = None,
        noise: str | Noise | None = None,
        data_range: float | str | None = None,
        channel_axis: int | None = None,
        bounds: Bounds | None = None,
        saturation: float | None = None,
        insist: bool = False,
    ) -> None:
        if not (prior is None or isinstance(prior, Prior) or is_auto(prior)):
            raise ValueError(
                f"prior must be a prior, such as TVPrior(), or 'auto', got {prior!r:.80}"
            )
        self.prior, self.noise, self.insist = prior, noise, bool(insist)
        takes_sigma = noise is None or is_auto(noise) or noise_model(noise).takes_sigma
        if not (takes_sigma or sigma is None or is_auto(sigma)):
            raise ValueError("photon noise takes no sigma; give read noise as its read_std")
        self.data_range: Any = data_range
        if data_range is not None and not is_auto(data_range):
            self.data_range = validation.positive_number("data_range", data_range)
        if isinstance(channel_axis, bool) or not isinstance(channel_axis, numbers.Integral | None):
            raise ValueError(f"channel_axis must be an axis, such as -1, got {channel_axis!r}")
        self.channel_axis: int | None = None if channel_axis is None else int(channel_axis)
        self.bounds, self.saturation = checked_bounds(bounds), checked_saturation(saturation)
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

    def simulate(self, x: Any, *, seed: int | None = None) -> Array:
        """Measure the image `x` and add noise.

        The data is floating point, in the units of `x`. It is clipped only at `saturation`, and
        unobserved entries are zero. Where the data sees beyond the image's frame, the scene there
        mirrors the image.
        """
        return simulate(self, x, seed)

    def result_shape(self, y: Any) -> Shape:
        """The shape of the image that the data `y` gives, found without looking at its values."""
        return observing.result_shape(*self._for_data(y))

    def plan(
        self, y: Any, n_samples: int = 256, *, plan: Plan | None = None, **options: Any
    ) -> Plan:
        """Every choice that `posterior_samples` would make with these arguments."""
        backend = options.pop("backend", "auto")
        options.setdefault("moments", "rao-blackwell")
        settings = checked_settings(n_samples, **options)
        return planned(*self._for_data(y), settings, backend, plan).plan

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
        moments: str = "rao-blackwell",
        plan: Plan | None = None,
    ) -> Samples:
        """Draw images from the posterior given the data `y`.

        Parameters
        ----------
        y : array, tensor or Image
            The data. It is not modified. NaN and masked entries count as unobserved. What `read`
            gave brings its axes, spacing and range along.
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
        moments : {"rao-blackwell", "samples"}
            With "rao-blackwell", `mean` and `std` average each pixel's conditional mean and
            variance over the whole run, or under TV use control variates, which leaves less Monte
            Carlo error. With "samples" they are exactly those of the draws.
        plan : Plan, optional
            An earlier one. Whatever this problem leaves open is taken from it, and not found anew.

        Returns
        -------
        Samples
            The mean, the standard deviation, the draws and their diagnostics, in the units of `y`.

        Raises
        ------
        Mistake
            If the data contradicts what the problem was told. The message names the remedy.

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
            problem, y = self._for_data(y)
            run, start = planned_to_resume(problem, y, settings, backend, plan)
            device = observing.device_of_data(y)
            result = sample_posterior(
                run.observation, run.plan, settings, device, run.contradictions, start
            )
            if result.check.passed is False:
                errors.warn(result.check.message, errors.ModelWarning)
        result.warnings = errors.texts_of(given)
        add_to_record(result, problem=run.problem, source=observing.without_values(y))
        return result

    # The built-in problems may also change the rest. Shapes are those of one channel unless they
    # come with axes, and arrays are planes (see observation/layout.py).

    def _arguments(self) -> dict[str, Any]:
        """The constructor's own, which a plan holds and which make the problem again."""
        return {}

    def _shared_arguments(self) -> dict[str, Any]:
        names = "sigma", "prior", "noise", "data_range", "channel_axis", "bounds", "saturation"
        return {name: getattr(self, name) for name in (*names, "insist")}

    def _with(self, **changes: Any) -> Self:
        """A new problem of one of our own classes."""
        return type(self)(**self._arguments() | self._shared_arguments() | changes)

    def _for_data(self, y: Any) -> tuple[Self, Any]:
        """This problem, or one that has learned its shapes, and the data as one array."""
        return self, y

    def _for_image(self, shape: Shape) -> Self:
        return self

    def _completed(
        self, observe: Callable[[Self], Observation], earlier: Plan
    ) -> tuple[Self, dict[str, Choice]]:
        """With the part of its measurement that it was asked to find, and the choices of that."""
        return self, {}

    def _mistakes(self, observation: Observation, data: np.ndarray) -> Iterable[Mistake]:
        """Whatever in the data, which is in the user's layout, contradicts the measurement."""
        return ()

    def _axes(self, stated: Axes, shape: Shape) -> Axes:
        """Given what the file says of an array of `shape`, or what is assumed of any array."""
        if self.channel_axis is None:
            return stated
        PlaneLayout(self.channel_axis).one_channel(shape)  # which refuses an axis that it lacks
        letter = "S" if shape[self.channel_axis] == 3 else "C"
        return stated.separating([self.channel_axis], letter)

    def _links_planes(self) -> bool:
        """Whether the measurement itself says that all the axes of a channel are space."""
        return True

    def _margins(self, grid: Shape) -> Margins:
        """How much of the scene beyond the image's frame `forward_operator` takes as well."""
        return [(0, 0)] * len(grid)

    def _kernel(self) -> np.ndarray | None:
        """Of a blur that leaves the image its shape."""
        return None

    def _has_own_operator(self) -> bool:
        return not is_ours(definer(type(self), "forward_operator"))

    def _may_sharpen(self) -> bool:
        """Whether the data can be rougher than the image, as a user's own operator may make it."""
        return self._has_own_operator()

    def _has_complex_image(self) -> bool:
        return False

    def _noise_gain(self, operator: Operator) -> float:
        """Roughly the noise in the naive estimate for each unit of noise in the data."""
        return 1.0

    def _data_layout(self, axes: Axes, data_shape: Shape) -> PlaneLayout:
        return axes.layout(data_shape, self._has_complex_data)

    def _result_shape(self, axes: Axes, data_shape: Shape) -> Shape:
        layout = self._data_layout(axes, data_shape)
        return layout.with_channels(self.image_shape(layout.one_channel(data_shape)), data_shape)

    def _grid(self, layout: PlaneLayout, shape: Shape) -> Shape:
        """The axes of an image of `shape` that the prior acts along."""
        return layout.one_channel(shape)

    def _measurement(
        self, layout: PlaneLayout, shape: Shape, mixing: np.ndarray | None = None
    ) -> Operator:
        """`forward_operator` on every channel of an image of `shape`, after `mixing` them."""
        operator = self.forward_operator(self._grid(layout, shape))
        if layout.channel_axis is None:
            return operator
        channels = PerChannel(operator, layout.leading_shape(shape)[0], mixing)
        is_identity = isinstance(operator, Identity) and mixing is None
        return Identity(channels.in_shape) if is_identity else channels
