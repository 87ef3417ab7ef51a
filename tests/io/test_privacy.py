"""A result carries its input's geometry and units, and none of the text that may name a person."""

import gzip
import json

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, PngImagePlugin

from tests.support import by_hand, files
from tests.support.written import written_back

NAME = "Doe_Jane"
VALUES = np.arange(24, dtype="u2").reshape(4, 6)


def save_nifti(path):
    volume = nibabel.Nifti1Image(VALUES, np.eye(4))
    for field in ("descrip", "aux_file", "db_name", "data_type"):
        volume.header[field] = NAME.encode()
    volume.header.set_intent("t test", (12,), NAME)
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", NAME.encode()))
    nibabel.save(volume, path)


def save_fits(path):
    header = fits.Header(
        dict.fromkeys(["OBSERVER", "OBJECT", "WCSNAME", "HISTORY", "COMMENT"], NAME)
    )
    header["CRPIX1"], header["HIERARCH ESO OBS PI"] = (1, NAME), NAME
    log = fits.BinTableHDU.from_columns([fits.Column("WHO", "8A", array=[NAME])])
    fits.HDUList([fits.PrimaryHDU(VALUES, header), log]).writeto(path)


def save_mrc(path):
    with mrcfile.new(path, VALUES) as file:
        file.add_label(NAME)
        file.set_extended_header(np.frombuffer(NAME.encode(), "V8"))


def save_zarr(path):
    by_hand.ome_zarr(path, VALUES, files.PLANE, [1, 1])
    attributes = json.loads((path / ".zattrs").read_text())
    attributes["multiscales"][0] |= {"name": NAME, "metadata": {"source": NAME}}
    attributes["multiscales"][0]["datasets"][0]["note"] = NAME
    attributes["omero"] = {"name": NAME, "channels": [{"label": "GFP", "owner": NAME}]}
    (path / ".zattrs").write_text(json.dumps(attributes))


def save_png(path):
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Author", NAME)
    Image.fromarray(VALUES).save(path, pnginfo=notes)


def save_geotiff(path):
    tags = [(33550, "d", 3, (30, 30, 0)), (42112, "s", 0, NAME), (315, "s", 0, NAME)]
    tifffile.imwrite(path, VALUES, description=NAME, extratags=tags)


SAVERS = {
    "a.nii": save_nifti,
    "a.fits": save_fits,
    "a.mrc": save_mrc,
    "a.zarr": save_zarr,
    "a.png": save_png,
    "map.tif": save_geotiff,
    "a.ome.tif": lambda path: tifffile.imwrite(path, VALUES, metadata={"Name": NAME}),
    "a.tif": lambda path: tifffile.imwrite(path, VALUES, imagej=True, metadata={"who": NAME}),
    "a.dcm": lambda path: files.save_dicom(path, VALUES, PatientName=NAME, PixelSpacing=[1, 1]),
    "a.h5": lambda path: files.save_hdf5(path, VALUES, title=NAME),
}


def content(*paths):
    parts = [part for path in paths for part in sorted([path, *path.rglob("*")]) if part.is_file()]
    return b"".join(
        (gzip.decompress if p.suffix == ".gz" else bytes)(p.read_bytes()) for p in parts
    )


@pytest.mark.parametrize("name", SAVERS)
def test_no_name_reaches_a_result_and_it_repeats_to_the_byte(tmp_path, name):
    (folder := tmp_path / NAME).mkdir()
    SAVERS[name](folder / name)
    assert NAME.encode() in content(folder / name)
    first, second = (content(*written_back(folder / name, tmp_path / out)) for out in "12")
    assert NAME.encode() not in first
    assert first == second


def test_a_nifti_result_does_not_claim_to_be_the_inputs_statistic(tmp_path):
    save_nifti(tmp_path / "a.nii")
    header = nibabel.load(written_back(tmp_path / "a.nii", tmp_path)[-1]).header
    assert (header.get_intent(), header["intent_p1"]) == (("none", (), ""), 0)
