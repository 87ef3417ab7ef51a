"""A posterior as terms for the chains to sample, and their outcome as a result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glmimaging._base import errors, voice
from glmimaging._base.arrays import to_numpy
from glmimaging.chains.choice import image_sampler
from glmimaging.chains.driver import Outcome, run_chains
from glmimaging.chains.settings import Settings
from glmimaging.check.run import check_model
from glmimaging.check.statement import Statement, clipping_warning, unmodelled_clipping
from glmimaging.check.units import warn_of_mix_up
from glmimaging.noise import Likelihood
from glmimaging.observation import colour
from glmimaging.observation.layout import Readout, extend
from glmimaging.operators import Operator
from glmimaging.operators.padding import frame_slices
from glmimaging.operators.per_channel import mix_channels
from glmimaging.plan import Plan
from glmimaging.posterior.pixel_means import PixelMeans
from glmimaging.posterior.restriction import checked_sky, restriction_of
from glmimaging.posterior.unknowns import noise_gain, strength_gain
from glmimaging.priors.adapted import avoids_solves
from glmimaging.priors.base import colour_terms, first_image, prior_terms
from glmimaging.results.collect import collect
from glmimaging.results.draws import Units
from glmimaging.results.result import Samples, add_to_record
from glmimaging.samplers.gains import UnknownGain
from glmimaging.samplers.mixing import warn_of_narrow_mixtures
from glmimaging.samplers.selection import make_backend
from glmimaging.samplers.target import Target
from glmimaging.stored_plan import entries_of
from glmimaging.system.system import System

RELAXATION = -0.5  # measured to minimise the sum of the squared errors of mean and std


class GibbsPosterior:
    """`target` is what to sample, and `units` links it to the user's numbers."""

    def __init__(self, likelihood: Likelihood, plan: Plan) -> None:
        self._likelihood, self._plan = likelihood, plan
        self._observation = observation = likelihood.observation
        self._is_colour = plan.value("opponent_colours", False)
        # Turning the data instead of the image keeps the channels apart, which is much quicker.
        self._is_turned = (
            self._is_colour
            and observation.treats_channels_alike
            and likelihood.is_alike_in_colours()
        )
        scale, self._sigma_bounds = plan.data_range, None
        if likelihood.is_inferred:
            estimate, least, most, _ = likelihood.inferred_level(scale)
            self._sigma, self._sigma_bounds = np.asarray(estimate), (least, most)
        else:
            self._sigma = likelihood.level
        self._typical_sigma = float(np.median(self._sigma))
        self._image_noise = self._typical_sigma * observation.noise_gain

        # Priors ignore the mean, so take it out and keep single precision for the detail.
        start, is_complex = likelihood.steady(), observation.image_layout.is_complex
        if (offset := plan.noise.floor) is None:
            offset = 0.0 if is_complex else float(start.mean())
        self.units = Units(scale, offset, observation.result_dtype, is_complex)

        system = self._system()
        start = extend((start - offset) / scale, observation.margins)
        start = colour.to_opponent(start) if self._is_colour else start
        start = first_image(plan.prior, start, self._image_noise / scale)
        start = system.restriction.clip(start) if system.restriction else start
        if np.array_equal(start, system.terms[0].loc):  # as in denoising, where one copy will do
            start = system.terms[0].loc
        self.target = Target(
            system,
            start,
            # A start that fits the data exactly would make the first sigma zero.
            start_spread=self._image_noise / scale if likelihood.is_inferred else 0.0,
            readout=self._readout(),
            unknowns=self._unknowns(system),
            relaxation=RELAXATION,
        )

    def sample(
        self,
        settings: Settings,
        device: str | None,
        contradictions: Sequence[str] = (),
        start: np.ndarray | None = None,
    ) -> Samples:
        """`start` may hold a state for each chain, in the sampler's own units."""
        clipping = unmodelled_clipping(self._likelihood)
        doubts = [*filter(None, [clipping_warning(self._likelihood, clipping), self._not_white()])]
        for doubt in doubts:
            errors.warn(doubt, errors.ModelWarning)
        self._warn_of_units()
        warn_of_narrow_mixtures(self.target.system.terms)

        target = self.target if start is None else replace(self.target, start=start)
        if settings.checkpoint:
            settings = replace(settings, plan_entries=entries_of(self._plan))
        precision = np.dtype(self.units.dtype).type
        engine = make_backend(self._plan.backend, target.system, device, precision)
        outcome = run_chains(image_sampler(target, engine, settings), settings)
        for group in outcome.run.groups:
            group.moments = None  # they are summarised, and the result needs their room

        stated = Statement(
            self._likelihood,
            self._plan,
            self._sigma,
            self._sigma_bounds,
            self.units,
            self._is_turned,
            clipping,
        )
        check, residual = check_model(stated, outcome, [*contradictions, *doubts])
        result = collect(outcome, self.units, device)
        result.check, result.settings["sigma"] = check, self._typical_sigma
        if "sigma" in result.hyperparameters:  # so far they are gains on the likelihood
            result.hyperparameters["sigma"] = self._typical_sigma / result.hyperparameters["sigma"]
            result.settings["sigma"] = float(result.hyperparameters["sigma"].mean())
        add_to_record(
            result,
            residual=self._observation.as_data(residual),
            predicted=self._predicted(stated, outcome),
        )
        return result

    def _system(self) -> System:
        """The likelihood, then the prior's terms."""
        likelihood, prior, (scale, offset, *_) = self._likelihood, self._plan.prior, self.units
        operator, counts = self._observation.operator, likelihood.counts(scale)
        sky = checked_sky(prior, operator)
        arguments = prior, operator.in_shape, len(self._observation.planes)
        if not self._is_colour:
            terms = prior_terms(*arguments)
        else:
            terms = colour_terms(*arguments) or colour.in_opponent_channels(prior_terms(*arguments))
            if not self._is_turned:
                operator = self._observation.after_mixing(colour.OPPONENT_TO_RGB)
        of_data = likelihood.term(operator, self._sigma, scale, offset, self._is_turned)
        restriction = restriction_of(self._plan.bounds, counts, self.units, sky)
        system = System([of_data, *terms], restriction, avoids_solves(prior))
        if len(system.null_space):
            raise ValueError(
                "the posterior is improper: neither the data nor the prior says anything about the "
                "image's mean; a mask must include the DC (zero-frequency) coefficient, a kernel "
                "must not sum to zero, and every channel must be observed"
            )
        return system

    def _unknowns(self, system: System) -> tuple[UnknownGain, ...]:
        strength = (strength_gain(system.terms),) if self._plan.prior.strength == "auto" else ()
        if self._sigma_bounds is None:
            return strength
        return noise_gain(system.terms[0], self._typical_sigma, *self._sigma_bounds), *strength

    def _readout(self) -> Operator | None:
        seen, mixing = self._observation, colour.OPPONENT_TO_RGB if self._is_colour else None
        readout = Readout(seen.image_layout, seen.shape, seen.grid, seen.margins, mixing)
        if seen.gives_pixel_means:
            return PixelMeans(readout)
        is_needed = seen.axes.channel_axis is not None or readout.in_shape != readout.out_shape
        return readout if is_needed else None

    def _not_white(self) -> str | None:
        likelihood, scale = self._likelihood, self.units.scale
        if not likelihood.is_inferred or (level := likelihood.inferred_level(scale)).is_white:
            return None
        return (
            f"{voice.option('sigma', 'auto')} assumes white noise of one level, but "
            f"{voice.the_data()} shows levels up to {level.most:.3g} and well below, as after "
            "resampling or compression, or when noise grows with brightness. The uncertainty "
            f"may be too small: give {voice.option('sigma')}, or a map."
        )

    def _warn_of_units(self) -> None:
        likelihood, plan, scale = self._likelihood, self._plan, self.units.scale
        is_stated = plan["sigma"].source == "stated" and not likelihood.is_inferred
        # Faint counts are not mixed up, nor is a range that was found from noise alone.
        is_trusted = likelihood.camera or "data_range" in plan.found
        warn_of_mix_up(
            self._observation.dtype,
            self._observation.naive,
            0.0 if is_trusted else self._image_noise,
            scale,
            range_was_given=True,
            given_sigma=self._typical_sigma if is_stated else None,
            axes=len(self._observation.grid),
        )

    def _predicted(self, stated: Statement, outcome: Outcome) -> np.ndarray | None:
        """The clean data of the mean, if that takes margins which the result lacks.

        There the chains' last states stand in for the mean.
        """
        seen, (scale, offset, *_) = self._observation, self.units
        if not any(map(sum, seen.margins)):
            return None
        groups = outcome.run.groups
        scene = sum(to_numpy(g.state.x).sum(axis=0, keepdims=True) for g in groups)
        scene = np.asarray(scene, np.float64) / outcome.settings.chains
        scene = (mix_channels(colour.OPPONENT_TO_RGB, scene) if self._is_colour else scene)[0]
        mean = stated.as_planes(outcome.summary.mean).reshape(seen.planes + seen.grid)
        scene[..., *frame_slices(seen.grid, seen.margins)] = mean
        return np.asarray(seen.operator(offset + scale * scene), self.units.dtype)
