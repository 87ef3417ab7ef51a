"""Puts a problem and its data together as something to sample, and reads the outcome back."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from glmimaging._base import errors, validation
from glmimaging.chains.driver import Outcome
from glmimaging.diagnostics import advice, causes
from glmimaging.diagnostics.clipping import Clipping, find_clipping
from glmimaging.model import Term
from glmimaging.noise import CorrelatedNoise, GaussianNoise, PhotonNoise, noise_model
from glmimaging.operators import Operator
from glmimaging.operators.reshaped import reshaped
from glmimaging.operators.structure import live_outputs
from glmimaging.priors.adapted import avoids_solves
from glmimaging.priors.base import colour_terms, described, first_image, prior_terms
from glmimaging.problems import colour
from glmimaging.problems.bounds import restriction_of, saturating_factor, sky_of
from glmimaging.problems.check import Statement, camera_of, check_model
from glmimaging.problems.correlated import Whitening, require_whole
from glmimaging.problems.layout import Readout, extend
from glmimaging.problems.missing import filled_from_nearest
from glmimaging.problems.noise import without_outliers
from glmimaging.problems.photons import Photons, require_light_to_add
from glmimaging.problems.pixel_means import PixelMeans
from glmimaging.problems.proper import require_proper
from glmimaging.problems.units import default_data_range, result_dtype, warn_of_mix_up
from glmimaging.problems.unknowns import noise_gain, strength_gain
from glmimaging.results.collect import collect
from glmimaging.results.draws import Units
from glmimaging.results.result import Samples
from glmimaging.samplers.gains import UnknownGain
from glmimaging.samplers.mixing import warn_of_narrow_mixtures
from glmimaging.samplers.target import Target
from glmimaging.system.system import System
from glmimaging.system.terms import FrozenTerm

if TYPE_CHECKING:
    from glmimaging.problems.base import Problem

RELAXATION = -0.5  # measured to minimise the sum of the squared errors of mean and std
SMALLEST_INFERRED_SIGMA = 1e-4  # of the data's range: where to start if the data shows no noise


class Posterior:
    """`target` is what to sample, and `units` links it to the user's numbers."""

    def __init__(
        self,
        problem: "Problem",
        data: np.ndarray,
        missing: np.ndarray | None = None,
        choices: dict[str, Any] | None = None,
    ) -> None:
        """`choices` are the settings that record what was found from the data."""
        self._choices = choices or {}
        self._problem, self._data_shape = problem, data.shape
        self._image_layout, self._data_layout = problem._layouts()
        self._shape = problem._result_shape(data.shape)
        self._grid = problem._grid(self._shape)
        self._margins = problem._margins(self._grid)
        self._planes = self._image_layout.leading_shape(self._shape)
        self._is_colour = problem._in_opponent_colours(data.shape)
        if not problem._declares_its_axes():
            colour.refuse_undeclared_colour(self._shape)
            colour.warn_of_possible_channels(self._shape)

        self._noise = noise_model(problem.noise)
        self._photons = None
        if isinstance(self._noise, PhotonNoise):
            self._photons = Photons(self._noise, self._data_layout, data.shape)
        self._y, self._observed = self._read(data, missing)
        self._is_saturated = self._find_saturated()
        problem._warn_of_contradictions(self._y, self._observed, self._grid)
        scale = problem.data_range or default_data_range(data.dtype)
        self._operator = operator = self._measurement()
        self._clipping = self._find_clipping()
        self._sigma, self._sigma_bounds, self._naive, start = self._first_estimates(scale)
        sigma, infers_sigma = float(np.median(self._sigma)), self._sigma_bounds is not None
        image_noise = sigma * problem._noise_gain(operator)
        warn_of_mix_up(
            data.dtype,
            start,
            min(image_noise, scale) if self._photons else image_noise,  # faint is not mixed up
            scale,
            range_was_given=problem.data_range is not None,
            given_sigma=None
            if isinstance(problem.sigma, str) or problem._sigma_was_omitted
            else sigma,
            axes=len(self._grid),
        )

        # Priors ignore the mean, so take it out and keep single precision for the detail.
        is_complex = self._image_layout.is_complex
        offset = 0.0 if is_complex else float(start.mean())
        offset = self._photons.offset if self._photons else offset
        self.units = Units(scale, offset, result_dtype(data), is_complex)
        system = self._system(operator)
        warn_of_narrow_mixtures(system.terms)
        start = extend((start - offset) / scale, self._margins)
        start = colour.to_opponent(start) if self._is_colour else start
        start = first_image(problem.prior, start, image_noise / scale)
        start = system.restriction.clip(start) if system.restriction else start
        if np.array_equal(start, system.terms[0].loc):  # as in denoising, where one copy will do
            start = system.terms[0].loc
        self._compact(data.dtype)
        self.target = Target(
            system,
            start,
            # A start that fits the data exactly would make the first sigma zero.
            start_spread=image_noise / scale if infers_sigma else 0.0,
            readout=self._readout(),
            unknowns=self._unknowns(system.terms),
            relaxation=RELAXATION,
            details=(details := self._details(sigma)),
            chosen_prior=details["prior"] if self._was_chosen("prior") else None,
        )

    def result(
        self, outcome: Outcome, device: str | None, contradictions: Sequence[str] = ()
    ) -> Samples:
        """`contradictions` are what the data showed against the model before any sampling."""
        for group in outcome.run.groups:
            group.moments = None  # they are summarised, and the result needs their room
        check, residual = check_model(self._statement(), outcome, contradictions)
        observation = self._y if self._observed.all() else np.where(self._observed, self._y, np.nan)
        samples = collect(
            outcome,
            self.units,
            device,
            observation=self._data_layout.from_planes(observation).reshape(self._data_shape),
            naive=self._image_layout.from_planes(self._naive).reshape(self._shape),
            residual=self._data_layout.from_planes(residual).reshape(self._data_shape),
        )
        samples.check = check
        if not self._problem._three_channels_are_colour:
            samples.settings["independent_channels"] = True
        if "sigma" in samples.hyperparameters:
            sigmas = float(self._sigma) / samples.hyperparameters["sigma"]
            samples.hyperparameters["sigma"] = sigmas
            samples.settings["sigma"] = float(sigmas.mean())
        return samples

    def _compact(self, dtype: np.dtype) -> None:
        """Keep the data in single precision while the chains run, if that loses nothing."""
        if np.can_cast(dtype, np.complex64):
            naive_is_data = np.array_equal(self._naive, self._y)
            self._y = self._y.astype(np.float32)
            self._naive = self._y if naive_is_data else self._naive

    def _was_chosen(self, name: str) -> bool:
        return name in self._choices.get("chosen", ())

    def _statement(self) -> Statement:
        problem = self._problem
        leading = self._data_layout.leading_shape(self._data_shape)
        return Statement(
            y=self._y,
            observed=self._observed,
            data_axes=min(len(self._grid), self._y.ndim - len(leading)),
            domain=problem._domain,
            may_sharpen=problem._may_sharpen(),
            operator=self._operator,
            noise=self._noise,
            sigma=self._sigma,
            sigma_bounds=self._sigma_bounds,
            units=self.units,
            image_layout=self._image_layout,
            image_axes=len(self._grid),
            is_turned=self._is_colour and self._noise_is_alike_in_every_colour_basis(),
            clipping=self._clipping,
            is_saturated=self._is_saturated,
            noise_was_chosen=self._was_chosen("noise"),
            prior_was_chosen=self._was_chosen("prior"),
            allows_for_kernel="sigma_allows_for_kernel" in self._choices,
            camera=camera_of(self._noise, self._choices),
        )

    def _read(self, data: np.ndarray, missing: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The data's planes with zero where nothing was observed, and where something was."""
        observed = self._problem._observed_in("y", data.shape)
        if missing is not None:
            observed = observed & ~self._data_layout.spread("y", missing, data.shape)
            if not observed.any():
                raise ValueError("y is NaN or masked wherever it should have been observed")
        self._has_gaps = missing is not None
        if self._photons and not self._photons.exposure.all():
            observed, self._has_gaps = observed & (self._photons.exposure > 0), True
        y = np.where(observed, self._data_layout.to_planes(data), 0).astype(np.float64, copy=False)
        validation.require_finite("y", self._data_layout.from_planes(y))
        return y, observed

    def _find_saturated(self) -> np.ndarray:
        saturation = self._problem.saturation
        if saturation is None:
            return np.asarray(False)
        if self._data_layout.is_complex:
            raise ValueError("saturation needs real data, but this problem's data is complex")
        is_saturated = self._observed & (self._y >= saturation)
        if (is_saturated == self._observed).all():
            raise ValueError(f"all of y is at or above saturation={saturation:g}; check its units")
        return is_saturated

    def _find_clipping(self) -> Clipping | None:
        """Warns if there is enough of it to matter whatever the residual will show."""
        y, observed = self._y, self._observed & ~self._is_saturated
        find = partial(find_clipping, y, counts=bool(camera_of(self._noise, self._choices)))
        if self._problem._domain not in ("image", "sinogram") or not find(observed):
            return None
        # Rows that see nothing may hold anything. Finding them costs more than the search above.
        clipping = find(observed & live_outputs(self._operator))
        if clipping is None or clipping.share < causes.MOST_CLIPPED:
            return clipping
        if not (self._noise.has_outliers and clipping.is_scattered(y)):
            errors.warn(advice.clipping_advice(clipping), errors.ModelWarning)
        return clipping

    def _first_estimates(
        self, scale: float
    ) -> tuple[np.ndarray, tuple[float, float] | None, np.ndarray, np.ndarray]:
        """Sigma, its bounds if it is to be inferred, the image without a prior, and a start."""
        if photons := self._photons:
            require_light_to_add(self._operator)
            axes = self._y.ndim - len(self._planes)
            smooth, sigma = photons.smoothed(self._y, self._observed, axes)
            naive, start = (
                photons.offset + self._naive_estimate(each * self._observed)
                for each in (photons.signal(self._y), smooth)
            )
            return sigma, None, naive, start
        sigma, bounds = self._noise_levels(scale, self._operator)
        naive = self._naive_estimate(self._y)
        start = without_outliers(naive, len(self._grid)) if self._noise.has_outliers else naive
        return sigma, bounds, naive, start

    def _naive_estimate(self, y: np.ndarray) -> np.ndarray:
        problem, operator = self._problem, self._operator
        if self._has_gaps and problem._domain in (
            "image",
            "sinogram",
        ):  # where neighbours are alike
            y = filled_from_nearest(y, self._observed, y.shape[len(self._planes) :])
        return problem.naive_estimate(operator, y, self._observed, self._grid)

    def _noise_levels(
        self, scale: float, operator: Operator
    ) -> tuple[np.ndarray, tuple[float, float] | None]:
        """Sigma as given, or else an estimate and the bounds that the data sets."""
        problem = self._problem
        if not isinstance(problem.sigma, str):
            given = np.asarray(problem.sigma)
            return self._data_layout.spread("sigma", given, self._data_shape), None
        # Where the operator itself masks the data, the zeros that it leaves show no noise.
        observed = self._observed & (live_outputs(operator) | (self._y != 0))
        observed &= ~self._is_saturated
        estimate, least, most, is_white = problem._noise_estimate(self._y, observed, self._grid)
        smallest = SMALLEST_INFERRED_SIGMA * scale
        if self._noise.has_outliers or most < smallest:
            least, most = 0.0, math.inf
        elif not is_white:
            errors.warn(
                "sigma='auto' assumes white noise of one level, but y shows levels up to "
                f"{most:.3g} and well below, as after resampling or compression, or when noise "
                "grows with brightness. The uncertainty may be too small: give sigma, or a map.",
                errors.ModelWarning,
            )
        return np.asarray(np.clip(estimate, max(least, smallest), most)), (least, most)

    def _measurement(self, mixing: np.ndarray | None = None) -> Operator:
        operator = self._problem._measurement(self._shape, mixing)
        if math.prod(operator.out_shape) != self._y.size:
            raise ValueError(
                f"y has shape {self._data_shape}, but an image of shape {self._shape} gives data "
                f"of shape {operator.out_shape}; check image_shape and forward_operator"
            )
        return reshaped(operator, operator.in_shape, self._y.shape)

    def _system(self, operator: Operator) -> System:
        """The likelihood, then the prior's terms."""
        problem, (scale, offset, *_) = self._problem, self.units
        counts, is_saturated = None, self._is_saturated
        if self._photons:
            counts = self._photons.counts(self._y, self._observed, problem.saturation, scale)
            y, is_saturated = self._photons.signal(self._y), np.asarray(False)
        else:
            y = self._y if problem.saturation is None else self._y.clip(max=problem.saturation)
            y = y - operator(np.full(operator.in_shape, offset))
        y *= self._observed
        y /= scale
        arguments = problem.prior, operator.in_shape, len(self._planes)
        if not self._is_colour:
            prior = prior_terms(*arguments)
        else:
            prior = colour_terms(*arguments) or colour.in_opponent_channels(prior_terms(*arguments))
            # Turning the data instead of the image keeps the channels apart, which is much quicker.
            if self._noise_is_alike_in_every_colour_basis():
                y = colour.to_opponent(y)
            else:
                operator = self._measurement(colour.OPPONENT_TO_RGB)
        sigma = self._sigma
        if isinstance(self._noise, CorrelatedNoise):
            require_whole(self._observed, sigma)
            is_turned = self._is_colour and self._noise_is_alike_in_every_colour_basis()
            whitening = Whitening(self._noise, self._data_layout, self._data_shape, is_turned)
            operator, y = whitening.after(operator), whitening.transform(y)
            sigma = sigma * whitening.spread
        factor = saturating_factor(self._noise, sigma / scale, y, is_saturated)
        restriction = restriction_of(
            problem.bounds, counts, self.units, sky_of(problem.prior, operator)
        )
        terms = [Term(operator, factor, weights=self._observed), *prior]
        return require_proper(System(terms, restriction, avoids_solves(problem.prior)))

    def _noise_is_alike_in_every_colour_basis(self) -> bool:
        weights = self._observed / self._sigma
        is_shared = np.ndim(weights) < self._y.ndim or bool((weights == weights[:1]).all())
        is_gaussian = isinstance(self._noise, GaussianNoise | CorrelatedNoise)
        is_gaussian &= not self._is_saturated.any()
        return is_shared and is_gaussian and self._problem._treats_channels_alike

    def _unknowns(self, terms: tuple[FrozenTerm, ...]) -> tuple[UnknownGain, ...]:
        strength = (strength_gain(terms),) if self._problem.prior.strength == "auto" else ()
        if self._sigma_bounds is None:
            return strength
        return noise_gain(terms[0], float(self._sigma), *self._sigma_bounds), *strength

    def _readout(self) -> Operator | None:
        mixing = colour.OPPONENT_TO_RGB if self._is_colour else None
        readout = Readout(self._image_layout, self._shape, self._grid, self._margins, mixing)
        if self._problem._gives_pixel_means:
            return PixelMeans(readout)
        is_needed = self._problem.channel_axis is not None or readout.in_shape != readout.out_shape
        return readout if is_needed else None

    def _details(self, sigma: float) -> dict[str, Any]:
        problem = self._problem
        return {
            "problem": type(problem).__name__,
            **problem._details(),
            "domain": problem._domain,
            "sigma": sigma,
            "noise": self._noise.name,
            **{f"noise_{key}": value for key, value in self._noise.parameters().items()},
            **({"bounds": list(problem.bounds)} if problem.bounds else {}),
            **({} if problem.saturation is None else {"saturation": problem.saturation}),
            "data_range": self.units.scale,
            "channel_axis": problem.channel_axis,
            "spacing": problem._voxel_size(),
            "prior": described(problem.prior),
        }
