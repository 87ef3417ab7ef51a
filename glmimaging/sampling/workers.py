"""Where groups of chains run: in this thread, in our own threads, or on the user's executor."""

import copy
import os
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np

from glmimaging.sampling.group import Group, Job, Leg, advance
from glmimaging.sampling.schedule import Schedule


def thread_count() -> int:
    """The cores that this process may use, or the limit that the user's environment sets."""
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        limit = os.environ.get(variable, "").strip()
        if limit.isdecimal() and int(limit) > 0:
            return int(limit)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalWorkers:
    round_seconds = 0.5

    def __init__(self, job: Job) -> None:
        self._job = job
        self._cancelled = threading.Event()
        threads = thread_count() if job.sampler.backend.uses_threads else 1
        self._pool = ThreadPoolExecutor(threads, "glmimaging") if threads > 1 else None

    def advance(
        self, groups: list[Group], schedule: Schedule | None, sweeps: range, out: np.ndarray | None
    ) -> list[Leg]:
        """Advance every group, writing new draws to `out`, of shape (chains, draws, ...)."""

        def work(group: Group) -> Leg:
            part = None if out is None else out[group.chains]
            return advance(self._job, group, schedule, sweeps, part, self._cancelled)

        return list(self._pool.map(work, groups) if self._pool else map(work, groups))

    def close(self) -> None:
        self._cancelled.set()
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


class ExecutorWorkers:
    round_seconds = 5.0  # each round sends every group's state there and back

    def __init__(self, job: Job, executor: Any) -> None:
        # A Dask client would hash each task's arguments and look inside them for futures.
        is_dask = hasattr(executor, "get_executor")
        self._executor = executor.get_executor(pure=False) if is_dask else executor
        self._job = job
        self._futures: list[Future[Leg]] = []

    def advance(
        self, groups: list[Group], schedule: Schedule | None, sweeps: range, out: np.ndarray | None
    ) -> list[Leg]:
        tasks = [_Task(self._job, group, schedule, sweeps) for group in groups]
        self._futures = [self._executor.submit(task.run) for task in tasks]
        legs = [future.result() for future in self._futures]
        if out is not None:
            for leg in legs:
                out[leg.group.chains] = leg.draws
        return legs

    def close(self) -> None:
        for future in self._futures:
            if not future.done():
                future.cancel()


class _Task:
    def __init__(self, job: Job, group: Group, schedule: Schedule | None, sweeps: range) -> None:
        self.job, self.group, self.schedule, self.sweeps = job, group, schedule, sweeps

    def run(self) -> Leg:
        # A scheduler may run a task twice, and may hand it read-only arrays.
        return advance(self.job, copy.deepcopy(self.group), self.schedule, self.sweeps)
