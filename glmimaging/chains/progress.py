"""The progress bar."""

import sys
import time
from typing import Any

from glmimaging.chains.run import Run

QUIET_SECONDS = 2.0


class Progress:
    """Shown always, never, or (for None) once a run that a person is watching gets long."""

    def __init__(self, wanted: bool | None) -> None:
        self._bar: Any = None
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._enabled = watched if wanted is None else wanted
        self._not_before = time.monotonic() + (0.0 if wanted else QUIET_SECONDS)

    def show(self, run: Run, draws: int) -> None:
        if not self._enabled or time.monotonic() < self._not_before:
            return
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(unit=" sweeps", initial=run.sweeps)
        sampling = run.schedule is not None and run.sweeps > run.schedule.burn_in
        self._bar.total = run.schedule.sweeps(draws) if run.schedule else None
        self._bar.set_description("sampling" if sampling else "burn-in", refresh=False)
        self._bar.update(run.sweeps - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
