"""The commands' verdict: on the terminal, in the reports and the table, and as the exit status."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import skimage.data

from glmimaging.cli import messages


@pytest.fixture
def scans(command):
    x = skimage.data.camera()[100:148, 200:248] / 255
    Path("scans").mkdir()
    for name, sigma in [("right", 0.05), ("wrong", 0.15)]:
        np.save(f"scans/{name}.npy", np.random.default_rng(0).normal(x, sigma))


def report(folder="out"):
    return json.loads(Path(folder, "report.json").read_text())


@pytest.mark.usefixtures("scans")
def test_strict_turns_a_failed_verdict_into_status_3(command):
    status, out, err = command("denoise scans/right.npy --sigma 0.05 --seed 0 --strict")
    assert (status, err, report()["passed"]) == (0, "", True)
    assert f"estimated PSNR {report()['check']['psnr']:.1f} dB" in out
    assert report()["settings"]["moments"] == "rao-blackwell"
    assert command("denoise scans/right.npy --sigma 0.05 --samples 4 --force --strict").status == 3
    assert command("denoise scans/wrong.npy --sigma 0.05 --force").status == 0

    status, out, err = command("denoise scans/wrong.npy --sigma 0.05 --seed 0 --force --strict")
    assert (status, "model does NOT fit" in out) == (3, True)
    assert (report()["passed"], report()["check"]["passed"]) == (False, False)
    assert "or --sigma auto" in report()["check"]["message"]
    assert [f"glmimaging: warning: {text}" for text in report()["warnings"]] == err.splitlines()


@pytest.mark.usefixtures("scans")
def test_a_batch_tables_the_verdicts_and_remembers_them(command):
    assert command("denoise scans --sigma 0.05 --seed 0").status == 0
    status, out, _ = command("denoise scans --sigma 0.05 --seed 0 --strict")
    assert (status, out.count("already finished"), out.count("did not pass")) == (3, 2, 1)
    right, wrong = csv.DictReader(Path("out/summary.csv").read_text().splitlines())
    assert (right["passed"], wrong["passed"], wrong["model_fits"]) == ("True", "False", "False")
    assert float(right["estimated_psnr"]) == pytest.approx(
        report("out/right")["check"]["psnr"], 1e-5
    )
    Path("scans/wrong.npy").unlink()
    assert command("denoise scans --sigma 0.05 --seed 0 --strict").status == 0


def test_a_run_that_was_recorded_without_a_check_has_not_passed(command):
    Path("scans").mkdir()
    Path("scans/a.png").write_bytes(b"known by its digest, and never decoded")
    Path("out/a").mkdir(parents=True)
    for name in ("mean.tif", "std.tif", "report.json"):
        Path("out/a", name).touch()
    shutil.copy(Path(__file__).parent / "fixtures" / "run-v1.json", "out/a/.run.json")
    status, out, _ = command("denoise scans --sigma 20 --strict")
    assert (status, "was not checked" in out) == (3, True)


def test_remedies_are_given_as_flags():
    text = 'Pass sigma=0.2, noise="student-t", strength="auto" or complex_image=True. Give sigma.'
    flags = "Pass --sigma 0.2, --noise student-t, --strength auto or --complex. Give sigma."
    assert messages.one_line(text) == flags
    text = 'Pass noise="auto" and no sigma, gain="auto" or saturation=-1.5. Check read_std.'
    flags = "Pass --noise auto and no --sigma, --gain auto or --saturation -1.5. Check --read-std."
    assert messages.one_line(text) == flags
