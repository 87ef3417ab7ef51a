"""What only a process of its own can show."""

import json
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.support.files import png_claiming

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and signals")
PATIENCE = 300


def start(arguments, prelude=""):
    # A shell's background jobs inherit an ignored SIGINT.
    code = f"""
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
{prelude}
runpy.run_module("glmimaging", run_name="__main__")
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], **pipes)


def test_help_imports_nothing_heavy():
    forbid = "import sys; sys.modules.update(torch=None, numba=None, numpy=None, matplotlib=None)"
    with start(["--help"], forbid) as process:
        out, err = process.communicate()
    assert (process.returncode, err) == (0, "")
    assert "denoise" in out


@pytest.mark.parametrize(("side", "cause"), [(100_000, "the limit is"), (10_000, "GiB of memory")])
def test_a_png_that_claims_too_much_is_refused_within_2_gib(tmp_path, side, cause):
    (tmp_path / "bomb.png").write_bytes(png_claiming(side))
    cap = """
import os, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its buffers take address space for every core
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
"""
    arguments = ["denoise", tmp_path / "bomb.png", "--sigma=25", "--out", tmp_path / "out"]
    with start(arguments, cap) as process:
        (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 1
    assert f"bomb.png: {side:,} x {side:,} is too large" in line
    assert cause in line
    assert "would fit" in line
    assert not (tmp_path / "out").exists()


def sweeps_saved(checkpoint):
    if not checkpoint.exists():
        return 0
    with np.load(checkpoint) as stored:
        return json.loads(str(stored["header"]))["sweeps"]


def test_ctrl_c_ends_an_endless_run_in_one_line(command, tmp_path):
    checkpoint = tmp_path / "run.npz"
    arguments = ["denoise", "in.png", "--sigma=20", "--prior=gmm", "--burn-in=1000000000"]
    with start([*arguments, "--checkpoint", checkpoint]) as process:
        try:
            deadline = time.monotonic() + PATIENCE
            while not (saved := sweeps_saved(checkpoint)):
                assert process.poll() is None
                assert time.monotonic() < deadline
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            _, err = process.communicate(timeout=PATIENCE)
        finally:
            process.kill()
    assert process.returncode == 130
    assert err.endswith("glmimaging: error: interrupted; the same command resumes the run\n")
    assert "Traceback" not in err
    assert sweeps_saved(checkpoint) >= saved


SIZE_FLAGS = [
    *(f"denoise in.npy {flag} {{}}" for flag in ("--samples", "--chains", "--burn-in")),
    "fit in.npy --steps {}",
]


@pytest.mark.parametrize("line", SIZE_FLAGS)
def test_an_absurd_size_is_refused_by_name_before_anything_is_loaded(line):
    arguments = line.format(10**12).split()
    with start(arguments, "import sys; sys.modules.update(numpy=None)") as process:
        (refusal,) = process.communicate()[1].splitlines()
    assert process.returncode == 2
    assert re.search(rf"{arguments[2]}: must be a whole number from \d to [\d,]+,", refusal)
