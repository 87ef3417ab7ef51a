"""Progress: a bar for a person who is watching, and a line now and then for a log."""

import sys
import time
from typing import Any

from glmimaging.chains import schedule as schedules
from glmimaging.chains.run import Run

QUIET_SECONDS = 2.0
LONG_RUN_SECONDS = 20.0  # with less to go, a log is told nothing
FIRST_PAUSE, LONGEST_PAUSE = 15.0, 600.0  # seconds between lines; each pause doubles the last


class Progress:
    """A bar always, never, or (for None) once a run that a person is watching gets long.

    With None and nobody watching, a long run writes lines instead.
    """

    def __init__(self, wanted: bool | None) -> None:
        self._bar: Any = None
        watched = is_watched()
        self._enabled = watched if wanted is None else wanted
        self._log = _Log() if wanted is None and not watched and sys.stderr is not None else None
        self._not_before = time.monotonic() + (0.0 if wanted else QUIET_SECONDS)

    def show(self, run: Run, draws: int) -> None:
        if self._log is not None:
            self._log.show(run, draws)
        if not self._enabled or time.monotonic() < self._not_before:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(unit=" sweeps", initial=run.sweeps)
        self._bar.total = run.schedule.sweeps(draws) if run.schedule else None
        self._bar.set_description(_stage(run), refresh=False)
        self._bar.update(run.sweeps - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


class _Log:
    def __init__(self) -> None:
        # The clock starts after the first round, which may have compiled kernels.
        self._start: tuple[float, int] | None = None
        self._due, self._pause = QUIET_SECONDS, FIRST_PAUSE

    def show(self, run: Run, draws: int) -> None:
        self._start = self._start or (time.monotonic(), run.sweeps)
        elapsed, done = time.monotonic() - self._start[0], run.sweeps - self._start[1]
        if elapsed < self._due or not done:
            return
        burn_in = schedules.next_check(run.sweeps)  # the soonest that it can end
        schedule = run.schedule or schedules.Schedule(burn_in, schedules.thinning(burn_in, draws))
        total = schedule.sweeps(draws)
        left = (total - run.sweeps) * elapsed / done
        if left < LONG_RUN_SECONDS:
            return
        of_total, about = (total, "about") if run.schedule else (f"at least {total}", "at least")
        line = f"{_stage(run)}, sweep {run.sweeps} of {of_total}, {about} {duration(left)} to go"
        print(f"glmimaging: {line}", file=sys.stderr, flush=True)
        self._due, self._pause = elapsed + self._pause, min(2 * self._pause, LONGEST_PAUSE)


def _stage(run: Run) -> str:
    return "sampling" if run.schedule and run.sweeps > run.schedule.burn_in else "burn-in"


def is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
