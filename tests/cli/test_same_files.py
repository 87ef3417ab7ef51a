"""For every command, `restore(...).write(...)` gives the files that the command gives."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import glmimaging as gi
from glmimaging.workflow.options import COMMANDS
from tests.support import files
from tests.support.instruments import coil_kspace, detector_sinogram

pytestmark = pytest.mark.filterwarnings("ignore")
X = files.picture(24, 24)
CALLS = {
    "denoise": ("colour.png", {"report": "html,png,pdf"}),
    "inpaint": ("in.nii", {"mask": "mask.png", "ground_truth": "in.nii"}),
    "deblur": ("movie.tif", {"kernel": "gaussian:0.7", "boundary": "mirror"}),
    "super-resolve": ("in.nii", {"factor": 2, "sigma": 20, "dtype": "input"}),
    "mri": ("kspace.npy", {}),
    "tomography": ("sinogram.npy", {"bin": 2}),
    "dct-inpaint": ("colour.png", {"sigma": 20, "grey": True, "simulate": True}),
}


def contents(folder):
    found = {path.name: path.read_bytes() for path in Path(folder).iterdir()}
    found[".run.json"] = json.loads(found[".run.json"])
    del found[".run.json"]["summary"]["seconds"]
    return found


@pytest.mark.parametrize("name", COMMANDS)
def test_the_files_are_the_same(command, monkeypatch, name):
    # Only a warning differs, by naming a flag or a keyword, and short runs always give one.
    monkeypatch.setattr("glmimaging._base.voice.current", lambda: "restore")
    noise = np.random.default_rng(0)
    Image.fromarray(np.dstack([X, X.T, ~X])).save("colour.png")
    Image.fromarray(noise.random(X.shape) < 0.8).save("mask.png")
    files.save_nifti("in.nii", X, np.diag([2.0, 2, 1, 1]))
    tifffile.imwrite("movie.tif", np.stack([X, X.T]), imagej=True, metadata={"axes": "TYX"})
    np.save("kspace.npy", coil_kspace(24, coils=2)[0])
    np.save("sinogram.npy", noise.normal(detector_sinogram(24, np.arange(0, 180, 15), 32, 15), 0.2))

    source, options = CALLS[name]
    options = {"prior": "tv", "samples": 16, "burn_in": 4, "report": "json"} | options
    flags = [f"--{k.replace('_', '-')}" + f"={v}" * (v is not True) for k, v in options.items()]
    assert command(f"{name} {source} {' '.join(flags)}").status == 0
    gi.restore(source, name, **options).write("library")
    assert contents("library") == contents("out")
    assert len(contents("out")) >= 4
