"""A run in tiles gives what the whole run does, and behaves as its result does."""

import gc
import json
import pickle
import weakref
from pathlib import Path

import dask.array
import h5py
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import glmimaging as gi
from glmimaging._base.boxes import within
from glmimaging.tiles.record import Header, packed, unpacked
from glmimaging.tiles.verdict import Verdict
from glmimaging.workflow import inputs
from glmimaging.workflow.tiled import limit, margins, sample
from tests.support.instruments import detector_sinogram
from tests.support.plans import run_of
from tests.support.tiled import CLEAN, EXACT, NOISY, RNG, denoised

FIXTURE = Path(__file__).parents[1] / "io" / "fixtures" / "tiles_v1.npz"


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_the_network_gives_the_same_in_tiles():
    tiled, whole = denoised()
    assert (len(tiled.tiles), tiled.plan.tile, tiled.check.passed) == (4, (96, 96), True)
    assert tiled.psnr(CLEAN) == pytest.approx(whole.psnr(CLEAN), abs=0.05)
    assert rms((tiled.mean - whole.mean) / whole.std) < 0.15
    # A seam would be a larger step in the ratio than those between the network's own blocks.
    ratio = np.log(np.asarray(tiled.std) / whole.std)
    assert rms(ratio) < 0.05
    assert rms(ratio[96] - ratio[95]) < 2 * rms(np.diff(ratio, axis=0)[7::8])
    assert rms(ratio[:, 96] - ratio[:, 95]) < 2 * rms(np.diff(ratio, axis=1)[:, 7::8])


@pytest.mark.parametrize("gains", [[1], [1, 3]])
def test_tiles_find_one_map_of_uneven_noise(monkeypatch, gains):
    monkeypatch.setattr("glmimaging.posterior.learned_pictures.PIXELS_IN_VIEWS", 1)
    clean = np.hstack([CLEAN[:64], CLEAN[96:]])
    level = np.reshape(gains, (-1, 1, 1)) * np.linspace(0.02, 0.08, 384)
    y = np.random.default_rng(1).normal(clean, level)
    tiled, whole = (gi.restore(y, axes="TYX", tile=tile) for tile in (192, "none"))
    assert (len(tiled.tiles), np.ndim(whole.plan.sigma)) == (2, 3)
    for number in (0, 1):
        own = unpacked(tiled.store.header(number), tiled.store.entries(number)).plan.sigma
        box, wide = tiled.tiles[number].box, tiled.store.tiling.wide(number)
        assert rms(np.log(own[within(box, wide)] / whole.plan.sigma[box])) < 0.01
    assert rms(np.log(np.asarray(tiled.std) / whole.std)) < 0.05


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("denoise", {"sigma": np.linspace(0.04, 0.08, 64) * np.ones((48, 1))}),
        ("inpaint", {"mask": RNG.random((48, 64)) < 0.5}),
        ("deblur", {"kernel": "gaussian:0.8"}),
        ("super-resolve", {"factor": 2}),
    ],
)
def test_the_exact_sampler_gives_the_same_in_tiles(narrow_margins, command, options):
    y, options = NOISY[:48, :64], EXACT | options
    tiled = gi.restore(y, command, **options, tile=32)
    one, other = (gi.restore(y, command, **options, seed=seed) for seed in (1, 2))
    assert len(tiled.tiles) == 4
    tiled.report("report.html")
    for name in ("mean", "std"):
        ours, first, second = (np.asarray(getattr(each, name)) for each in (tiled, one, other))
        # The Monte Carlo error is what two whole runs differ by, over all and along the cuts.
        for part in (np.s_[:], np.s_[:, len(ours[0]) // 2 - 2 : len(ours[0]) // 2 + 2]):
            assert rms((ours - first)[part]) < 1.3 * rms((second - first)[part]) + 1e-4


@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
@pytest.mark.parametrize(("axes", "leading"), [("TYX", ()), ("TTYX", (2,))])
def test_frames_beyond_a_cut_help_as_in_the_whole(monkeypatch, axes, leading):
    monkeypatch.setattr("glmimaging.posterior.learned_pictures.PIXELS_IN_VIEWS", 1)
    clean = np.broadcast_to(CLEAN[64:80, 64:80], (*leading, 32, 16, 16))
    movie = np.random.default_rng(2).normal(clean, 0.05)
    movie[..., 18, :, :] = 0
    results = []
    for tile in (16, "none"):
        with pytest.warns(UserWarning, match="counted from 0: 18"):
            results.append(gi.restore(movie, axes=axes, sigma=0.05, data_range=1, tile=tile))
    tiled, whole = results
    assert tiled.plan.tile[-3] == 16
    assert tiled.psnr(clean) == pytest.approx(whole.psnr(clean), abs=0.05)
    assert rms(((tiled.mean - whole.mean) / whole.std)[..., 15:17, :, :]) < 0.15
    assert rms(np.log(np.asarray(tiled.std) / whole.std)[..., 15:17, :, :]) < 0.05


@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
def test_the_network_deblurs_the_same_in_tiles():
    clean = np.hstack([CLEAN[:128], CLEAN[32:, :64]])
    y = np.random.default_rng(1).normal(ndimage.gaussian_filter(clean, 1), 0.02)
    tiled, whole = (gi.restore(y, "deblur", kernel="gaussian:1", tile=t) for t in (128, "none"))
    assert (len(tiled.tiles), tiled.prior.describe()) == (2, "a network")
    assert tiled.psnr(clean) == pytest.approx(whole.psnr(clean), abs=0.05)
    assert rms((tiled.mean - whole.mean) / whole.std) < 0.15
    assert rms(np.log(np.asarray(tiled.std) / whole.std)[:, 120:136]) < 0.1


@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
@pytest.mark.parametrize("options", [{}, {"prior": "gaussian", "samples": 32}])
def test_a_scan_is_reconstructed_slice_by_slice_in_one_geometry(monkeypatch, options):
    angles = np.arange(0, 180, 6.0)
    shadow = detector_sinogram(18, angles, 24, 12.2).T / 20
    counts = RNG.poisson(4000 * np.exp(-shadow[:, None] * np.linspace(0.6, 1, 6)[:, None]))
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts, angles
        file["exchange/data_white"] = np.full((2, 6, 24), 4000)
    whole = gi.restore("scan.h5", "tomography", **options)
    monkeypatch.setattr(inputs, "MOST_READ_AT_ONCE", 100)
    monkeypatch.setattr(sample, "MOST_VALUES", 100)
    tiled = gi.restore("scan.h5", "tomography", **options, tile=2, out="out")
    assert [tile.box[0] for tile in tiled.tiles] == [slice(0, 2), slice(2, 4), slice(4, 6)]
    assert tiled.plan.rotation_axis == pytest.approx(12.2, abs=0.1)
    assert rms((tiled.mean - whole.mean) / whole.std) < 0.5
    assert_allclose(gi.read("out/mean.tif").data, tiled.mean, atol=1e-6)


def test_a_large_input_is_tiled_unasked_and_is_not_read_whole(monkeypatch):
    monkeypatch.setattr(inputs, "MOST_READ_AT_ONCE", 100)
    monkeypatch.setattr(limit, "MOST_AT_ONCE", 100)
    monkeypatch.setattr(margins, "MOST_VALUES", 2 * 32 * 32)
    movie = NOISY.reshape(-1, 32, 32)[:6]
    with h5py.File("movie.h5", "w") as file:
        file["a"] = movie
    with h5py.File("movie.h5") as file:
        named = xarray.DataArray(movie, dims=("time", "y", "x"))
        for source in ("movie.h5", file["a"], dask.array.from_array(movie), named):
            run = run_of(source, sigma=0.05, axes="TYX")
            assert run.plan.tile == (2, 32, 32)
            assert isinstance(run.whole._image.values, dask.array.Array)
    assert "tile" not in run_of(movie, sigma=0.05, axes="TYX", tile="none").plan


def test_no_tiles_map_of_the_noise_outlives_it(monkeypatch):
    maps = []

    def noted(result, *place):
        maps.append(weakref.ref(result.plan.sigma))
        return packed(result, *place)

    monkeypatch.setattr("glmimaging.workflow.tiled.tile.packed", noted)
    gc.disable()  # as it nearly is on the command line
    try:
        gi.restore(NOISY[:32, :96], sigma=np.linspace(0.04, 0.06, 96) * np.ones((32, 1)), tile=48)
        assert [each() is None for each in maps] == [True, True]
    finally:
        gc.enable()


def test_what_is_inferred_is_shared(narrow_margins):
    post = gi.restore(NOISY[:32, :64], prior="gaussian", sigma="auto", strength="auto", tile=32)
    assert post.plan.sigma == pytest.approx(post.hyperparameters["sigma"].mean())
    assert {post.store.header(n).settings["sigma"] for n in (0, 1)} == {post.plan.sigma}


def test_a_rule_for_the_frame_is_not_applied_at_a_cut(narrow_margins):
    with pytest.warns(UserWarning, match="boundary='circular' is taken for unknown"):
        run = run_of(NOISY, "deblur", kernel="gaussian:1", sigma=0.05, boundary="circular", tile=96)
    assert run.shared.options.boundary == run.plan.boundary == "unknown"


def test_tiles_with_no_data_are_as_unsure_as_the_scene_is_varied(narrow_margins):
    y = NOISY[:32, :96].copy()
    y[:, 48:] = np.nan
    post = gi.restore(y, "inpaint", **EXACT, tile=32)
    assert np.isfinite(post.mean).all()
    assert_allclose(post.std[:, -8:], np.nanstd(y), rtol=1e-5)
    labels = np.zeros(y.shape, int)
    labels[:4, -4:] = 1
    assert post.measure(labels)["determined"] == [0]


@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
@pytest.mark.parametrize("options", [{}, {"sigma": 0.05}])
@pytest.mark.parametrize("is_padding", [False, True])
def test_a_flat_part_is_padding_in_all_tiles_or_in_none(monkeypatch, is_padding, options):
    monkeypatch.setattr(margins, "MARGIN", 16)
    y = NOISY[:96, :96].copy()
    y[40:, 0 if is_padding else 40 :] = 0  # or else a stitched mosaic lacks a corner
    for tile in (32, "none"):
        std = np.asarray(gi.restore(y, **options, tile=tile).std[56:, 56:])
        assert ((std > 0.05) == is_padding).all()  # only what was not seen is less sure than data


def test_a_failed_tile_fails_the_whole_and_is_named(narrow_margins):
    y = NOISY[:64, :128].copy()
    y[:, 112:] += RNG.normal(0, 0.4, (64, 16))
    with pytest.warns(gi.ModelWarning, match=r"In 1 of 2 tiles, \[0:64, 64:128\]"):
        post = gi.restore(y, **EXACT, tile=64, out="out", report="html")
    assert [tile.passed for tile in post.tiles] == [True, False]
    report = json.loads(Path("out/report.json").read_text())
    assert not report["passed"]
    assert [each["box"] for each in report["tiles"]["failed"]] == [[[0, 64], [64, 128]]]
    assert "In the failed tile [0:64, 64:128]" in Path("out/report.html").read_text()


def test_it_behaves_as_a_result_does():
    tiled, whole = denoised()
    mean, std = np.asarray(tiled.mean), np.asarray(tiled.std)
    assert isinstance(tiled, gi.Samples)
    assert (len(tiled), tiled.mean.dtype, tiled.prior.describe()) == (256, "f4", "a network")
    assert_array_equal(tiled.mean[90:100:3, -7], mean[90:100:3, -7])
    assert_allclose(tiled.interval(0.9)[1], mean + 1.644854 * std, atol=1e-6)
    assert tiled.plot("std").images[0].get_array().max() == pytest.approx(std.max())
    with pytest.raises(ValueError, match="in tiles keeps no draws"):
        tiled[0]

    reports = []
    for each in (tiled, whole):
        each.report("report.json", CLEAN)
        reports.append(json.loads(Path("report.json").read_text()))
    assert reports[0].keys() - reports[1].keys() == {"tiles"}
    for name in ("psnr", "gain", "ssim", "mean_std", "coverage"):
        assert reports[0][name] == pytest.approx(reports[1][name], rel=0.05)


def test_it_is_saved_and_pickled_with_its_tiles():
    tiled, labels = denoised()[0], (CLEAN > 0.5).astype(int)
    tiled.save("run.npz")
    assert_array_equal(np.load("run.npz")["std"], tiled.std)
    for again in (gi.load("run.npz"), pickle.loads(pickle.dumps(tiled))):
        assert again.store.folder != tiled.store.folder
        assert (again.plan, again.check, again.tiles) == (tiled.plan, tiled.check, tiled.tiles)
        assert_array_equal(again.mean, tiled.mean)
        assert again.measure(labels)["sum"] == tiled.measure(labels)["sum"]


def test_version_1_of_a_saved_result_in_tiles_opens():
    post = gi.load(FIXTURE)
    with np.load(FIXTURE) as stored:
        assert_array_equal(post.mean, stored["mean"])
        assert_array_equal(post.std, stored["std"])
    assert post.measure(np.ones((8, 32), int))["sum_std"] == pytest.approx(0.05 * 16)


def test_tiles_name_frames_as_the_whole_counts_them():
    said = [
        "Blank frames, counted from 0: 3, 9. Mind.",
        "Blank frames, counted from 0: 9, 12. Mind.",
    ]
    headers = [
        Header("f4", (), 0, False, warnings=[text], verdict={"message": ""}) for text in said
    ]
    (text,) = Verdict(headers, [(slice(0, 8),), (slice(8, 16),)]).other_warnings([])
    assert text.endswith("counted from 0: 3, 9, 12. Mind.")
