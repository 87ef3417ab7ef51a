"""How peak memory and the time for each pixel grow with a large input, and what workers gain."""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile

import glmimaging as gi
from benchmarks import common
from benchmarks.worker import ROOT

FRAME, PERIOD = 512, 400


class Usage(NamedTuple):
    values: int
    peak_bytes: int
    processor_seconds: float
    tiles: int


def save_input(path: Path, kind: str, megapixels: float) -> int:
    """A square image, or a volume through which the scene drifts. It gives the number of values."""
    rng, scene = np.random.default_rng(0), 200 + 2000 * common.photograph((PERIOD, PERIOD))
    side = round(1000 * megapixels**0.5) if kind == "image" else FRAME
    planes, columns = round(1e6 * megapixels / side**2), np.arange(side)

    def rows() -> Iterator[np.ndarray]:
        for plane in range(planes):
            for row in range(side):
                clean = scene[row % PERIOD, (columns + plane // 4) % PERIOD]
                yield rng.normal(clean, 100).clip(0).astype(np.uint16)

    shape, axes = ((side, side), "YX") if kind == "image" else ((planes, side, side), "ZYX")
    strips = (row.tobytes() for row in rows())
    tifffile.imwrite(path, strips, shape=shape, dtype="u2", rowsperstrip=1, metadata={"axes": axes})
    return planes * side**2


def usage_of_command(kind: str, megapixels: float) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        values, out = (
            save_input(source := Path(folder, "in.tif"), kind, megapixels),
            f"{folder}/out",
        )
        line = [sys.executable, "-m", "glmimaging", "denoise", str(source), "--out", out]
        process = subprocess.Popen(line, cwd=ROOT, stdout=sys.stderr)
        _, status, used = os.wait4(process.pid, 0)
        if status:
            raise SystemExit("the command failed")
        tiles = json.loads(Path(out, "report.json").read_text())["tiles"]["count"]
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Usage(values, peak, used.ru_utime + used.ru_stime, tiles)


def growth(kind: str, megapixels: float) -> Iterator[list[str]]:
    tenth = None
    for size in (megapixels / 10, megapixels):
        used = usage_of_command(kind, size)
        each, tenth = 1e6 * used.processor_seconds / used.values, tenth or used
        yield [
            f"{used.values / 1e6:.1f}",
            str(used.tiles),
            f"{used.peak_bytes / 2**30:.2f}",
            f"{used.peak_bytes / tenth.peak_bytes:.2f}",
            f"{each:.2f}",
            f"{each / (1e6 * tenth.processor_seconds / tenth.values):.2f}",
        ]


def workers(megapixels: float, tile: int) -> Iterator[list[str]]:
    """Each worker has one thread, and has loaded the network before the clock starts."""
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        source = Path(stack.enter_context(tempfile.TemporaryDirectory()), "in.tif")
        save_input(source, "image", megapixels)
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        cluster = stack.enter_context(LocalCluster(n_workers=1, threads_per_worker=1, **loopback))
        client = stack.enter_context(Client(cluster, set_as_default=False))

        def timed(count: int, kills_after: float | None = None) -> tuple[float, Any]:
            cluster.scale(count)
            client.wait_for_workers(count)
            client.run(_warm_up)
            if kills_after is not None:
                victim = min(client.run(os.getpid).values())
                threading.Timer(kills_after, os.kill, (victim, signal.SIGKILL)).start()
            started = time.perf_counter()
            post = gi.restore(source, tile=tile, scheduler=client)
            return time.perf_counter() - started, post

        _warm_up()
        alone, first = timed(1)
        yield ["one", f"{alone:.1f}", "1.00", "yes"]
        for name, kills_after in {"two": None, "two, of which one is killed": alone / 4}.items():
            seconds, post = timed(2, kills_after)
            is_same = bool(((post.mean == first.mean) & (post.std == first.std)).all())
            yield [name, f"{seconds:.1f}", f"{alone / seconds:.2f}", "yes" if is_same else "NO"]


def _warm_up() -> None:
    gi.restore(np.random.default_rng(0).normal(size=(48, 48)), tile=32)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["image", "stack", "workers"])
    parser.add_argument("--megapixels", type=float, help="default: 100, or 9 for workers")
    parser.add_argument("--tile", type=int, default=752, help="its side, for workers")
    arguments = parser.parse_args()
    print(common.hardware("cpu"))
    if arguments.what == "workers":
        rows = workers(arguments.megapixels or 9, arguments.tile)
        common.print_table("Workers", ["Workers", "Seconds", "Speed-up", "Same result"], rows)
        return
    header = ["Megapixels", "Tiles", "Peak, GiB", "Ratio", "Processor µs for each", "Ratio"]
    common.print_table(
        arguments.what.title(), header, growth(arguments.what, arguments.megapixels or 100)
    )


if __name__ == "__main__":
    main()
