"""A group of chains, and the unit of work that a thread or a worker does on it."""

import math
import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import Array, to_numpy
from glmimaging.chains.moments import (
    Averages,
    Moments,
    add_conditional,
    add_draw,
    add_visits,
    precision_of_sums,
    start_averages,
    start_moments,
)
from glmimaging.chains.schedule import Schedule
from glmimaging.samplers.sampler import Sampler, State
from glmimaging.system.control import Visits
from glmimaging.system.pixel_updates import Conditional
from glmimaging.system.stream import Stream

# Columns of a trace. The sampler's parameters follow them.
SOLVER_ITERATIONS, SOLVED, ACCEPTED, DISTANCE, ENERGY, FIRST_PARAMETER = range(6)
INFO_COLUMNS = ENERGY, SOLVER_ITERATIONS, SOLVED, ACCEPTED  # in the order of StepInfo


@dataclass
class Group:
    first_chain: int
    state: State
    moments: Moments | None = None
    averages: Averages | None = None

    @property
    def chains(self) -> slice:
        return slice(self.first_chain, self.first_chain + len(self.state.x))


class Job(NamedTuple):
    """What all groups of a run share."""

    sampler: Sampler
    key: tuple[int, int, int, int]
    counts: np.ndarray  # draws that each chain keeps; the first chains may have one more
    keep_samples: bool
    origin: Array  # chains drift until their distance from this point settles


class Leg(NamedTuple):
    group: Group
    trace: np.ndarray  # (sweeps, chains, columns)
    draws: np.ndarray | None  # (chains, draws, ...), unless they were written to `out`


def advance(
    job: Job,
    group: Group,
    schedule: Schedule | None,
    sweeps: range,
    out: np.ndarray | None = None,
    cancelled: threading.Event | None = None,
) -> Leg:
    """Run `sweeps`, recording those that `schedule` keeps. No schedule means burn-in."""
    sampler, state, moments, averages = job.sampler, group.state, group.moments, group.averages
    counts, draws = job.counts[group.chains], int(job.counts.min())
    first_draw = schedule.draws_after(sweeps.start) if schedule else 0
    own_draws = None
    if schedule and job.keep_samples and out is None:
        shape = (len(counts), schedule.draws_after(sweeps.stop) - first_draw)
        out = own_draws = np.zeros(shape + sampler.target.recorded_shape, sampler.backend.dtype)

    infos, parameters, distances = [], [], []
    for sweep in sweeps:
        if cancelled and cancelled.is_set():
            raise CancelledError
        stream = Stream(job.key, group.first_chain, sweep)
        state, info = sampler.step(state, stream, not schedule or sweep < schedule.burn_in)
        group.state = state  # which frees the one before it
        infos.append(info[: len(INFO_COLUMNS)])
        parameters.append(state.parameters)
        if schedule is None:
            distances.append(
                sampler.backend.squared_distances(watched(sampler, state.x), job.origin)
            )
        elif schedule.draws_after(sweep + 1) > (index := schedule.draws_after(sweep)):
            draw = read_out(sampler, state.x)
            if moments is None:
                precision = precision_of_sums(sampler.target.system.size, draws)
                moments = start_moments(sampler.backend, draw, not job.keep_samples, precision)
                if isinstance(info.conditional, Visits):
                    covariance = sampler.target.read_variances(info.conditional.covariance)
                    averages = start_averages(sampler.backend, draw, precision, covariance)
                elif info.conditional:
                    averages = start_averages(sampler.backend, draw, precision)
            if index == draws:
                draw = draw[: np.count_nonzero(counts > draws)]
            add_draw(sampler.backend, moments, draw, index, draws)
            if out is not None:
                out[: len(draw), index - first_draw] = to_numpy(draw)
        if moments and averages and info.conditional:
            averages = _add_to_averages(sampler, averages, moments.centre, info.conditional)

    trace = np.zeros((len(sweeps), len(counts), FIRST_PARAMETER + len(sampler.parameter_names)))
    for column, values in zip(INFO_COLUMNS, zip(*infos, strict=True), strict=True):
        trace[..., column] = np.reshape(values, (len(sweeps), -1))
    trace[..., DISTANCE], trace[..., FIRST_PARAMETER:] = distances or 0, parameters
    return Leg(
        Group(group.first_chain, state, moments, averages if info.conditional else None),
        trace,
        own_draws,
    )


def _add_to_averages(
    sampler: Sampler, averages: Averages, centre: Array, new: Conditional | Visits
) -> Averages | None:
    """None if they come from a checkpoint that kept the other kind."""
    if isinstance(new, Visits) != (averages.controls is not None):
        return None
    if isinstance(new, Visits):
        batches = (each.reshape(-1, *sampler.target.shape) for each in (new.x, new.z))
        x, z = (read_out(sampler, each).reshape(-1, *centre.shape) for each in batches)
        add_visits(sampler.backend, averages, centre, x, z)
    else:
        spread = sampler.target.read_variances(new.variance)
        add_conditional(sampler.backend, averages, centre, read_out(sampler, new.mean), spread)
    return averages


def watched(sampler: Sampler, x: Array) -> Array:
    """What burn-in waits for. Margins are not recorded, and would only seem to drift."""
    has_margins = math.prod(sampler.target.recorded_shape) < sampler.target.system.size
    return read_out(sampler, x) if has_margins else x


def read_out(sampler: Sampler, x: Array) -> Array:
    readout = sampler.target.readout
    return x if readout is None else readout.apply(x)
