"""The checks that a finished run must pass."""

import math
from typing import NamedTuple

import numpy as np

from glmimaging import diagnostics
from glmimaging._base import voice
from glmimaging.chains.group import ACCEPTED, ENERGY, SOLVED
from glmimaging.chains.moments import Summary
from glmimaging.chains.run import Run
from glmimaging.chains.settings import Settings
from glmimaging.diagnostics.scale_reduction import MIN_DRAWS
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.samplers.sampler import Sampler
from glmimaging.system.backend import Backend

PIXEL_RHAT_LIMIT = 1.1
SHARE_ALLOWED_OVER_LIMIT = 0.05  # among thousands of pixels, some exceed it by chance
# The energy sums over all pixels. When its R-hat is at this limit, the chains differ by less than
# one standard deviation of that sum, which is far less than any one pixel can show.
ENERGY_RHAT_LIMIT = 1.3
GROSS_RHAT = 2.0
MANY_CHAINS = 32
MIN_ACCEPTANCE = 0.05


class Verdict(NamedTuple):
    converged: bool
    message: str
    energy_rhat: float
    needs_longer_chains: bool


def judge(run: Run, sampler: Sampler, summary: Summary, settings: Settings) -> Verdict:
    assert run.schedule is not None
    rhat, draws = summary.rhat, int(settings.counts.min())
    energy_rhat, faults = math.nan, []
    if draws >= MIN_DRAWS:
        energy_rhat, *others = diagnostics.rhat(run.trace[:draws, :, ENERGY:].swapaxes(0, 1))
        share = np.mean(rhat > PIXEL_RHAT_LIMIT)
        if share > SHARE_ALLOWED_OVER_LIMIT:
            faults.append(f"R-hat is above {PIXEL_RHAT_LIMIT} for {share:.0%} of the values")
        watched = {"the energy": energy_rhat}
        watched |= {
            u.name: value for u, value in zip(sampler.target.unknowns, others, strict=False)
        }
        faults += [
            f"R-hat of {name} is {value:.2f}"
            for name, value in watched.items()
            if value > ENERGY_RHAT_LIMIT
        ]
    elif settings.chains < MANY_CHAINS or settings.burn_in is not None:
        # Many chains that were seen to settle need no R-hat: each one's draw is independent.
        faults.append(f"chains of fewer than {MIN_DRAWS} draws are too short to check")
    if not run.schedule.settled:
        faults.append(f"the chains were still drifting after {run.schedule.burn_in} sweeps")
    if sampler.draws_are_independent:  # then only a gross disagreement is more than chance
        is_gross = draws >= 16 and np.mean(rhat > GROSS_RHAT) > SHARE_ALLOWED_OVER_LIMIT
        faults = faults if is_gross else []

    advice = []
    or_double = voice.either(problem=", or use backend='torch' with float64 data", restore="")
    if faults:
        # More draws first take the place of thinning, and only then lengthen the chains.
        more = 4 * run.schedule.thin * max(draws, 16) * settings.chains
        longer = voice.option("n_samples", more)
        longer += f" and {voice.option('burn_in', max(50, 4 * run.schedule.burn_in))}"
        longer += voice.either(problem=", with keep_samples=False if memory is short", restore="")
        advice.append(f"{'; '.join(faults)}. Run longer: try {longer}.")
    if (accepted := run.average(ACCEPTED)) < MIN_ACCEPTANCE:  # chains that never move agree too
        advice.append(
            f"Only {accepted:.1%} of the moves were accepted: lower tolerance or step_size, or "
            "burn in for longer."
        )
    if (unsolved := 1 - run.average(SOLVED)) > 0:
        advice.append(
            f"{unsolved:.1%} of the linear solves stopped short, so the spread may be too small. "
            "The model is very badly conditioned: check sigma and the prior's scale against the "
            f"data's units{or_double}."
        )
    if _exceeds_single_precision(run, sampler, summary):
        advice.append(
            "The noise and the prior differ in scale by more than single precision resolves: check "
            f"both against the data's units{or_double}."
        )
    message = "Not converged: " + " ".join(advice) if advice else "Converged: all checks passed."
    return Verdict(not advice, message, float(energy_rhat), bool(faults))


def _exceeds_single_precision(run: Run, sampler: Sampler, summary: Summary) -> bool:
    backend = sampler.backend
    if not isinstance(backend, Backend) or backend.dtype != np.float32:
        return False
    if run.trace[..., 0].size > 1 and summary.variance.mean() < (1e-6 * np.ptp(summary.mean)) ** 2:
        return True
    # A prior ten million times stiffer than the data rounds it away. Only solves take such models.
    return isinstance(sampler, Gibbs) and backend.system.reach_width > max(
        3000, 2 * max(backend.shape)
    )
