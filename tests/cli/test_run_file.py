"""The run files of earlier releases open, and what they finished stays finished."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

from glmimaging.cli import main
from glmimaging.io import sources
from glmimaging.workflow.run_file import read_run_file

FIXTURES = Path(__file__).parent / "fixtures"
OF_0_2 = json.loads((FIXTURES / "fingerprints-0.2.0.json").read_text())


@pytest.fixture
def finish(command):
    """Leave a batch of one file as the run file `name` describes it."""
    Path("scans").mkdir()
    Path("scans/a.png").write_bytes(b"known by its digest, and never decoded")
    Path("out/a").mkdir(parents=True)
    for file in ("mean.tif", "std.tif", "report.json"):
        Path("out/a", file).touch()

    def finished(name, **changes):
        record = json.loads((FIXTURES / name).read_text()) | changes
        Path("out/a/.run.json").write_text(json.dumps(record))

    return finished


def test_a_run_of_0_1_is_finished_but_has_passed_no_check(command, finish):
    finish("run-v1.json")
    status, out, _ = command("denoise scans --sigma 20 --strict")
    assert (status, "already finished, but its model was not checked" in out) == (3, True)
    assert "9.5" in Path("out/summary.csv").read_text()


@pytest.mark.parametrize("line", OF_0_2)
def test_a_run_of_0_2_is_known_by_its_flags(finish, capsys, line):
    finish("run-v1.json", run=OF_0_2[line])
    assert main([*line.split(), "--report=json"]) == 0
    assert "1 skipped" in capsys.readouterr().out
    assert main([*line.split(), "--report=json", "--chains=2"]) == 1
    assert "already holds results" in capsys.readouterr().err


def test_a_file_that_is_newer_than_a_run_file_of_version_1_counts_as_changed(finish):
    finish("run-v1.json")
    os.utime("out/a/std.tif", (2**32, 2**32))
    files = read_run_file(Path("out/a")).files
    assert [name for name, digest in files.items() if digest is None] == ["std.tif"]


def test_a_run_of_version_2_is_finished(command, finish):
    finish("run-v2.json")
    assert "1 skipped" in command("denoise scans --sigma 20").out


@pytest.mark.parametrize("text", ["", "[]", '{"version": 99}', '{"version": 2, "files": 3}'])
def test_a_damaged_run_file_vouches_for_nothing(command, finish, text):
    Path("out/a/.run.json").write_text(text)
    assert "already holds results" in command("denoise scans --sigma 20").err


def test_a_checkpoint_of_0_2_goes_on_with_the_prior_and_the_kernel_that_it_had(command):
    np.save("psf.npy", np.pad(np.outer([1, 2, 1], [1, 2, 1]), 2))
    shutil.copy(FIXTURES / "checkpoint-0.2.0.npz", "run.npz")
    line = "deblur in.png --kernel psf.npy --sigma 20 --samples 8 --burn-in 4 --checkpoint run.npz"
    for _ in range(2):  # the second time it may have been saved in today's format
        assert main([*line.split(), "--report=json", "--force"]) == 0
        expected = np.load(FIXTURES / "checkpoint-0.2.0-mean.npy")
        np.testing.assert_allclose(tifffile.imread("out/mean.tif"), expected, atol=0.01)


def test_completing_an_earlier_releases_folder_leaves_no_report_of_the_old_maps(command):
    assert command("denoise in.png --sigma 20 --report html").status == 0
    record = json.loads(Path("out/.run.json").read_text())
    Path("out/mean.tif").write_bytes(b"as another release computed it")
    record["files"]["mean.tif"] = sources.digest(Path("out/mean.tif"))
    Path("out/.run.json").write_text(json.dumps(record))
    Path("out/std.tif").unlink()
    assert command("denoise in.png --sigma 20").status == 0
    assert not Path("out/report.html").exists()
