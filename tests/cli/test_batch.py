import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from glmimaging.workflow import batch
from tests.support.files import picture


def summary(column):
    with Path("out/summary.csv").open(newline="", encoding="utf-8") as file:
        return [row[column] for row in csv.DictReader(file)]


def test_a_batch_carries_on_past_a_bad_file_and_resumes(command, folder):
    whole = (folder / "a.png").read_bytes()
    (folder / "a.png").write_bytes(whole[:80])
    status, _, err = command("denoise scans --sigma 20")
    assert (status, summary("status")) == (1, ["done", "failed", "done"])
    assert "a.png: the PNG file is truncated" in err
    assert "truncated" in summary("message")[1]
    first_stds, written = summary("mean_std"), Path("out/b/mean.tif").stat().st_mtime_ns

    (folder / "a.png").write_bytes(whole)
    assert command("denoise scans --sigma 20").status == 0
    assert summary("status") == ["skipped", "done", "skipped"]
    assert summary("mean_std")[::2] == first_stds[::2]
    assert Path("out/b/mean.tif").stat().st_mtime_ns == written


def test_a_file_in_a_batch_gives_what_it_gives_alone(command, folder):
    command("denoise scans --sigma 20 --checkpoint saved")
    command("denoise scans/b.tif --sigma 20 --out alone")
    assert Path("out/b/mean.tif").read_bytes() == Path("alone/mean.tif").read_bytes()
    assert Path("saved/b.npz").exists()


def test_finished_means_the_same_data_and_settings(command, folder):
    command("denoise scans --sigma 20")
    Image.fromarray(~picture()).save(folder / "a.png")
    Path("out/b/std.tif").unlink()
    assert "--force" in command("denoise scans --sigma 20").err
    assert summary("status") == ["skipped", "failed", "done"]
    assert command("denoise scans --sigma 21").status == 1
    assert command("denoise scans --sigma 21 --force").status == 0
    assert summary("sigma") == ["21"] * 3


def test_a_further_report_is_added_to_finished_results(command, folder):
    command("denoise in.png --sigma 20")
    assert command("denoise in.png --sigma 20 --report html").status == 0
    assert Path("out/report.html").exists()


def test_names_stay_text_and_apart(command, folder):
    shutil.copy("in.png", "=2+2.png")
    shutil.copy("in.png", "a.png")
    assert command("denoise =2+2.png a.png scans/a.png --sigma 20").status == 0
    assert summary("file")[0] == "'=2+2.png"
    assert summary("folder") == ["'=2+2", "a.png", "a.png-2"]


def test_ground_truths_are_matched_by_name(command, folder):
    Path("clean").mkdir()
    truth = np.asarray(Image.open(folder / "a.png"))
    np.save("clean/a.npy", truth)
    command("denoise scans --sigma 20 --ground-truth clean")
    assert summary("status") == ["failed", "done", "failed"]
    error = np.asarray(Image.open("out/a/mean.tif")) - truth
    assert float(summary("psnr")[1]) == pytest.approx(
        -10 * np.log10(np.mean((error / 255) ** 2)), 1e-4
    )


def test_an_interrupted_batch_still_writes_its_summary(command, folder, monkeypatch):
    restored = batch.restored

    def interrupted(source, *others):
        if source.name == "a.png":
            raise KeyboardInterrupt
        return restored(source, *others)

    monkeypatch.setattr(batch, "restored", interrupted)
    assert command("denoise scans --sigma 20").status == 130
    assert summary("status") == ["done", "pending", "pending"]


def test_another_table_is_not_overwritten(command, folder):
    Path("out").mkdir()
    Path("out/summary.csv").write_text("sample,status\n")
    assert "--force" in command("denoise scans --sigma 20").err
    assert Path("out/summary.csv").read_text() == "sample,status\n"


@pytest.mark.filterwarnings("default")
def test_a_warning_from_writing_reaches_the_row(command, folder):
    assert "are clipped" in command("denoise scans --sigma 20 --dtype input --bounds 256,none").err
    assert "are clipped" in summary("message")[0]
