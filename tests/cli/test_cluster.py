"""Chains, batches and tiles on a real cluster of two processes, bound to loopback."""

import itertools
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.chains.workers import ExecutorWorkers
from glmimaging.tiles.store import TileStore
from tests.support.long_run import assert_same, outcome, sample
from tests.support.scenes import cells

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
needs_signals = pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs POSIX signals")
PATIENCE = 300
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def client_of_two():
    """A function that first replaces any worker that a test has killed."""
    sample()  # fills the kernel cache, so that the workers need not compile
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in loopback.items()]
    # Without nannies, whose time-outs on closing are too short for a busy machine.
    flags += ["--no-nanny", "--no-dashboard", "--nthreads=1"]
    with ExitStack() as stack:
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **loopback))
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))

        def completed():
            for _ in range(2 - len(client.nthreads())):
                line = [sys.executable, "-m", "dask", "worker", cluster.scheduler_address, *flags]
                stack.callback(stack.enter_context(subprocess.Popen(line, cwd=ROOT)).kill)
            client.wait_for_workers(2, timeout=PATIENCE)
            return client

        yield completed


@pytest.fixture
def client(client_of_two):
    return client_of_two()


def kill_a_busy_worker(client, processes):
    """Of these frozen ones, which cannot finish their tasks before. The other is thawed."""
    try:
        deadline = time.monotonic() + PATIENCE
        while not (busy := [name for name, tasks in client.processing().items() if tasks]):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        os.kill(processes.pop(busy[0]), signal.SIGKILL)
    finally:
        for process in processes.values():
            os.kill(process, signal.SIGCONT)


def freeze(processes):
    for process in processes.values():
        os.kill(process, signal.SIGSTOP)


def tasks_run(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


def test_chains_on_a_cluster_equal_local_ones(client):
    assert_same(outcome(sample(executor=client)), outcome(sample()))
    assert any(tasks_run(client).values())


def test_commands_on_a_cluster_equal_local_ones(client, command, folder):
    (folder / "bad.png").write_text("not a picture")
    before = sum(tasks_run(client).values())
    for out, flag in [("local", ""), ("remote", f"--scheduler {client.scheduler.address}")]:
        assert command(f"denoise scans --sigma 20 --out {out} {flag}").status == 1
        assert command(f"denoise in.png --sigma 20 --out {out}/one {flag}").status == 0
    assert sum(tasks_run(client).values()) > before + 4
    for name in ("a", "b", "one"):
        local, remote = (Path(out, name, "std.tif").read_bytes() for out in ("local", "remote"))
        assert local == remote


def test_tiles_on_a_cluster_equal_local_ones(client, command):
    before = sum(tasks_run(client).values())
    for out, flag in [("local", ""), ("remote", f"--scheduler {client.scheduler.address}")]:
        assert command(f"denoise in.png --sigma 20 --tile 16 --out {out} {flag}").status == 0
    assert sum(tasks_run(client).values()) > before + 1
    local, remote = (gi.read(f"{out}/std.tif").data for out in ("local", "remote"))
    assert (local == remote).all()


@needs_signals
def test_a_worker_killed_with_chains_in_hand_changes_nothing(client, monkeypatch):
    processes, rounds, killings = client.run(os.getpid), itertools.count(), []
    advance = ExecutorWorkers.advance

    def advance_with_a_killing(self, groups, schedule, sweeps, out):
        if schedule is not None and next(rounds) == 0:
            freeze(processes)
            killings.append(killer.submit(kill_a_busy_worker, client, processes))
        return advance(self, groups, schedule, sweeps, out)

    monkeypatch.setattr(ExecutorWorkers, "advance", advance_with_a_killing)
    with ThreadPoolExecutor(1) as killer:
        assert_same(outcome(sample(executor=client)), outcome(sample()))
    killings[0].result()
    assert len(processes) == 1


@needs_signals
def test_a_worker_killed_with_tiles_in_hand_changes_nothing(client, monkeypatch):
    noisy = np.random.default_rng(0).normal(cells(128)[:16], 0.05)
    options = {"prior": "gaussian", "sigma": 0.05, "samples": 16, "data_range": 1, "tile": 16}
    local, processes = gi.restore(noisy, **options), client.run(os.getpid)
    put, killings = TileStore.put, []

    def put_with_a_killing(self, number, content):
        put(self, number, content)
        if not killings:
            freeze(processes)
            killings.append(killer.submit(kill_a_busy_worker, client, processes))

    monkeypatch.setattr(TileStore, "put", put_with_a_killing)
    with ThreadPoolExecutor(1) as killer:
        remote = gi.restore(noisy, **options, scheduler=client)
    killings[0].result()
    assert len(processes) == 1
    assert (remote.mean == local.mean).all()
    assert (remote.std == local.std).all()
