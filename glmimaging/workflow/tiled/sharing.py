"""What of a sample's plan holds for every tile."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base import errors, voice
from glmimaging._base.arrays import to_numpy
from glmimaging._base.validation import is_auto
from glmimaging.image import SPACE
from glmimaging.plan import Choice, Plan
from glmimaging.priors import AdaptedPrior
from glmimaging.priors.base import replaced
from glmimaging.tiles.tiling import Tiling
from glmimaging.workflow.model import stated_prior
from glmimaging.workflow.options import Options
from glmimaging.workflow.tiled.whole import Sampled, without

NOISE = ("noise", "sigma")
_OF_ITS_PLACE = ("mask", "blanks", "keep_samples", "shape")
_OF_ITS_SLICES = ("beam_drift", "gains", "gain_errors", "dead_detectors", "odd_detectors")


class Shared(NamedTuple):
    plan: Plan
    options: Options  # it names no file, so a worker needs none
    hyperparameters: dict[str, np.ndarray]


def shared_by(tiling: Tiling, sampled: Sampled) -> Shared:
    plan, options, run = sampled.run.plan, sampled.options, sampled.run
    if isinstance(options.prior, Path):
        options = replace(options, prior=stated_prior(options), strength=None)
    hyperparameters = {}
    if is_auto(plan.sigma) or is_auto(plan.prior.strength):
        # A tile that inferred these for itself would differ from its neighbours.
        with errors.unspoken():
            of_sample = replace(run, sampling=run.sampling | {"keep_samples": False}).sample()
        hyperparameters = {name: to_numpy(v) for name, v in of_sample.hyperparameters.items()}
        plan, options = _with_inferred(plan, options, hyperparameters)
    if plan.saturation is not None:
        options = replace(options, saturation=plan.saturation)
    if _is_bounded_within(tiling, plan):
        reason = "a tile's scene goes on beyond its edges"
        if plan["boundary"].source == "stated":
            errors.warn(
                f"{voice.option('boundary', plan.boundary)} is taken for unknown, since {reason}. "
                f"To keep it, pass {voice.option('tile', 'none')}.",
                UserWarning,
            )
        plan = plan.adding(boundary=Choice("unknown", "found", reason))
        options = replace(options, boundary="unknown")

    own: list[str] = []
    of_noise = plan.noise.parameters()
    if np.ndim(plan.sigma) or plan.noise.needs_network:
        own += NOISE
    elif any(np.ndim(of_noise.get(name, 0)) for name in ("background", "exposure")):
        own += NOISE  # of which only those maps differ
        options = replace(options, **{n: of_noise[n] for n in ("gain", "offset", "read_std")})
    own += ["prior"] * (isinstance(plan.prior, AdaptedPrior) and "prior" in plan.found)
    frames = [name for name in ("flats", "darks") if np.ndim(plan.value(name))]
    choices = dict(without(plan, *own, *frames, *_OF_ITS_PLACE, *_OF_ITS_SLICES))
    if own:
        reason = "they vary from place to place, so each tile has its own"
        choices["of_each_tile"] = Choice(tuple(own), "found", reason)
    if not sampled.is_padded and max(_counts_in_space(tiling, plan)[-2:]) > 1:
        reason = "the whole has none, so what is flat at a tile's edge is data"
        choices["padding"] = Choice(False, "found", reason)
    choices["whole_shape"] = Choice(tiling.shape, "default", "it follows from that of the data")
    # A mistake was refused in the sample, and what looks like one in a tile only fails its check.
    elsewhere: dict[str, Any] = dict.fromkeys(("checkpoint", "scheduler", "out", "ground_truth"))
    options = replace(options, insist=True, measure=None, **elsewhere)
    return Shared(Plan(choices), options, hyperparameters)


def _with_inferred(
    plan: Plan, options: Options, draws: dict[str, np.ndarray]
) -> tuple[Plan, Options]:
    reason = "the chains inferred it in a sample of the image"
    if "sigma" in draws:
        options = replace(options, sigma=float(draws["sigma"].mean()))
        plan = plan.adding(sigma=Choice(options.sigma, "found", reason))
    if "strength" in draws:
        prior = replaced(plan.prior, strength=float(draws["strength"].mean()))
        options = replace(options, prior=prior, strength=None)
        plan = plan.adding(prior=Choice(prior, "found", reason))
    return plan, options


def _is_bounded_within(tiling: Tiling, plan: Plan) -> bool:
    """Whether a rule for what lies beyond the frame would be applied at a cut."""
    has_rule = plan.value("boundary", "unknown") != "unknown"
    return has_rule and max(_counts_in_space(tiling, plan)) > 1


def _counts_in_space(tiling: Tiling, plan: Plan) -> list[int]:
    return [n for letter, n in zip(plan.axes, tiling.counts, strict=True) if letter in SPACE]
