"""Compiles, with no GPU, whatever the backend would launch on one. Prints a JSON record of each.

Run it as ``python -m tests.support.triton_compile 80`` without TRITON_INTERPRET. The launchers
pass their real arguments to Triton's own specialisation; only the driver is a stand-in.
"""

import contextlib
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import triton
from triton.backends.compiler import GPUTarget
from triton.runtime.jit import JITFunction

from glmimaging.system.stream import Stream
from glmimaging.system.system import System
from glmimaging.triton import TritonBackend, solver
from tests.support.triton_models import every_pass, every_path, sweep, sweep_pixels

CUOBJDUMP = Path(triton.__file__).parent / "backends/nvidia/bin/cuobjdump"
# Ones, multiples of 16 and numbers past 32 bits are what Triton would specialise on.
RUNS = [
    ((5, 7), 3, Stream((1, 2, 3, 4), 3, 7)),
    ((1,), 1, Stream((0, 1, 0, 0), 1, 1)),
    ((16, 32, 2), 16, Stream((2**32 - 1,) * 2 + (0, 0), 2**31, 2**32 - 1)),
]


def resources(cubin):
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin)
        file.flush()
        command = [CUOBJDUMP, "--dump-resource-usage", file.name]
        text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name: int(re.search(rf"{name}:(\d+)", text)[1]) for name in ("REG", "STACK")}


def compile_all(capability):
    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=lambda: 0,
            get_current_stream=lambda device: 0,
            get_current_target=lambda: GPUTarget("cuda", capability, 32),
        )
    )
    records, run = {}, JITFunction.run

    def compile_only(function, *arguments, warmup, **options):
        compiled = run(function, *arguments, warmup=True, **options)
        if compiled.hash not in records:
            ptx = compiled.asm["ptx"]
            records[compiled.hash] = {
                "kernel": compiled.name,
                "first_run": number,
                "target": re.search(r"\.target (sm_\d+)", ptx)[1],
                "has_atomics": bool(re.search(r"\s(atom|red)\.", ptx)),
                **resources(compiled.asm["cubin"]),
            }

    with (
        mock.patch.object(JITFunction, "run", compile_only),
        mock.patch("torch.cuda.device", contextlib.nullcontext),
        mock.patch.object(solver, "MAX_ITERATIONS", 1),  # nothing runs, so nothing converges
    ):
        for number, (shape, chains, stream) in enumerate(RUNS):  # noqa: B007
            for terms in every_path(shape).values():
                sweep(TritonBackend(System(terms), "cpu"), chains, stream)
                sweep_pixels(TritonBackend(System(terms), "cpu"), chains, stream)
            for terms in every_pass((*shape, 1)[:2]).values():
                sweep_pixels(TritonBackend(System(terms), "cpu"), chains, stream)
    return list(records.values())


if __name__ == "__main__":
    print(json.dumps(compile_all(int(sys.argv[1]))))
