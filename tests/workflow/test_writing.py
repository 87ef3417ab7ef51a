"""`Samples.write`: the maps, and what may happen to a folder that already holds something."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile
from matplotlib.figure import Figure

import glmimaging as gi
from glmimaging._base.lock import exclusive
from glmimaging.workflow import large
from tests.support.files import picture
from tests.support.instruments import detector_sinogram
from tests.support.plans import QUICK

pytestmark = pytest.mark.filterwarnings("ignore")
COLOUR = np.dstack([picture(), picture()[::-1], ~picture()])
OPTIONS = {"sigma": 20, "report": "json", **QUICK}


@pytest.fixture(scope="module")
def post():
    return gi.restore(picture(), **OPTIONS)


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_nothing_is_written_unless_it_is_asked_for(post):
    gi.restore(picture(), **OPTIONS)
    assert not list(Path().iterdir())
    assert post.write("out") == [Path("out", n) for n in ("mean.tif", "report.json", "std.tif")]


@pytest.mark.parametrize("labels", [{"axes": "TYX"}, {"channel_axis": 0}])
def test_an_array_keeps_its_axes(labels):
    frames = np.moveaxis(COLOUR, -1, 0)
    post = gi.restore(frames, **OPTIONS, **labels, out="out")
    written = gi.read("out/mean.tif")
    assert (post.mean.shape, written.axes) == (frames.shape, labels.get("axes", "YXS"))
    as_given = written.data if "axes" in labels else np.moveaxis(written.data, -1, 0)
    np.testing.assert_array_equal(as_given, post.mean)


def test_a_tensor_gives_tensors():
    import torch

    post = gi.restore(torch.from_numpy(picture()), **OPTIONS, out="out")
    np.testing.assert_array_equal(tifffile.imread("out/mean.tif"), post.mean.numpy())


def test_a_problems_result_and_a_loaded_one_are_written_with_the_inputs_geometry():
    labels = {"axes": "TYX", "unit": "um", "finterval": 2.5}
    tifffile.imwrite("y.tif", COLOUR.T, imagej=True, resolution=(2, 2), metadata=labels)
    problem = gi.SuperResolutionProblem(2, sigma=20, prior=gi.TVPrior())
    post = problem.posterior_samples(gi.read("y.tif"), 8, burn_in=2)
    post.write("out", report="json")
    written = gi.read("out/std.tif")
    assert (written.axes, written.spacing, written.frame_seconds) == ("TYX", (0.25, 0.25), 2.5)
    post.save("post.npz")
    gi.load("post.npz").write("loaded", report="json")
    assert gi.read("loaded/std.tif").axes == "TYX"
    np.testing.assert_array_equal(gi.read("loaded/std.tif").data, written.data)
    with pytest.raises(ValueError, match="force=True"):
        post.write("out")


@pytest.mark.parametrize(("offset", "scale"), [(3000, 4), (-500, 1), (0, 1e-9)])
def test_the_preview_of_colour_spans_the_image_wherever_it_lies(offset, scale):
    y = offset + scale * COLOUR.astype(float)
    post = gi.restore(y, **OPTIONS | {"sigma": 20 * scale}, channel_axis=-1, out="out")
    shown = np.asarray(PIL.Image.open("out/mean.png"))
    assert np.mean((shown == 0) | (shown == 255)) < 0.03
    assert np.corrcoef(shown.ravel(), post.mean.ravel())[0, 1] > 0.999


@pytest.mark.parametrize(
    "y", [1e9 + picture(), 1e40 * picture().astype(float), 10**9 + picture().astype(np.int64)]
)
def test_maps_are_as_precise_as_their_error_bars_need(y):
    sigma = 20 * np.ptp(y) / np.ptp(picture())
    gi.restore(y, **OPTIONS | {"sigma": sigma}, out="out")
    plain = gi.restore(y - y.min() + 0.0, **OPTIONS | {"sigma": sigma})
    mean, std = (tifffile.imread(f"out/{name}.tif") for name in ("mean", "std"))
    assert np.sqrt(np.mean(((mean - y.min() - plain.mean) / std) ** 2)) < 0.5


def test_the_mean_may_have_the_inputs_type(post):
    post.write("out", dtype="input")
    mean, std = (tifffile.imread(f"out/{name}.tif") for name in ("mean", "std"))
    np.testing.assert_array_equal(mean, post.mean.round().clip(0, 255).astype("u1"), strict=True)
    np.testing.assert_array_equal(std, post.std, strict=True)


def test_no_folder_of_an_input_reaches_the_results():
    Path("Doe_Jane").mkdir()
    alpha = np.full_like(picture(), 255)
    alpha[0, 0], alpha[1, 1] = 0, 128
    PIL.Image.fromarray(np.dstack([picture(), alpha])).save("Doe_Jane/scan.png")
    PIL.Image.fromarray(np.maximum(alpha, 40)).save("Doe_Jane/mask.png")
    paths = {"mask": "Doe_Jane/mask.png", "checkpoint": "Doe_Jane/run.npz"}
    post = gi.restore(Path("Doe_Jane/scan.png").absolute(), "inpaint", **OPTIONS, **paths)
    post.write("out", report="html")
    post.save("out/post.npz")
    assert any("mask.png" in text for text in post.warnings)
    assert [name for name, content in contents().items() if b"Doe_Jane" in content] == []


@pytest.mark.parametrize("name", ["report.pdf", "mean.tif"])
def test_a_file_that_the_run_did_not_write_as_it_is_is_not_replaced(post, name):
    post.write("out")
    Path("out", name).write_bytes(b"mine")
    before = contents()
    with pytest.raises(ValueError, match=f"{name} was not written by this run"):
        post.write("out", report="html,pdf")
    assert contents() == before


def test_force_removes_an_earlier_runs_files_only_if_they_are_unchanged(post):
    post.write("out", report="html,pdf")
    Path("out/report.pdf").write_bytes(b"annotated")
    gi.restore(picture(), **OPTIONS, seed=1, out="out", force=True)
    assert ("report.html" in contents(), contents()["report.pdf"]) == (False, b"annotated")


def test_a_run_file_cannot_name_what_lies_outside_its_folder(post):
    post.write("out")
    shutil.copy("out/mean.tif", "precious.tif")
    record = json.loads(Path("out/.run.json").read_text())
    record["files"]["../precious.tif"] = record["files"]["mean.tif"]
    Path("out/.run.json").write_text(json.dumps(record))
    gi.restore(picture(), **OPTIONS, seed=1, out="out", force=True)
    assert Path("precious.tif").exists()


def test_what_a_killed_run_was_writing_is_removed_and_a_living_ones_is_not(post):
    for name in ("dead", "alive"):
        Path(f"out/.staging-{name}").mkdir(parents=True)
        Path(f"out/.staging-{name}/mean.tif").touch()
    with exclusive(Path("out/.staging-alive/files")):
        post.write("out")
    assert [path.name for path in Path("out").glob(".staging*")] == [".staging-alive"]


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")
def test_a_file_that_does_not_fit_is_named_with_the_cause(post):
    import resource

    post.write("out")
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(OSError, match="File too large") as failure:
            post.write("out", force=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (failure.value.filename, contents()) == ("out/mean.tif", before)


def test_a_shortened_run_is_run_in_full_when_that_is_asked_for(monkeypatch):
    monkeypatch.setattr(large, "LARGEST_SCAN", 100)
    np.save(
        "s.npy", np.random.default_rng(0).normal(detector_sinogram(8, range(0, 180, 20), 12, 6))
    )

    def status(**options):
        options |= {"prior": "tv", "report": "json", "out": "out"}
        (row,) = gi.restore_batch(["s.npy"], "tomography", **options)
        return row["status"], json.loads(Path("out/s/report.json").read_text())["n_samples"]

    assert [status(), status(), status(samples=64)] == [("done", 64), *[("skipped", 64)] * 2]
    assert [status(samples=256), status(samples=256)] == [("done", 256), ("skipped", 256)]
    assert status(samples=32) == ("failed", 256)


def test_an_edited_table_is_kept():
    np.save("a.npy", picture())
    for _ in range(2):
        gi.restore_batch(["a.npy"], **OPTIONS, out="out")
    assert [path.name for path in Path("out").glob("*.csv")] == ["summary.csv"]
    header, row = Path("out/summary.csv").read_text().splitlines()
    Path("out/summary.csv").write_text(edited := f"notes,{header}\nkeep me,{row}\n")
    with pytest.warns(UserWarning, match="summary-edited-1.csv"):
        gi.restore_batch(["a.npy"], **OPTIONS, out="out")
    assert Path("out/summary-edited-1.csv").read_text() == edited


def test_a_lazy_array_that_is_too_large_is_refused_unread():
    lazy = pytest.importorskip("dask.array")
    with pytest.raises(ValueError, match="too large"):
        gi.restore(lazy.zeros((10**8, 10**8), chunks=10**7))


def test_a_finished_checkpoint_gives_the_same_result_and_plan():
    first, again = (gi.restore(picture(), **QUICK, checkpoint="run.npz") for _ in range(2))
    np.testing.assert_array_equal(first.mean, again.mean)
    assert first.plan == again.plan


def test_strict_raises_once_the_results_are_written():
    np.save("a.npy", picture())
    with pytest.raises(RuntimeError, match="Not converged"):
        gi.restore("a.npy", **OPTIONS | {"samples": 4}, strict=True, out="out")
    with pytest.raises(RuntimeError, match=r"did not pass .* a\.npy"):
        gi.restore_batch(["a.npy"], **OPTIONS | {"samples": 4}, strict=True, out="all")
    assert Path("out/mean.tif").read_bytes() == Path("all/a/mean.tif").read_bytes()


def test_a_result_that_has_lost_the_inputs_type_says_so(post):
    post.save("post.npz")
    with pytest.raises(ValueError, match="needs the input's type"):
        gi.load("post.npz").write("out", dtype="input")


def test_other_regions_are_another_runs_files(post):
    left = np.indices(picture().shape)[1] < 5
    post.write("out", measure=left)
    before = contents()
    with pytest.raises(ValueError, match="already holds results"):
        post.write("out", measure=~left, report="html")
    assert contents() == before
    post.write("out", force=True)
    assert "regions.csv" not in contents()


def test_an_input_within_a_result_is_not_replaced():
    Path("out/mean.ome.zarr").mkdir(parents=True)
    np.save("out/mean.ome.zarr/y.npy", picture())
    with pytest.raises(ValueError, match="would replace the input"):
        gi.restore("out/mean.ome.zarr/y.npy", **OPTIONS, out="out", force=True)


def test_a_batch_needs_a_folder():
    with pytest.raises(ValueError, match="needs out"):
        gi.restore_batch(["y.npy"], out=None)


def test_an_input_is_not_called_a_damaged_checkpoint_to_be_deleted():
    np.savez("y.npz", y=picture())
    with pytest.raises(ValueError, match="checkpoint must not name the input"):
        gi.restore("y.npz:y", **OPTIONS, checkpoint="y.npz")


def test_a_plot_takes_one_of_a_grid_of_axes(post):
    with pytest.raises(ValueError, match="ax must be one"):
        post.plot("std", Figure().subplots(1, 2))
