"""Turns a finished run into the user's result."""

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.chains.driver import Outcome
from glmimaging.chains.group import ACCEPTED, FIRST_PARAMETER, SOLVER_ITERATIONS, read_out
from glmimaging.diagnostics import Diagnostics
from glmimaging.results.draws import Draws, Units
from glmimaging.results.result import Samples
from glmimaging.version import __version__

PREVIEW_DRAWS = 4


def collect(outcome: Outcome, units: Units, device: str | None) -> Samples:
    """The result's `hyperparameters` are the raw gains of the target's unknowns."""
    sampler, settings, run, (mean, variance, rhat, ess), verdict = outcome
    assert run.schedule is not None
    if units.is_complex:
        variance, rhat = variance.sum(axis=0), rhat.max(axis=0)
        ess = None if ess is None else ess.min(axis=0)
    draws = None if run.draws is None else Draws(run.draws, settings.counts, units)
    diagnostics = Diagnostics(
        rhat=rhat.astype(units.dtype),
        ess=draws.ess if draws else np.asarray(ess, units.dtype),
        converged=verdict.converged,
        message=verdict.message,
        energy_rhat=verdict.energy_rhat,
        chains=settings.chains,
        burn_in=run.schedule.burn_in,
        thin=run.schedule.thin,
        solver_iterations=run.average(SOLVER_ITERATIONS),
        device=device,
    )
    kept = np.arange(len(run.trace)) < settings.counts[:, None]
    return Samples(
        mean=units.convert(mean[None])[0],
        std=(units.scale * np.sqrt(variance)).astype(units.dtype, copy=False),
        n_samples=settings.n_samples,
        draws=draws,
        preview=_last_draws(outcome, units),
        diagnostics=diagnostics,
        hyperparameters={
            unknown.name: run.trace[..., FIRST_PARAMETER + column].T[kept]
            for column, unknown in enumerate(sampler.target.unknowns)
        },
        settings={
            **sampler.target.details,
            "method": sampler.name,
            **sampler.choices(),
            "acceptance_rate": run.average(ACCEPTED),
            "moments": settings.moments,
            "seed": run.seed,
            "backend": sampler.backend.name,
            "version": __version__,
        },
        device=device,
    )


def _last_draws(outcome: Outcome, units: Units) -> np.ndarray:
    states = (
        group.state.x[: PREVIEW_DRAWS - group.first_chain]
        for group in outcome.run.groups
        if group.first_chain < PREVIEW_DRAWS
    )
    return np.concatenate([units.convert(to_numpy(read_out(outcome.sampler, x))) for x in states])
