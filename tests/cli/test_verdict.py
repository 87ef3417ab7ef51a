"""The commands' verdict: on the terminal, in the reports and the table, and as the exit status."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import skimage.data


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
