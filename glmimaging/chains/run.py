"""Everything that a run has done so far: what a checkpoint holds."""

from dataclasses import dataclass

import numpy as np

from glmimaging.chains.group import (
    ACCEPTED,
    FIRST_PARAMETER,
    SOLVED,
    SOLVER_ITERATIONS,
    Group,
)
from glmimaging.chains.schedule import Schedule
from glmimaging.chains.settings import Settings
from glmimaging.samplers.sampler import Sampler, State


@dataclass
class Run:
    seed: int
    groups: list[Group]
    sweeps: int
    schedule: Schedule | None  # None while the burn-in is being found
    # (rows, chains, columns): a row for each sweep of that search, then one for each kept draw.
    trace: np.ndarray
    totals: np.ndarray  # sums of the trace's columns over all sweeps after burn-in
    draws: np.ndarray | None  # (chains, draws, ...)

    def begin_sampling(self, schedule: Schedule, draws: int) -> None:
        """Forget what was recorded, and keep `draws` draws from each chain by `schedule`."""
        self.schedule = schedule
        self.trace = np.zeros((draws, *self.trace.shape[1:]))
        self.totals = np.zeros_like(self.totals)
        for group in self.groups:
            group.moments = group.averages = None

    def record(self, trace: np.ndarray) -> None:
        """Take in the trace of the next sweeps."""
        start, self.sweeps = self.sweeps, self.sweeps + len(trace)
        if self.schedule is None:
            self.trace = np.concatenate([self.trace, trace])
            return
        burn_in, thin, _ = self.schedule
        done = np.arange(start, self.sweeps) + 1 - burn_in
        kept = (done > 0) & (done % thin == 0)
        self.trace[done[kept] // thin - 1] = trace[kept]
        self.totals += trace[done > 0].sum(axis=(0, 1))

    def average(self, column: int) -> float:
        """Of one of the columns that count, over the sweeps after burn-in."""
        assert column in (SOLVER_ITERATIONS, SOLVED, ACCEPTED)
        assert self.schedule is not None
        sweeps = (self.sweeps - self.schedule.burn_in) * self.trace.shape[1]
        return float(self.totals[column] / sweeps)


def start_run(sampler: Sampler, settings: Settings, seed: int) -> Run:
    target, backend = sampler.target, sampler.backend
    starts = np.broadcast_to(target.start, (settings.chains, *target.shape))
    # A stream of its own, since users often simulate their data with the same seed.
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1,)))
    size, groups = backend.group_size(settings.chains), []
    for first in range(0, settings.chains, size):
        x = starts[first : first + size].astype(backend.dtype, order="C")
        if target.start_spread:
            x += target.start_spread * generator.standard_normal(x.shape, np.float32)
        parameters = np.ones((len(x), len(sampler.parameter_names)))
        groups.append(Group(first, State(backend.asarray(x), parameters)))

    columns = FIRST_PARAMETER + len(sampler.parameter_names)
    most_draws = int(settings.counts.max())
    draws = None
    if settings.keep_samples:
        draws = np.zeros((settings.chains, most_draws, *target.recorded_shape), backend.dtype)
    trace = np.zeros((0, settings.chains, columns))
    run = Run(seed, groups, 0, None, trace, np.zeros(columns), draws)
    if settings.burn_in is not None or sampler.draws_are_independent:
        run.begin_sampling(Schedule(settings.burn_in or 0, 1), most_draws)
    return run
