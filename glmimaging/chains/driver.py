"""Runs any sampler's chains: burn-in, draws, checks, progress and checkpoints."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glmimaging._base import errors, validation
from glmimaging.chains import schedule as schedules
from glmimaging.chains.checkpoint import Checkpoint, open_checkpoint
from glmimaging.chains.convergence import Verdict, judge
from glmimaging.chains.device_memory import checked_memory
from glmimaging.chains.group import DISTANCE, Job, watched
from glmimaging.chains.moments import Summary, summarise
from glmimaging.chains.progress import Progress
from glmimaging.chains.run import Run, start_run
from glmimaging.chains.schedule import Schedule
from glmimaging.chains.settings import Settings
from glmimaging.chains.workers import ExecutorWorkers, LocalWorkers
from glmimaging.samplers.sampler import Sampler


class Outcome(NamedTuple):
    sampler: Sampler
    settings: Settings
    run: Run
    summary: Summary
    verdict: Verdict


def run_chains(sampler: Sampler, settings: Settings) -> Outcome:
    with checked_memory(sampler, settings), open_checkpoint(sampler, settings) as checkpoint:
        return _run_chains(sampler, settings, checkpoint)


def _run_chains(sampler: Sampler, settings: Settings, checkpoint: Checkpoint | None) -> Outcome:
    run = start_run(sampler, settings, validation.seed_or_fresh(settings.seed))
    if checkpoint:
        checkpoint.resume(run)
        checkpoint.save(run)  # a path that cannot be written fails now, not after hours

    job = _make_job(sampler, settings, run.seed)
    executor = settings.executor
    workers = LocalWorkers(job) if executor is None else ExecutorWorkers(job, executor)
    with closing(workers), closing(Progress(settings.progress)) as progress:

        def after_round() -> None:
            progress.show(run, int(job.counts.max()))
            if checkpoint:
                checkpoint.save_if_due(run)

        summary, verdict = _sample(run, job, settings, _Rounds(workers, after_round))
    if checkpoint:
        checkpoint.save_at_end(run)
    if not verdict.converged:
        errors.warn(verdict.message, errors.ConvergenceWarning)
    if not all(group.averages for group in run.groups):  # as after a checkpoint that had none
        settings = replace(settings, moments="samples")
    return Outcome(sampler, settings, run, summary, verdict)


def _make_job(sampler: Sampler, settings: Settings, seed: int) -> Job:
    a, b, c, d = np.random.SeedSequence(seed, spawn_key=(0,)).generate_state(4).tolist()
    target = sampler.target
    start = target.start.reshape(-1, *target.shape).mean(axis=0, keepdims=True)
    origin = sampler.backend.asarray(watched(sampler, start)[0])
    return Job(sampler, (a, b, c, d), settings.counts, settings.keep_samples, origin)


class _Rounds:
    """Advances a run in rounds of a steady duration. Their lengths never affect the result."""

    def __init__(
        self, workers: LocalWorkers | ExecutorWorkers, after_round: Callable[[], None]
    ) -> None:
        self.workers, self._after_round = workers, after_round
        self._length = 1

    def advance(self, run: Run, until: int) -> None:
        while run.sweeps < until:
            sweeps = range(run.sweeps, min(until, run.sweeps + self._length))
            out = None
            if run.schedule and run.draws is not None:
                first, last = map(run.schedule.draws_after, (sweeps.start, sweeps.stop))
                out = run.draws[:, first:last]
            started = time.perf_counter()
            legs = self.workers.advance(run.groups, run.schedule, sweeps, out)
            rate = len(sweeps) / (time.perf_counter() - started)
            self._length = max(1, int(rate * self.workers.round_seconds))
            run.groups = [leg.group for leg in legs]
            trace = np.concatenate([leg.trace for leg in legs], axis=1)
            if not np.isfinite(trace).all():
                raise FloatingPointError(
                    "the chains reached NaN or infinite values: the model's scales are too "
                    "extreme for floating point, or an operator returned such values"
                )
            run.record(trace)
            self._after_round()


def _sample(run: Run, job: Job, settings: Settings, rounds: _Rounds) -> tuple[Summary, Verdict]:
    """Every decision here depends on the run's state alone, so a resumed run makes the same."""
    fewest, most = int(job.counts.min()), int(job.counts.max())
    while run.schedule is None:
        rounds.advance(run, schedules.next_check(run.sweeps - 1))
        settled = schedules.has_settled(run.trace[..., DISTANCE:])
        if settled or run.sweeps >= schedules.MAX_BURN_IN:
            thin = schedules.thinning(run.sweeps, most)
            run.begin_sampling(Schedule(run.sweeps, thin, settled), most)
        else:
            rounds.advance(run, schedules.next_check(run.sweeps))

    may_retry = settings.burn_in is None and fewest >= schedules.MIN_DRAWS_TO_RETRY
    while True:
        rounds.advance(run, run.schedule.sweeps(most))
        rounds.workers.rest()  # the summary needs their room
        moments = [group.moments for group in run.groups if group.moments]
        averages = [group.averages for group in run.groups if group.averages]
        summary = summarise(moments, job.counts, averages if settings.rao_blackwell else ())
        verdict = judge(run, job.sampler, summary, settings)
        # If the chains mix more slowly than their burn-in let on, count all so far as burn-in.
        longer = Schedule(run.sweeps, schedules.thinning(run.sweeps, most))
        affordable = longer.sweeps(most) <= schedules.MAX_RETRY_SWEEPS
        if not (verdict.needs_longer_chains and may_retry and affordable):
            return summary, verdict
        run.begin_sampling(longer, most)
