"""From a problem and its data to a plan: rule out mistakes, settle the axes, choose the rest."""

import inspect
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glmimaging._base import errors, validation, voice
from glmimaging._base.attributes import is_ours
from glmimaging._base.validation import is_auto
from glmimaging.chains.memory import require_memory
from glmimaging.chains.settings import Settings, checked_settings
from glmimaging.check.mistakes import Mistake
from glmimaging.check.mistakes.level import mistake_in_sigma
from glmimaging.choose import choose, likelihood_under
from glmimaging.choose.axes import unlabelled_axes
from glmimaging.choose.network import surely_denoises
from glmimaging.image import Image
from glmimaging.noise import noise_model
from glmimaging.observation import Observation
from glmimaging.observation.blanks import without_blanks
from glmimaging.observation.colour import warn_of_possible_channels
from glmimaging.observation.layout import PlaneLayout
from glmimaging.observation.pictures import is_made_of_pictures
from glmimaging.plan import Choice, Plan, is_same
from glmimaging.posterior.gibbs import GibbsPosterior
from glmimaging.priors import NetworkPrior
from glmimaging.problems import observing
from glmimaging.samplers.selection import BACKENDS
from glmimaging.samplers.target import Target

if TYPE_CHECKING:
    from glmimaging.problems.base import Problem

_OF_THE_MODEL = "noise", "sigma", "saturation", "bounds", "data_range", "prior", "insist"
_OF_THE_RUN = "n_samples", "chains", "burn_in", "seed", "keep_samples", "moments"
# These follow from other choices, so an earlier plan's must not outlive those.
_OF_KERNELS = "allows_for_kernel", "kernel_errors", "kernel_misfit", "kernel_sought"
_DERIVED = "blanks", "noise_rule", "opponent_colours", *_OF_KERNELS


class Planned(NamedTuple):
    problem: "Problem"  # with whatever was left out of its measurement filled in
    observation: Observation
    plan: Plan
    contradictions: list[str]  # the mistakes that the user insists on


def planned(
    problem: "Problem", y: Any, settings: Settings, backend: str, earlier: Plan | None
) -> Planned:
    validation.one_of("backend", backend, BACKENDS)
    if not isinstance(earlier := Plan() if earlier is None else earlier, Plan):
        raise ValueError(f"plan must be a plan, such as a result's, got {earlier!r:.80}")
    earlier = _without_what_is_asked_for(problem, earlier)
    data, missing = observing.read(problem, y)
    file_range = y.data_range if isinstance(y, Image) else None
    axes = observing.stated_axes(problem, y if isinstance(y, Image) else data)
    observing.refuse_colour_as_volume(problem, axes, data.shape)
    shape = problem._result_shape(axes, data.shape)
    observing.refuse_colour_as_volume(problem, axes, shape)
    require_memory(shape, checked_settings(1, keep_samples=False))

    observe = partial(observing.observe, data=data, missing=missing, file_range=file_range)
    problem, found = problem._completed(partial(observe, axes=axes), earlier)
    problem, observation, mended, mistakes = _mended(
        problem, partial(observe, axes=axes), data, earlier
    )
    if mistakes and not problem.insist:
        raise mistakes[0]
    contradictions = [f"{mistake.finding} {mistake.remedy}" for mistake in mistakes]
    for text in contradictions:
        errors.warn(text, errors.ModelWarning)

    of_axes = _choose_axes(problem, y, observation, earlier)
    letters, channel_axis = of_axes["axes"].value, of_axes["channel_axis"].value
    if (letters, channel_axis) != axes[:2]:
        chosen = axes.separating(PlaneLayout(channel_axis).channel_axes)._replace(letters=letters)
        observation = observe(problem, axes=chosen)
    observation, of_pictures = _as_pictures(problem, y, observation, earlier)
    stated = Plan(
        **of_pictures,
        problem=Choice(type(problem).__name__),
        shape=Choice(observation.shape, "default", "it follows from that of the data"),
        **_own_arguments(problem) | found | mended,
        **of_axes,
        **_pixel_size(y, observation),
        **_facts(y),
        **{name: _stated(problem, name) for name in _OF_THE_MODEL},
    )
    plan = choose(observation, stated, earlier).adding(**_of_the_run(settings, backend))
    if not isinstance(plan.prior, NetworkPrior):
        require_memory(shape, settings)
    return Planned(problem, observation, _after(earlier, plan), contradictions)


def gibbs_posterior(run: Planned) -> GibbsPosterior | None:
    """None if its prior takes the place of the chains."""
    if isinstance(run.plan.prior, NetworkPrior):
        return None
    return GibbsPosterior(likelihood_under(run.plan, run.observation), run.plan)


def target_of(problem: "Problem", y: Any) -> Target:
    """What the chains would sample, for those who measure the engine itself."""
    run = planned(*problem._for_data(y), checked_settings(1, keep_samples=False), "auto", None)
    return GibbsPosterior(likelihood_under(run.plan, run.observation), run.plan).target


def observation_of(problem: "Problem", y: Any, plan: Plan) -> Observation:
    settings = checked_settings(1, keep_samples=False)
    return planned(*problem._for_data(y), settings, "auto", plan).observation


def _without_what_is_asked_for(problem: "Problem", earlier: Plan) -> Plan:
    """What an earlier plan merely assumed is no answer to "auto", which asks for it to be found."""
    assumed = {"noise": ["default"], "prior": ["default"], "data_range": ["default", "file"]}
    asked = {name: sources for name, sources in assumed.items() if is_auto(getattr(problem, name))}
    return Plan({n: c for n, c in earlier.items() if c.source not in asked.get(n, ())})


def _mended(
    problem: "Problem", observe: Callable[["Problem"], Observation], data: np.ndarray, earlier: Plan
) -> tuple["Problem", Observation, dict[str, Choice], list[Mistake]]:
    """Fill in what the measurement leaves out. It comes with the mistakes that then remain."""
    left_out = {name for name, value in problem._arguments().items() if value is None}
    left_out = left_out if is_ours(type(problem)) else set()
    mended = {name: earlier[name] for name in earlier.found if name in left_out}
    while True:
        if mended:
            problem = problem._with(**{name: choice.value for name, choice in mended.items()})
        mistakes = list(problem._mistakes(observation := observe(problem), data))
        if isinstance(problem.sigma, float | np.ndarray):
            mistakes += mistake_in_sigma(observation, float(np.median(problem.sigma)))
        mend = next((m for m in mistakes if m.mend and {*m.mend} <= left_out - {*mended}), None)
        if mend is None:
            return problem, observation, mended, mistakes
        mended |= {n: Choice(v, "found", mend.finding) for n, v in (mend.mend or {}).items()}


def _choose_axes(
    problem: "Problem", y: Any, observation: Observation, earlier: Plan
) -> dict[str, Choice]:
    """The choices "axes", "channel_axis" and "spacing"."""
    letters, channel_axis, spacing = axes = observation.axes
    is_labelled = isinstance(y, Image) and y.axes != Image(np.broadcast_to(0, y.shape)).axes
    is_stated = problem.channel_axis is not None
    source: Any = "stated" if is_stated else "file" if is_labelled else "default"
    is_square = spacing and len(spacing) == 2 and math.isclose(*spacing, rel_tol=0.01)
    choices = {
        "axes": Choice(letters, source),
        "channel_axis": Choice(channel_axis, "default" if channel_axis is None else source),
        "spacing": Choice(spacing, "file")
        if spacing and not is_square
        else Choice(None, "default"),
    }
    if of_prior := getattr(problem.prior, "spacing", None):
        return choices | {"spacing": Choice(tuple(of_prior), "stated")}
    if "spacing" in earlier and earlier["spacing"].source == "stated":
        return choices | {"spacing": earlier["spacing"]}
    if len(observation.grid) < 3 or "Q" not in letters:
        return choices
    if {*choices} <= {*earlier} and len(earlier.axes) == len(letters):
        return {name: earlier[name] for name in choices}
    choices |= unlabelled_axes(observation, axes, may_separate=not problem._links_planes())
    if choices["channel_axis"].value is None and not choices["spacing"].value:
        warn_of_possible_channels(observation.shape)
    return choices


def _as_pictures(
    problem: "Problem", y: Any, observation: Observation, earlier: Plan
) -> tuple[Observation, dict[str, Choice]]:
    """With what the file says of a noisy picture, and without the values that are no data."""
    choices = {"bayer": earlier["bayer"]} if earlier.value("bayer") else {}
    if isinstance(y, Image) and y.bayer and observation.is_direct:
        choices["bayer"] = Choice(y.bayer, "file", "each colour's sites are restored by themselves")
    if choices and observation.is_rgb:
        raise ValueError(f"a colour mosaic has one channel, but {voice.the_data()} has three")
    is_magnitude = isinstance(y, Image) and y.is_magnitude and observation.values.min() >= 0
    observation = replace(
        observation,
        is_mosaic=bool(choices),
        is_magnitude=bool(is_magnitude),
        device=observing.device_of_data(y),
    )
    # A model that is stated in full is sampled as it stands.
    leaves_noise = problem.sigma is None and (problem.noise is None or is_auto(problem.noise))
    is_open = leaves_noise or is_auto(problem.prior) or isinstance(problem.prior, NetworkPrior)
    if is_open and is_made_of_pictures(observation):
        model = Plan({name: _stated(problem, name) for name in _OF_THE_MODEL})
        model = model.adding(**_own_arguments(problem))
        fills_frames = surely_denoises(observation, model)
        whole, observation = (
            observation,
            without_blanks(observation, earlier.value("padding", True), fills_frames),
        )
        if count := int(np.count_nonzero(whole.mask) - np.count_nonzero(observation.mask)):
            reason = "so many values are markers or padding, and count as unobserved"
            choices["blanks"] = Choice(count, "found", reason)
    return observation, choices


def _pixel_size(y: Any, observation: Observation) -> dict[str, Choice]:
    """Of the result, where the file gives that of data which is like an image."""
    if not (sizes := observation.axes.spacing) or not isinstance(y, Image) or not y.spacing:
        return {}
    counts = observation.layout.one_channel(observation.data_shape)
    sizes = tuple(s * n / m for s, n, m in zip(sizes, counts, observation.grid, strict=False))
    return {"pixel_size": Choice(sizes, "file"), "pixel_unit": Choice(y.spacing_unit, "file")}


def _facts(y: Any) -> dict[str, Choice]:
    """What else the file says that a table of regions quotes."""
    names = ("frame_seconds", "channel_names", "unit") if isinstance(y, Image) else ()
    return {name: Choice(getattr(y, name), "file") for name in names if getattr(y, name)}


def _own_arguments(problem: "Problem") -> dict[str, Choice]:
    ours = next(kind for kind in type(problem).__mro__ if is_ours(kind))
    parameters = inspect.signature(ours.__init__).parameters  # type: ignore[misc]
    return {
        "image_" * (name == "shape") + name: _choice(value, parameters[name].default)
        for name, value in problem._arguments().items()
    }


def _stated(problem: "Problem", name: str) -> Choice:
    value = getattr(problem, name)
    if name == "noise" and not (value is None or is_auto(value)):
        value = noise_model(value)
    return _choice(value, False if name == "insist" else None)


def _of_the_run(settings: Settings, backend: str) -> dict[str, Choice]:
    usual = checked_settings(256, moments="rao-blackwell")
    choices = {name: _choice(getattr(settings, name), getattr(usual, name)) for name in _OF_THE_RUN}
    return choices | {"backend": _choice(backend, "auto")}


def _choice(value: Any, default: Any) -> Choice:
    is_default = type(value) is type(default) and value == default
    return Choice(value, "default" if is_default else "stated")


def _after(earlier: Plan, plan: Plan) -> Plan:
    """With the earlier plan's other choices, and its reasons for values that are still the same."""
    return plan.adding(
        **{
            name: choice
            for name, choice in earlier.items()
            if name not in _DERIVED
            and (name not in plan or is_same(choice.value, plan[name].value))
        }
    )
