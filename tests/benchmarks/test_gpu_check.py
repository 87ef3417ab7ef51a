"""The script behind `make gpu-check`, at a size that Triton's interpreter can afford."""

import time

import pytest

from benchmarks import gpu_check
from benchmarks.gpu_check import Step
from tests.support.backends import HAS_GPU, NEEDS_TRITON

pytestmark = NEEDS_TRITON


@pytest.mark.skipif(HAS_GPU, reason="`make gpu-check` itself runs there")
def test_it_checks_times_and_writes_one_table(tmp_path, capsys):
    flags = ["--device=cpu", "--size=6", "--seconds=0", "--cases", "mixture denoising"]
    flags += ["--tests", "tests/triton/test_backend.py::test_five_axes_are_left_to_pytorch"]
    assert gpu_check.main([*flags, "--doctor=--only Laplace", f"--out={tmp_path}"]) == 0
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert report in capsys.readouterr().out
    doctor, tests, timed = (line.split(" | ") for line in report.splitlines()[5:8])
    assert doctor[1] == "All checks passed."
    assert tests[1].startswith("1 passed")
    assert timed[1] == "timed"
    assert all(float(cell.split()[0].replace(",", "")) > 0 for cell in timed[2:])
    assert "Backend triton" in (tmp_path / "doctor.log").read_text()


def test_a_step_that_fails_or_is_late_shows_and_keeps_the_other_figures():
    late = gpu_check.run(["timeit", "import time; time.sleep(60)"], time.monotonic() + 0.1)
    steps = {"doctor": Step(1, "ok\nFAILED: triton\n"), "tests": late, "paper": late}
    steps |= {"triton": Step(0, '["TV denoising", 0.002]'), "cpu": Step(0, '["TV denoising", 0.1]')}
    steps["torch"] = Step(1, "Traceback\nOutOfMemoryError")
    doctor, tests, timed = gpu_check.table_rows(steps, ["TV denoising"])
    assert doctor[1].startswith("FAILED")
    assert tests[1] == "OUT OF TIME"
    assert timed[1] == "torch: FAILED: OutOfMemoryError; paper: OUT OF TIME"
    assert timed[2:] == ["2.00", "100.00 (50.0×)", "", ""]


def test_with_no_gpu_it_says_so(monkeypatch, capsys):
    monkeypatch.setattr(gpu_check, "triton_obstacle", lambda device: "a cause")
    with pytest.raises(SystemExit, match="1"):
        gpu_check.main([])
    assert "cannot run: a cause" in capsys.readouterr().err
