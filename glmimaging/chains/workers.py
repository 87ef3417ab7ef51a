"""Where groups of chains run: in this thread, in our own threads, or on the user's executor."""

import copy
import math
import threading
import uuid
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmimaging.chains.group import Group, Job, Leg, advance
from glmimaging.chains.schedule import Schedule
from glmimaging.chains.threads import thread_count

TURNS = 16  # of each group in a round

# The latest job that this process has worked on for an executor, by its run's name.
_HELD: dict[str, Job] = {}


class LocalWorkers:
    """The calling thread, and as many more as are of use."""

    round_seconds = 1.0

    def __init__(self, job: Job) -> None:
        self._job = job
        self._cancelled = threading.Event()
        self._threads = thread_count() if job.sampler.backend.uses_threads else 1
        self._pool = self._new_pool()

    def _new_pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(max(1, self._threads - 1), "glmimaging")

    def advance(
        self, groups: list[Group], schedule: Schedule | None, sweeps: range, out: np.ndarray | None
    ) -> list[Leg]:
        """Advance every group, writing new draws to `out`, of shape (chains, draws, ...).

        It replaces the entries of `groups` as it goes, which frees their old states.
        """
        threads = min(self._threads, len(groups))
        # Groups that outnumber the threads take short turns, so that no thread ends up waiting.
        turn = math.ceil(len(sweeps) / TURNS) if 1 < threads < len(groups) else len(sweeps)
        waiting = deque((number, sweeps) for number in range(len(groups)))
        traces: list[list[np.ndarray]] = [[] for _ in groups]

        def work() -> None:
            while not self._cancelled.is_set():
                try:
                    number, left = waiting.popleft()
                except IndexError:
                    return
                group, part = groups[number], None
                if schedule and out is not None:
                    done = schedule.draws_after(left.start) - schedule.draws_after(sweeps.start)
                    part = out[group.chains, done:]
                try:
                    leg = advance(self._job, group, schedule, left[:turn], part, self._cancelled)
                except BaseException:
                    waiting.clear()  # so that the error need not wait for the other groups
                    raise
                groups[number] = leg.group
                traces[number].append(leg.trace)
                if left[turn:]:
                    waiting.append((number, left[turn:]))

        others = [self._pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()
        return [Leg(g, np.concatenate(own), None) for g, own in zip(groups, traces, strict=True)]

    def rest(self) -> None:
        """Let the other threads end, which frees their work arrays."""
        self._pool.shutdown()
        self._pool = self._new_pool()

    def close(self) -> None:
        self._cancelled.set()
        self._pool.shutdown(cancel_futures=True)


class ExecutorWorkers:
    """The model goes out in the first round, and later only to a worker that lacks it."""

    round_seconds = 5.0  # each round sends every group's state there and back

    def __init__(self, job: Job, executor: Any) -> None:
        # A Dask client would hash each task's arguments and look inside them for futures.
        is_dask = hasattr(executor, "get_executor")
        self._executor = executor.get_executor(pure=False) if is_dask else executor
        self._job, self._name = job, uuid.uuid4().hex
        self._futures: list[Future[Leg | None]] = []

    def advance(
        self, groups: list[Group], schedule: Schedule | None, sweeps: range, out: np.ndarray | None
    ) -> list[Leg]:
        def submit(group: Group, job: Job | None) -> Future[Leg | None]:
            return self._executor.submit(_Task(self._name, job, group, schedule, sweeps).run)

        job = None if self._futures else self._job
        self._futures = [submit(group, job) for group in groups]
        numbers = {future: number for number, future in enumerate(self._futures)}
        for future in as_completed(numbers):
            if future.result() is None:
                self._futures[numbers[future]] = submit(groups[numbers[future]], self._job)
        legs = [leg for future in self._futures if (leg := future.result())]
        if out is not None:
            for leg in legs:
                out[leg.group.chains] = leg.draws
        # PyTorch will not send on a GPU tensor that another process sent, only a copy of it.
        return [leg._replace(group=copy.deepcopy(leg.group)) for leg in legs]

    def rest(self) -> None:
        """The workers' memory is not ours to free."""

    def close(self) -> None:
        _HELD.pop(self._name, None)
        for future in self._futures:
            if not future.done():
                future.cancel()


@dataclass(eq=False, repr=False)
class _Task:
    name: str
    job: Job | None
    group: Group
    schedule: Schedule | None
    sweeps: range

    def run(self) -> Leg | None:
        """None if the job was left out, and this process does not hold it."""
        if (job := _HELD.get(self.name)) is None:
            if (job := self.job) is None:
                return None
            _HELD.clear()
            _HELD[self.name] = job
        # A scheduler may run a task twice, and may hand it read-only arrays.
        return advance(job, copy.deepcopy(self.group), self.schedule, self.sweeps)
