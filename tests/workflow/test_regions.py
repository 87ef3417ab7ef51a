"""Regions that are given before the run: their tables, and their part of the reports."""

import base64
import csv
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure

import glmimaging as gi
from glmimaging.cli import main
from glmimaging.problems import Problem
from glmimaging.report import regions
from glmimaging.report.content import make_content
from glmimaging.report.summary import summarise

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
QUICK = {"sigma": 5, "prior": "tv", "samples": 16, "burn_in": 4}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in QUICK.items()]
LABELS = np.zeros((24, 32), np.uint16)
LABELS[3:6, 4:9], LABELS[14:20, 20:24] = 1, 7
NAMES = ["=1+1", "_<b>$x$"]


def noisy(*leading, level=100):
    clean = level + 10.0 * LABELS
    return np.random.default_rng(0).normal(clean, 5, (*leading, 24, 32)).astype("f4")


def rows_of(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_ome(name, axes, *leading):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25, "TimeIncrement": 2.0}
    metadata = {"axes": axes, "Channel": {"Name": NAMES}, **sizes}
    tifffile.imwrite(name, noisy(*leading), ome=True, metadata=metadata, photometric="minisblack")


def test_the_command_and_python_write_the_table_in_full():
    np.save("y.npy", noisy(level=1e6))
    tifffile.imwrite("labels.tif", LABELS)
    assert (
        main(["denoise", "y.npy", *FLAGS, "--measure=labels.tif", "--ring", "--report=json"]) == 0
    )
    post = gi.restore("y.npy", **QUICK)
    post.write("later", report="json", measure=LABELS, ring=True)
    assert rows_of("out/regions.csv") == rows_of("later/regions.csv")
    assert "regions.csv" not in [path.name for path in post.write("plain", report="json")]
    post.write("whole", report="json", measure=LABELS)
    for name, column in post.measure(LABELS).items():
        assert [float(row[name]) for row in rows_of("whole/regions.csv")] == pytest.approx(
            column, 1e-10
        )


def test_the_files_units_reach_the_table_also_after_saving():
    write_ome("y.ome.tif", "TCYX", 3, 2)
    post = gi.restore("y.ome.tif", **QUICK, measure=LABELS, out="out", report="html")
    last = rows_of("out/regions.csv")[-1]
    assert [last[key] for key in ("label", "channel", "frame", "seconds")] == ["7", "1", "2", "4"]
    assert (last["area"], last["size"], last["size_unit"]) == ("24", "3", "um^2")
    assert {row["channel_name"] for row in rows_of("out/regions.csv")} == {"'=1+1", NAMES[1]}
    post.save("post.npz")
    for name, column in post.measure(LABELS).items():
        np.testing.assert_array_equal(gi.load("post.npz").measure(LABELS)[name], column)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"measure": LABELS.T}, r"measure has shape \(32, 24\)"),
        ({"measure": 0 * LABELS}, "no region"),
        ({"measure": LABELS + 1, "ring": True}, "no pixels around"),
        ({"ring": True}, "ring=True needs measure"),
    ],
)
def test_bad_labels_are_refused_before_sampling(monkeypatch, options, cause):
    monkeypatch.delattr(Problem, "posterior_samples")
    with pytest.raises(ValueError, match=cause):
        gi.restore(noisy(), **QUICK, **options)


def test_a_users_own_table_is_not_overwritten():
    Path("out").mkdir()
    Path("out/regions.csv").write_text("mine")
    with pytest.raises(ValueError, match=r"regions\.csv"):
        gi.restore(noisy(), **QUICK, measure=LABELS, out="out")
    assert Path("out/regions.csv").read_text() == "mine"


def test_a_batch_has_one_table_of_the_files_that_are_finished():
    for folder in ("=in", "labels"):
        Path(folder).mkdir()
    for name, labels in (("a", LABELS), ("b", LABELS == 7), ("bad", LABELS.T)):
        np.save(f"=in/{name}.npy", noisy(level=-300))
        np.save(f"labels/{name}.npy", labels)
    tables = []
    for status in ("done", "skipped"):
        options = {"measure": "labels", "report": "json", "on_row": lambda *_: None, **QUICK}
        rows = gi.restore_batch("=in", out="out", **options)
        assert [row["status"] for row in rows] == [status, status, "failed"]
        tables.append(rows_of("out/regions.csv"))
    own = [
        {"file": f"'{Path('=in', name)}.npy"} | row
        for name in "ab"
        for row in rows_of(f"out/{name}/regions.csv")
    ]
    assert tables == [own, own]
    assert [round(float(row["mean"]), -1) for row in own] == [-290, -230, -230]


def test_the_report_outlines_the_regions_and_plots_their_intervals():
    post = gi.restore(noisy(), **QUICK, measure=LABELS)
    content = make_content(post, None, summarise(post, None, None))
    picture, chart = Figure().subplots(2)
    regions.draw_outlines(picture, regions.mean_panel(content), content.regions)
    borders = np.array(picture.collections[0].get_segments())
    assert len(borders) == 2 * (3 + 5) + 2 * (6 + 4)
    assert borders.min(axis=(0, 1)).tolist() == [3.5, 2.5]
    assert borders.max(axis=(0, 1)).tolist() == [23.5, 19.5]
    assert [text.get_text() for text in picture.texts] == ["1", "7"]
    regions.draw_values(chart, content.regions, "sum")
    table, bars = post.measure(LABELS), np.array(chart.collections[0].get_segments())
    np.testing.assert_allclose(bars[..., 1].T, [table["sum_low"], table["sum_high"]])


def test_channel_names_stay_text_in_the_page():
    write_ome("y.ome.tif", "CYX", 2)
    gi.restore("y.ome.tif", **QUICK, measure=LABELS, out="out")
    part = re.search(
        r'<section id="regions">.*?</section>', Path("out/report.html").read_text("utf-8"), re.S
    )[0]
    assert "2 regions, with 90% intervals" in part
    chart = base64.b64decode(re.search(r'svg\+xml;base64,([^"]*)', part)[1]).decode()
    assert "_&lt;b&gt;$x$" in chart
    assert "<b>" not in chart + part


@pytest.mark.parametrize("axes", ["X", "ZYX", "TYX"])
def test_signals_volumes_and_movies_are_reported_too(axes):
    y = noisy()[4] if axes == "X" else noisy(5)
    labels = {"X": LABELS[4], "ZYX": np.stack([LABELS] * 5), "TYX": LABELS}[axes]
    gi.restore(gi.Image(y, axes), **QUICK, measure=labels, out="out")
    assert len(rows_of("out/regions.csv")) == {"X": 1, "ZYX": 2, "TYX": 10}[axes]
    assert Path("out/report.html").read_text("utf-8").count('alt="Outlines"') == (axes != "X")


def test_a_batch_that_is_redone_without_regions_leaves_no_table_of_the_old_ones():
    np.save("y.npy", noisy())
    options = QUICK | {"report": "json", "out": "out", "on_row": lambda *_: None}
    gi.restore_batch("y.npy", **options, measure=LABELS)
    assert len(list(Path("out").rglob("regions.csv"))) == 2
    gi.restore_batch("y.npy", **options, force=True)
    assert not list(Path("out").rglob("regions.csv"))


def test_a_table_that_a_spreadsheet_saved_with_semicolons_does_not_garble_the_batchs():
    for name in "ab":
        np.save(name, noisy())
    options = QUICK | {"report": "json", "out": "out", "on_row": lambda *_: None}
    gi.restore_batch(["a.npy", "b.npy"], **options, measure=LABELS)
    before, edited = rows_of("out/regions.csv"), Path("out/a/regions.csv")
    edited.write_text(edited.read_text().replace(",", ";").replace(".", ","))
    with pytest.warns(UserWarning, match="is left out of"):
        gi.restore_batch(["a.npy", "b.npy"], **options, measure=LABELS)
    assert rows_of("out/regions.csv") == before[2:]
