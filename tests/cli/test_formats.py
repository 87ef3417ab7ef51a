"""Axes, blanks and headers on their way from a file to its results."""

import json
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import glmimaging as gi
from tests.io.test_dicom import save_series
from tests.support import by_hand, files
from tests.support.files import picture

pytestmark = pytest.mark.filterwarnings("default")

# With a Gaussian prior the mean is linear in the data, and little Monte Carlo error is left in it.
LINEAR = "--prior gaussian --sigma 0.1"
SIZES = {"T": 3, "Z": 4, "C": 2, "Y": 6, "X": 7, "S": 3}
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 266.4, "CRVAL2": -29.0}
SKY |= {"CRPIX1": 3.0, "CRPIX2": 4.5, "BUNIT": "Jy/beam"}


@pytest.fixture
def run(command):
    def succeeding(line):
        outcome = command(f"{line} --force")
        assert outcome.status == 0, outcome.err
        return outcome

    return succeeding


def levels(axes):
    """Flat in space, and another level in each frame and channel, which smoothing would mix."""
    shape = [1 if axis in "ZYX" else SIZES[axis] for axis in axes]
    flat = np.random.default_rng(0).permutation(np.prod(shape)) / (np.prod(shape) - 1)
    return np.broadcast_to(flat.reshape(shape), [SIZES[axis] for axis in axes]).astype("f4")


def assert_kept(values, stack):
    planes = (-2, -1)
    assert values.shape == stack.shape
    assert_allclose(values.mean(planes), stack.mean(planes), atol=0.02)


@pytest.mark.parametrize(
    ("flavour", "axes"),
    [
        *(("imagej", axes) for axes in ("TYX", "CYX", "TZYX", "TCYX", "TZCYX")),
        *(("ome", axes) for axes in ("TYX", "CZYX", "ZTYX", "TCZYX")),
    ],
)
def test_time_and_channels_are_not_smoothed_across_and_come_back(run, flavour, axes):
    stack, step = levels(axes), {"imagej": "finterval", "ome": "TimeIncrement"}[flavour]
    metadata = {"axes": axes, step: 2.5, "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite("y.tif", stack, photometric="minisblack", metadata=metadata, **{flavour: True})
    assert "PSNR" in run(f"denoise y.tif {LINEAR} --ground-truth y.tif").out
    with tifffile.TiffFile("out/mean.ome.tif" if flavour == "ome" else "out/mean.tif") as file:
        assert file.series[0].axes == axes
        assert_kept(file.asarray(), stack)
        assert "T" not in axes or "2.5" in file.pages.first.description
    assert sorted(gi.read("out/std.tif").axes) == sorted(axes)
    assert json.loads(Path("out/report.json").read_bytes())["psnr"] > 30


def test_three_frames_are_what_each_gives_alone_and_not_colours(run):
    frames = np.stack([picture(), picture()[::-1], ~picture()])
    tifffile.imwrite("y.tif", frames, imagej=True, metadata={"axes": "TYX"})
    run("denoise y.tif --sigma 20 --samples 256")
    problem = gi.DenoisingProblem(sigma=20, prior=gi.TVPrior())
    for frame, mean in zip(frames, tifffile.imread("out/mean.tif"), strict=True):
        alone = problem.posterior_samples(frame, seed=1)
        assert np.std(mean - alone.mean) < 3 * np.sqrt(2 * np.mean(alone.std**2) / 256)


def test_a_flag_names_the_axes_of_an_array_and_of_the_files_that_go_with_it(run):
    stack = levels("TCYX")
    observed = np.random.default_rng(0).random(stack.shape) < 0.8
    np.savez("y.npz", y=np.where(observed, stack, 9), mask=observed, clean=stack)
    np.save("levels.npy", np.full((3, 1, 1, 1), 0.05))
    flags = "--mask y.npz:mask --ground-truth y.npz:clean --sigma levels.npy --prior gaussian"
    assert "--axes TZYX" in run(f"denoise y.npz:clean {LINEAR}").err
    run(f"inpaint y.npz:y {flags} --axes TCYX")
    assert_kept(tifffile.imread("out/mean.tif"), stack)
    assert json.loads(Path("out/report.json").read_bytes())["psnr"] > 30


def test_five_bands_go_in_and_five_come_out(run):
    bands = np.moveaxis(np.concatenate([levels("TYX"), levels("CYX")]), 0, -1)
    tifffile.imwrite("y.tif", bands, photometric="rgb", extrasamples=["unspecified"] * 2)
    run(f"denoise y.tif {LINEAR}")
    assert_kept(tifffile.imread("out/mean.tif"), np.moveaxis(bands, -1, 0))


def test_colour_results_also_come_in_a_form_that_any_viewer_opens(run):
    Image.fromarray(np.dstack([picture(), picture()[::-1], ~picture()])).save("colour.png")
    run("denoise colour.png --sigma 20")
    mean, std = tifffile.imread("out/mean.tif"), tifffile.imread("out/std.tif")
    with Image.open("out/mean.png") as shown, Image.open("out/std.png") as spread:
        assert_allclose(shown, mean.clip(0, 255), atol=0.501)
        assert_allclose(spread, std / std.max() * 255, atol=0.501)


@pytest.mark.parametrize("line", ["denoise", "inpaint", "deblur --kernel gaussian:0.5"])
def test_blank_pixels_are_unobserved_and_the_span_is_kept(run, line):
    blank = np.zeros(picture().shape, bool)
    blank[3:6, 12:15] = True
    stored = np.where(blank, -32768, picture().astype("i2"))
    files.save_dicom("y.dcm", stored, PixelPaddingValue=-32768)
    Path("y.fits").write_bytes(by_hand.fits(stored, BLANK=-32768))
    np.save("y.npy", np.where(blank, np.nan, picture()).astype("f4"))
    np.save("levels.npy", np.where(blank, np.nan, 20))
    means = []
    for name in ("y.dcm", "y.fits", "y.npy --data-range 255"):
        run(f"{line} {name} --sigma levels.npy")
        means.append(tifffile.imread("out/mean.tif"))
    assert_array_equal(means[1:], means[:-1])
    assert_allclose(means[0][blank], 170, atol=30)


@pytest.mark.parametrize(
    "scale",
    [
        {"CDELT1": -0.01, "CDELT2": 0.02, "PC1_2": 0.3},
        {"CD1_1": -0.01, "CD1_2": 0.003, "CD2_2": 0.02, "CTYPE1": "RA---TAN-SIP"}
        | {"CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2, "A_2_0": 0.01, "B_1_1": 0.02},
    ],
)
@pytest.mark.parametrize("factor", [1, 3])
def test_fits_keeps_its_unit_and_its_place_on_the_sky(run, scale, factor):
    cards = SKY | scale | {"BSCALE": 0.5, "BZERO": 3, "BLANK": -1, "DATAMAX": 130}
    Path("y.fits").write_bytes(by_hand.fits(picture(6, 7).astype("i2"), **cards))
    run(f"super-resolve y.fits --factor {factor} --sigma 10")
    values, header = fits.getdata("out/std.fits", header=True)
    assert_array_equal(values, tifffile.imread("out/std.tif"))
    assert (header["BUNIT"], "DATAMAX" in header) == ("Jy/beam", False)
    old = np.array([[0.0, 0], [6, 2]])
    place = WCS(fits.getheader("y.fits")).all_pix2world(old, 0)
    assert_allclose(WCS(header).all_pix2world(old * factor + factor // 2, 0), place, rtol=1e-12)


def test_a_fits_cube_keeps_its_shape_and_its_planes_apart(run):
    cube = levels("TYX")[None]
    Path("y.fits").write_bytes(by_hand.fits(cube, **SKY, CTYPE3="FREQ", CTYPE4="STOKES"))
    for flags in ("", "--channel-axis 0 --sigma 0.01"):
        run(f"denoise y.fits {LINEAR} {flags}")
        assert_kept(fits.getdata("out/mean.fits"), cube)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("has_orientation", [True, False])
def test_nifti_keeps_its_header(run, kind, has_orientation):
    series = levels("XYZT")
    volume = kind(series, None)
    if has_orientation:
        volume.set_sform(np.diag([-2, 2, 3, 1]) + np.eye(4, k=3), 4)
        volume.set_qform(np.diag([-2, 2, 3, 1]), 1)
    volume.header.set_zooms((2, 2, 3, 2.5))
    volume.header.set_xyzt_units("mm", "sec")
    nibabel.save(volume, "y.nii")
    run(f"denoise y.nii {LINEAR}")
    result = nibabel.load("out/mean.nii.gz")
    assert result.header.binaryblock == nibabel.load("y.nii").header.binaryblock
    assert_kept(result.get_fdata().T, series.T)
    assert_array_equal(tifffile.imread("out/mean.tif"), result.get_fdata())


def test_mrc_keeps_its_cell_and_finer_voxels_cover_the_same_field(run):
    volume = np.random.default_rng(0).random((2, 3, 4), "f4")
    content = by_hand.mrc(volume, cell=(30, 40, 120), axes=(3, 1, 2), origin=(1, 2, 3))
    Path("y.mrc").write_bytes(content)
    run(f"super-resolve y.mrc --factor 2 {LINEAR}")
    with mrcfile.open("out/mean.mrc") as file:
        assert_array_equal(file.data, tifffile.imread("out/mean.tif"))
        assert file.voxel_size.item() == (5, 10, 15)
        assert file.header.origin.item() == (1 - 2.5, 2 - 5, 3 - 7.5)
        assert file.header.mapc == 3


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_ome_zarr_comes_back_with_its_axes(run, version):
    stack = levels("TCYX")[:, :, None]
    axes = [("t", "time", "second"), ("c", "channel"), *((a, "space", "micrometer") for a in "zyx")]
    by_hand.ome_zarr(Path("y.zarr"), stack, axes, [2.5, 1, 3, 0.5, 0.5], version)
    run(f"denoise y.zarr {LINEAR}")
    run(f"super-resolve y.zarr --factor 2 {LINEAR}")
    group = zarr.open_group("out/mean.ome.zarr", mode="r")
    assert_kept(group["0"][...], stack.repeat(2, -1).repeat(2, -2))
    (pyramid,) = group.attrs.get("ome", group.attrs)["multiscales"]
    assert [tuple(axis.values()) for axis in pyramid["axes"]] == axes
    scale, shift = pyramid["datasets"][0]["coordinateTransformations"]
    assert scale["scale"] == [2.5, 1, 3, 0.25, 0.25]
    assert shift["translation"] == [0, 0, 0, -0.125, -0.125]
    run("denoise in.png --sigma 20")
    assert not Path("out/mean.ome.zarr").exists()


def test_a_folder_of_slices_is_a_batch_or_on_request_a_volume(run):
    Path("series").mkdir()
    save_series(Path("series"), [0, 2, 4])
    assert "3 done" in run("denoise series --sigma 20 --out slices").out
    assert "PSNR" in run("denoise series --sigma 20 --volume --ground-truth series").out
    volume = gi.read("out/mean.tif")
    assert (volume.data.shape, volume.spacing) == ((3, 3, 4), (2, 0.5, 0.25))


def test_a_batch_names_what_it_skips(run, folder):
    for name in ("c.webp", "d.pgm"):
        Image.fromarray(picture()).save(folder / name)
    by_hand.cfl(folder / "e.cfl", picture())
    (folder / "f.oir").write_bytes(b"OLYMPUSRAWFORMAT")
    (folder / "more").mkdir()
    _, out, err = run("denoise scans --sigma 20")
    assert "6 done" in out
    assert "skipped 2 of its entries" in err
    assert "f.oir, more/" in err


def test_a_batch_tells_the_arrays_of_a_file_apart(command):
    Path("scans").mkdir()
    for name in "ab":
        np.savez(f"scans/{name}.npz", first=picture(), second=~picture())
    assert "2 done" in command("denoise scans:first --sigma 20 --ground-truth scans:first").out
    assert "2 skipped" in command("denoise scans:first --sigma 20 --ground-truth scans:first").out
    assert "2 failed" in command("denoise scans:second --sigma 20 --ground-truth scans:first").out
    assert (
        "2 done" in command("denoise scans/a.npz:first scans/a.npz:second --sigma 20 --out 2").out
    )
    assert len(list(Path("2").glob("*/mean.tif"))) == 2
