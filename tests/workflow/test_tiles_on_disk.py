"""The files of a run in tiles, and what is left of one that is stopped."""

import errno
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import glmimaging as gi
from glmimaging.cli import main
from glmimaging.io import growing, tiff_writing
from glmimaging.workflow.tiled import margins
from glmimaging.workflow.tiled.tile import Job
from tests.support import files
from tests.support.scenes import cells

pytestmark = pytest.mark.filterwarnings("ignore")
RNG = np.random.default_rng(0)
QUICK = {"prior": "gaussian", "sigma": 9, "samples": 8, "burn_in": 1, "report": "json"}
FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in QUICK.items()]


def noisy(*leading):
    return RNG.normal(40 + 150 * cells(40)[:20], 9, (*leading, 20, 40)).clip(0, 255).astype("u2")


@pytest.fixture(autouse=True)
def _narrow_margins(monkeypatch):
    monkeypatch.setattr(margins, "IN_A_PICTURE", 8)


def save_ome(path):
    sizes = {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.2, "TimeIncrement": 3}
    metadata = {"axes": "TCYX", "Channel": {"Name": ["a", "b"]}, **sizes}
    tifffile.imwrite(path, noisy(2, 2), ome=True, metadata=metadata)


SAVERS = {
    "a.ome.tif": save_ome,
    "a.png": lambda path: Image.fromarray(np.moveaxis(noisy(3), 0, -1).astype("u1")).save(path),
    "a.fits": lambda path: fits.writeto(path, noisy(), fits.Header({"CRPIX1": 3, "BUNIT": "K"})),
    "a.mrc": lambda path: mrcfile.write(path, noisy(2), voxel_size=2),
    "a.nii": lambda path: nibabel.save(nibabel.Nifti1Image(noisy(), np.diag([2, 2, 1, 1])), path),
    "a.zarr": lambda path: files.SAVERS["picture.zarr"](path, noisy()),
    "spectra.tif": lambda path: tifffile.imwrite(path, noisy(2), metadata={"axes": "EYX"}),
}


@pytest.mark.parametrize("dtype", [None, "input"])
@pytest.mark.parametrize("name", SAVERS)
def test_tiles_leave_the_files_that_a_whole_run_does(name, dtype):
    SAVERS[name](Path(name))
    gi.restore(name, **QUICK, dtype=dtype, out="whole")
    post = gi.restore(name, **QUICK, dtype=dtype, tile=16, out="tiled")
    post.write("again")
    names = sorted(path.name for path in Path("whole").glob("[!.]*"))
    for folder in ("tiled", "again"):
        assert sorted(path.name for path in Path(folder).glob("[!.]*")) == names
        for file in (each for each in names if not each.endswith(("json", "png"))):
            ours, theirs = gi.read(f"{folder}/{file}"), gi.read(f"whole/{file}")
            assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
            assert ours.frame_seconds == theirs.frame_seconds
            assert (ours.spacing or (1, 1)) == pytest.approx(theirs.spacing or (1, 1))
            values = getattr(post, file.partition(".")[0])
            assert_allclose(ours.data, values, atol=0.501 if ours.dtype.kind == "u" else 1e-4)
    with tifffile.TiffFile("tiled/mean.tif") as file:
        assert (file.is_ome and file.pages.first.is_tiled) == (name != "spectra.tif")


def test_maps_are_in_double_precision_if_single_is_too_coarse():
    post = gi.restore(noisy() + 1e10, **QUICK, data_range=255, tile=16, out="out")
    assert_array_equal(gi.read("out/mean.tif").data, post.mean)


class Runs:
    """Counts the tiles that are restored, and can stop a run before one of them."""

    def __init__(self, monkeypatch):
        self.numbers, self.stops_after, run = [], None, Job.run

        def counted(job):
            if len(self.numbers) == self.stops_after:
                self.stops_after = None
                raise KeyboardInterrupt
            self.numbers.append(job.number)
            return run(job)

        monkeypatch.setattr(Job, "run", counted)
        np.save("a.npy", noisy())


def command(*more):
    return main(["denoise", "a.npy", *FLAGS, "--tile=16", *more])


def test_a_run_that_was_stopped_goes_on_at_its_unfinished_tiles(monkeypatch, capsys):
    runs = Runs(monkeypatch)
    runs.stops_after = 5
    assert command() == 130
    assert "the same command resumes" in capsys.readouterr().err
    assert tifffile.imread("out/unfinished/maps/mean.tif").any()
    assert command("--seed=1") == 1
    assert "holds the tiles of another input" in capsys.readouterr().err

    assert command() == 0
    assert sorted(runs.numbers) == list(range(6))
    assert command("--out=unbroken") == 0
    assert_array_equal(*(tifffile.imread(f"{out}/std.tif") for out in ("out", "unbroken")))
    left = sorted(path.name for path in Path("out").iterdir())
    assert left == [".run.json", "mean.tif", "report.json", "std.tif"]


def test_a_full_disk_loses_no_finished_tile(monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    runs = Runs(monkeypatch)
    monkeypatch.setattr(tiff_writing, "write_box", full)
    assert command() == 1
    kept = f"No space left on device; {len(runs.numbers)} of 6 tiles are kept"
    assert kept in capsys.readouterr().err
    monkeypatch.setattr(tiff_writing, "write_box", growing.write_box)
    assert command() == 0
    assert sorted(runs.numbers) == list(range(6))


def test_a_checkpoint_keeps_the_tiles(monkeypatch):
    runs = Runs(monkeypatch)
    first, again = (gi.restore("a.npy", **QUICK, tile=16, checkpoint="run.npz") for _ in range(2))
    assert len(runs.numbers) == 6
    assert_array_equal(first.mean, again.mean)


def test_a_folder_of_the_users_is_not_taken_for_tiles():
    Path("out/unfinished").mkdir(parents=True)
    Path("out/unfinished/thesis.txt").touch()
    with pytest.raises(ValueError, match="is in the way"):
        gi.restore(noisy(), **QUICK, tile=16, out="out", force=True)
    assert Path("out/unfinished/thesis.txt").exists()
