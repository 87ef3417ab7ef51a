import errno
import itertools
import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from glmimaging.chains import workers
from tests.support.files import picture
from tests.support.long_run import assert_same, outcome, sample, save_after_every_sweep

resource = pytest.importorskip("resource", reason="needs POSIX signals and limits")
pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def uninterrupted():
    return outcome(sample())


def sweeps_in(checkpoint):
    with np.load(checkpoint, allow_pickle=False) as stored:
        return json.loads(str(stored["header"]))["sweeps"]


def watch_sweeps(monkeypatch, before_round):
    advance = workers.LocalWorkers.advance

    def watched(self, groups, schedule, sweeps, out):
        before_round(sweeps)
        return advance(self, groups, schedule, sweeps, out)

    monkeypatch.setattr(workers.LocalWorkers, "advance", watched)


def assert_resumes(checkpoint, expected):
    """The run goes on from the checkpoint, and not from the start, to the same result."""
    saved, rounds = sweeps_in(checkpoint), []
    with pytest.MonkeyPatch.context() as patch:
        watch_sweeps(patch, rounds.append)
        assert_same(outcome(sample(checkpoint=checkpoint)), expected)
    assert rounds[0].start == saved > 0


def test_a_run_killed_again_and_again_ends_bit_identical(tmp_path, uninterrupted):
    burn_in = sample().diagnostics.burn_in
    checkpoint, reached = tmp_path / "run.npz", []
    for moment, count in [("sweep", 3), ("write", 60), ("rename", burn_in), ("write", 130)]:
        command = [sys.executable, "-m", "tests.support.long_run", tmp_path, moment, str(count)]
        assert subprocess.run(command, cwd=ROOT, check=False).returncode == -signal.SIGKILL
        assert len(list(tmp_path.glob(".*.partial"))) == (moment != "sweep")
        reached.append(sweeps_in(checkpoint))
        assert_resumes(shutil.copy(checkpoint, tmp_path / "copy.npz"), uninterrupted)
    assert reached[0] < reached[1] < burn_in < reached[2] < reached[3]
    assert_resumes(checkpoint, uninterrupted)
    assert not list(tmp_path.glob(".*.partial"))


def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path, uninterrupted, monkeypatch):
    sample(checkpoint=tmp_path / "whole.npz")
    room = (tmp_path / "whole.npz").stat().st_size * 3 // 4  # checkpoints grow with the draws
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with monkeypatch.context() as patch:
        save_after_every_sweep(patch.setattr)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
        try:
            with pytest.raises(OSError, match="cannot write the checkpoint") as raised:
                sample(checkpoint=tmp_path / "run.npz")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert raised.value.errno == errno.EFBIG
    assert {path.name for path in tmp_path.iterdir()} == {"run.npz", "whole.npz"}
    assert_resumes(tmp_path / "run.npz", uninterrupted)


def test_ctrl_c_keeps_the_checkpoint(tmp_path, uninterrupted, monkeypatch):
    rounds = itertools.count()
    with monkeypatch.context() as patch:
        save_after_every_sweep(patch.setattr)
        watch_sweeps(patch, lambda _: next(rounds) == 5 and signal.default_int_handler(2, None))
        with pytest.raises(KeyboardInterrupt):
            sample(checkpoint=tmp_path / "run.npz")
    assert_resumes(tmp_path / "run.npz", uninterrupted)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"y": picture()[::-1]}, "data or model"),
        ({"sigma": 21}, "data or model"),
        ({"seed": 4}, "seed"),
        ({"n_samples": 32}, "n_samples"),
        ({"keep_samples": False}, "keep_samples"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path, change, named):
    sample(checkpoint=tmp_path / "run.npz")
    before = (tmp_path / "run.npz").read_bytes()
    with pytest.raises(ValueError, match=f"another run.*{named}"):
        sample(checkpoint=tmp_path / "run.npz", **change)
    assert (tmp_path / "run.npz").read_bytes() == before


def test_a_damaged_checkpoint_is_refused(tmp_path):
    sample(checkpoint=tmp_path / "run.npz")
    whole = (tmp_path / "run.npz").read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1
    for content in (whole[:-100], flipped, b"my notes"):
        (tmp_path / "run.npz").write_bytes(content)
        with pytest.raises(ValueError, match=r"run\.npz is damaged"):
            sample(checkpoint=tmp_path / "run.npz")


def test_a_checkpoint_from_a_newer_version_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("glmimaging.chains.checkpoint.VERSION", 99)
        sample(checkpoint=tmp_path / "run.npz")
    with pytest.raises(ValueError, match="newer"):
        sample(checkpoint=tmp_path / "run.npz")


def test_a_thread_pool_changes_nothing(uninterrupted):
    with ThreadPoolExecutor(3) as executor:
        assert_same(outcome(sample(executor=executor)), uninterrupted)
