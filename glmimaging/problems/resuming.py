"""The plan under which a checkpoint's run goes on."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from glmimaging._base import errors
from glmimaging._base.validation import is_auto
from glmimaging.chains.checkpoint import StoredRun, stored_run
from glmimaging.chains.settings import Settings
from glmimaging.choose import likelihood_under
from glmimaging.choose.span import span_of
from glmimaging.image import Image
from glmimaging.noise import GaussianNoise
from glmimaging.observation import Axes
from glmimaging.observation.colour import OPPONENT_TO_RGB
from glmimaging.observation.span import range_of_type
from glmimaging.operators.per_channel import mix_channels
from glmimaging.plan import Choice, Plan
from glmimaging.priors import GMMGradientPrior, default_prior
from glmimaging.priors.kinds import prior_from
from glmimaging.problems.planning import Planned, gibbs_posterior, planned
from glmimaging.stored_plan import Foreign, plan_from

if TYPE_CHECKING:
    from glmimaging.problems.base import Problem

LEAST_LIKENESS = 0.5  # the correlation of stored chains with the data, for them to be its own
_CHOSEN = "axes", "channel_axis", "spacing", "noise", "sigma", "saturation", "data_range", "prior"
_RECORDED = "the checkpoint's run began with it"


def planned_to_resume(
    problem: "Problem", y: Any, settings: Settings, backend: str, earlier: Plan | None
) -> tuple[Planned, np.ndarray | None]:
    """With the states from which the chains start, if the stored run itself cannot go on.

    A checkpoint that belongs to another run gets no plan of its own, so resuming it refuses it.
    """

    def under(choices: dict[str, Choice]) -> Planned:
        return planned(problem, y, settings, backend, Plan(choices | dict(earlier or {})))

    if (stored := stored_run(settings.checkpoint)) is None:
        return planned(problem, y, settings, backend, earlier), None
    if stored.plan is not None:
        return under(_open_choices(stored, problem, problem.result_shape(y))), None

    # Versions 1 and 2 hold no plan, but their fingerprint tells which one they had.
    first = under({"prior": Choice(default_prior(), "file", _RECORDED)})
    for choices in _former_choices(stored, problem, first):
        with suppress(ValueError):  # as when a recorded prior does not suit these axes
            if _is_of(stored, run := under(choices)):
                return run, None
    run = under({})
    if gibbs_posterior(run) is None:  # the network has no chains, so the stored ones keep a prior
        run = first
        with suppress(ValueError):
            recorded = under({"prior": _recorded_prior(stored)})
            run = recorded if gibbs_posterior(recorded) else first
    return run, _start_from(stored, run, settings)


def _open_choices(
    stored: StoredRun, problem: "Problem", shape: tuple[int, ...]
) -> dict[str, Choice]:
    """Those that the stored run made for itself. Another machine might not find them again."""
    with suppress(KeyError, TypeError, ValueError):  # resuming says what is wrong with the file
        plan = plan_from(stored.plan or "", stored.read)
        if plan.shape == shape:
            made = {
                name: choice
                for name, choice in plan.items()
                if choice.source == "found" or (name in _CHOSEN and choice.source != "stated")
            }
            # A level that was found is of no use without its kind, nor a kind without its level.
            for name in ("noise", "sigma"):
                value = getattr(problem, name)
                if not (value is None or (name == "noise" and is_auto(value))):
                    made.setdefault(name, plan[name])
            return {n: c for n, c in made.items() if not isinstance(c.value, Foreign)}
    return {"prior": Choice(default_prior(), "file")}  # so that chains meet it, and refuse


def _recorded_prior(stored: StoredRun) -> Choice:
    with suppress(TypeError, ValueError):
        return Choice(prior_from(stored.header["chosen_prior"]), "found", _RECORDED)
    return Choice(GMMGradientPrior(), "file", _RECORDED)


def _former_choices(
    stored: StoredRun, problem: "Problem", first: Planned
) -> Iterator[dict[str, Choice]]:
    """What releases 0.1 and 0.2 may have made of the arguments that are left open."""
    observation = first.observation
    known = {"prior": _recorded_prior(stored), "saturation": Choice(None, "default")}
    if "sigma" in stored.header["identity"]["inferred parameters"]:
        known["noise"] = Choice(GaussianNoise(), "default", _RECORDED)
        known["sigma"] = Choice("auto", "default", _RECORDED)

    ranges = [
        first.plan.data_range,
        observation.file_range or range_of_type(observation.dtype),
        span_of(likelihood_under(first.plan, observation)),
    ]
    # Their problems took every axis but `channel_axis` for space.
    shape = observation.data_shape
    plain = problem._axes(Axes(Image(np.broadcast_to(0, shape)).axes), shape)
    names = "axes", "channel_axis", "spacing"
    as_space = {n: Choice(v, "default", _RECORDED) for n, v in zip(names, plain, strict=True)}
    for of_axes, data_range in itertools.product([{}, as_space], dict.fromkeys(ranges)):
        yield known | of_axes | {"data_range": Choice(data_range, "default", _RECORDED)}


def _is_of(stored: StoredRun, run: Planned) -> bool:
    posterior = gibbs_posterior(run)
    return posterior is not None and stored.is_of(posterior.target.system)


def _start_from(stored: StoredRun, run: Planned, settings: Settings) -> np.ndarray | None:
    """The stored chains in the units of the new plan, if they are those of this data.

    The units and the basis of colours that they had are not recorded, so they are fitted.
    """
    was_open = any(choice.source in ("found", "file") for choice in run.plan.values())
    if not (was_open and stored.agrees_with(settings) and (posterior := gibbs_posterior(run))):
        return None
    target, chains = posterior.target, stored.chains()
    if chains.shape[1:] != target.shape or stored.is_of(target.system):
        return None
    bases = [chains]
    if run.observation.is_rgb:
        bases += [mix_channels(each, chains) for each in (OPPONENT_TO_RGB, OPPONENT_TO_RGB.T)]
    start = np.ravel(target.start)
    likeness = [np.corrcoef(each.mean(axis=0).ravel(), start)[0, 1] for each in bases]
    if not (np.max(likeness) > LEAST_LIKENESS or stored.has_data_of(target.system)):
        return None
    chains = bases[int(np.argmax(likeness))]
    chains = np.polyval(np.polyfit(chains.mean(axis=0).ravel(), start, 1), chains)
    kept = stored.set_aside()
    errors.warn(
        f"The checkpoint {stored.path.name} was written by an earlier glmimaging, which chose "
        "otherwise what this call leaves open. The run goes on from its chains under the new "
        f"choices, and draws anew. The old file is kept as {kept.name}.",
        UserWarning,
    )
    return target.system.restriction.clip(chains) if target.system.restriction else chains
