"""Where tiles are restored: in Dask's local threads, or on a cluster.

Only this process reads the input and writes tiles, so workers need no access to either, and one
that dies leaves nothing behind.
"""

import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any

import dask
from tqdm import tqdm

from glmimaging.chains.progress import FIRST_PAUSE, LONGEST_PAUSE, duration, is_watched
from glmimaging.chains.threads import thread_count
from glmimaging.workflow.tiled.tile import Job

JobOf = Callable[[int], Job]
Finish = Callable[[int, bytes], None]

PATIENCE = 5.0  # seconds after which a cluster is asked again whether it has grown


def in_threads(numbers: Sequence[int], job_of: JobOf, finish: Finish, lanes: int) -> None:
    """With one lane it is this thread's work, which Ctrl-C stops at once."""
    lock = threading.Lock()

    def work(number: int) -> None:
        content = job_of(number).run()
        with lock:
            finish(number, content)

    tasks = [dask.delayed(work)(number, dask_key_name=f"tile-{number:09}") for number in numbers]
    # On leaving, the pool waits for the tiles that it has begun, so they are kept.
    with futures.ThreadPoolExecutor(lanes, "glmimaging-tiles") as pool:
        dask.compute(*tasks, scheduler=pool if lanes > 1 else "synchronous")


def on_cluster(numbers: Sequence[int], job_of: JobOf, finish: Finish, client: Any) -> None:
    """Each of its threads has one tile at hand and one waiting. Dask repeats one that is lost."""
    is_dask = hasattr(client, "get_executor")
    executor = client.get_executor(pure=False) if is_dask else client
    waiting, running = deque(numbers), dict[futures.Future[bytes], int]()
    try:
        while waiting or running:
            threads = sum(client.nthreads().values()) if is_dask else thread_count()
            while waiting and len(running) < max(2 * threads, 1):
                job = job_of(number := waiting.popleft())
                # Data that was scattered instead would be lost with its worker.
                with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
                    running[executor.submit(job.run)] = number
            for future in futures.wait(running, PATIENCE, futures.FIRST_COMPLETED).done:
                finish(running.pop(future), future.result())
    finally:
        for future in running:
            future.cancel()


class Progress:
    """A bar with the time left for a person who is watching, and a line now and then for a log."""

    def __init__(self, done: int, count: int) -> None:
        self._first, self._done, self._count = done, done, count
        self._start, self._due, self._pause = time.monotonic(), FIRST_PAUSE, FIRST_PAUSE
        self._bar = tqdm(
            total=count, initial=done, unit=" tiles", smoothing=0, disable=not is_watched()
        )

    def advance(self) -> None:
        self._done += 1
        self._bar.update()
        elapsed = time.monotonic() - self._start
        if self._bar.disable and sys.stderr and self._due < elapsed and self._done < self._count:
            left = duration((self._count - self._done) * elapsed / (self._done - self._first))
            line = f"glmimaging: tile {self._done} of {self._count}, about {left} to go"
            print(line, file=sys.stderr, flush=True)
            self._due, self._pause = elapsed + self._pause, min(2 * self._pause, LONGEST_PAUSE)

    def close(self) -> None:
        self._bar.close()
