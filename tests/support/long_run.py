"""A run for tests to interrupt: ``python -m tests.support.long_run FOLDER [FAULT COUNT]``.

It saves after every sweep or few, and writes ``result.npz`` into the folder when it is done.
"""

import itertools
import os
import signal
import sys
from pathlib import Path

import numpy as np

import glmimaging as gi
from glmimaging.chains import checkpoint, workers
from tests.support.files import picture


def sample(n_samples=96, y=None, sigma=20, **options):
    problem = gi.DenoisingProblem(sigma=sigma, prior=gi.TVPrior())
    y = picture() if y is None else y
    return problem.posterior_samples(y, n_samples, **{"seed": 3} | options)


def outcome(posterior):
    """Everything that must not depend on how a run was interrupted or spread out."""
    arrays = {"mean": posterior.mean, "std": posterior.std, "samples": posterior.samples}
    return arrays | {"rhat": posterior.diagnostics.rhat}


def assert_same(result, expected):
    for name, array in expected.items():
        np.testing.assert_array_equal(result[name], array, err_msg=name, strict=True)


def _die_at_call(owner, name, count):
    """Send this process SIGKILL on entering the function for the ``count``-th time."""
    function, calls = getattr(owner, name), itertools.count(1)

    def fatal(*arguments, **options):
        if next(calls) == count:
            os.kill(os.getpid(), signal.SIGKILL)
        return function(*arguments, **options)

    setattr(owner, name, fatal)


def save_after_every_sweep(patch=setattr):
    patch(checkpoint, "MIN_SECONDS_BETWEEN_SAVES", 0)
    patch(checkpoint, "SHARE_OF_TIME_SAVING", np.inf)
    patch(workers.LocalWorkers, "round_seconds", 0)


FAULTS = {
    "sweep": (workers.LocalWorkers, "advance"),
    "write": (np.lib.format, "write_array"),
    "rename": (Path, "replace"),
}

if __name__ == "__main__":
    folder, *fault = sys.argv[1:]
    save_after_every_sweep()
    if fault:
        _die_at_call(*FAULTS[fault[0]], int(fault[1]))
    np.savez(Path(folder, "result.npz"), **outcome(sample(checkpoint=Path(folder, "run.npz"))))
