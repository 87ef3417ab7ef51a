"""Regions of a result in tiles measure as those of the whole result do."""

import tracemalloc

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import glmimaging as gi
from glmimaging.measure import requested
from glmimaging.plan import Choice
from glmimaging.report.regions import _Labels
from glmimaging.results.result import record_of
from glmimaging.workflow.tiled import margins
from tests.support.tiled import CLEAN, EXACT, NOISY, RNG, denoised, movies


@pytest.mark.parametrize("background", [None, "ring"])
def test_regions_measure_as_in_the_whole(narrow_margins, background):
    labels = np.zeros((64, 96), int)
    labels[5:9, 5:9], labels[30:34, 30:35], labels[44:54, 6:90] = 3, 5, 8
    tables = [each.measure(labels, background=background) for each in movies()]
    assert list(tables[0]) == list(tables[1])
    for name, column in tables[1].items():
        assert_allclose(tables[0][name], column, rtol=1e-4, atol=1e-5, err_msg=name)


@pytest.mark.filterwarnings("ignore:.*no free pixels")
@pytest.mark.parametrize("background", [None, "ring"])
@pytest.mark.parametrize("kind", ["image", "frames", "maps"])
def test_any_labels_are_read_in_parts_and_measure_as_in_the_whole(monkeypatch, kind, background):
    monkeypatch.setattr(margins, "IN_A_PICTURE", 12)
    tiled, whole = movies()
    rng = np.random.default_rng(len(kind))
    blobs = ndimage.gaussian_filter(rng.normal(size=(2, 64, 96)), (0, 2, 2)) > 0.17
    # Some regions are in several parts, which lie in tiles far apart.
    labels = np.stack([ndimage.label(each)[0] % 11 * 1000 for each in blobs]).astype(np.uint16)
    labels[..., :36, :36] = 0
    if kind == "maps":
        masks = [labels[0] == each for each in np.unique(labels[0])[1:4]]
        labels = np.stack(masks) * rng.uniform(0.5, 1, (64, 96))
    np.save("labels.npy", labels[0] if kind == "image" else labels)
    expected = whole.measure("labels.npy", background=background)
    monkeypatch.setattr("glmimaging.measure.request.MOST_LOADED", 0)
    monkeypatch.setattr("glmimaging.measure.census.MOST_AT_ONCE", 2000)
    monkeypatch.setattr("glmimaging.io.limits.check_size", None)  # as reading it whole would call
    for name, column in tiled.measure("labels.npy", background=background).items():
        assert_allclose(column, expected[name], rtol=1e-4, atol=1e-5, err_msg=name)


def test_labels_take_no_more_memory_in_a_larger_image(monkeypatch):
    monkeypatch.setattr("glmimaging.measure.census.MOST_AT_ONCE", 2**14)
    peaks = []
    for rows in (256, 2048):
        plan = denoised()[0].plan.adding(shape=Choice((rows, 512)))
        labels = np.broadcast_to(np.arange(512) // 16, (rows, 512))
        tracemalloc.start()
        assert (requested(labels, labels.shape, plan).census.area == 16 * rows).all()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_a_region_too_wide_for_a_ring_has_no_value(monkeypatch, narrow_margins):
    monkeypatch.setattr("glmimaging.measure.tiled.MOST_AROUND", 60**2)
    labels = np.zeros((64, 96), int)
    labels[5:9, 5:9], labels[30:54, 6:90] = 3, 8
    with pytest.warns(UserWarning, match="1 regions, such as 8, .* too wide"):
        table = movies()[0].measure(labels, background="ring")
    assert (np.isnan(table["sum"]) == (table["label"] == 8)).all()


def test_the_report_outlines_labels_that_stay_in_their_file(narrow_margins):
    labels = np.zeros((32, 64), np.uint8)
    labels[5:9, 5:9], labels[20:26, 28:40] = 3, 8
    with h5py.File("labels.h5", "w") as file:
        file["a"] = labels
        post = gi.restore(NOISY[:32, :64], **EXACT, tile=32, measure=file["a"])
        shown = _Labels(record_of(post).regions.request)[np.ix_(range(32), range(64))]
    assert_array_equal(shown, labels)


def test_regions_under_a_blur_measure_as_in_the_whole(narrow_margins):
    y = RNG.normal(ndimage.gaussian_filter(CLEAN[:48, :64], 0.8), 0.05)
    labels = np.zeros(y.shape, int)
    labels[29:35, 29:35], labels[6:14, 4:60] = 1, 2
    tiled, whole = (
        gi.restore(y, "deblur", kernel="gaussian:0.8", **EXACT, tile=tile).measure(labels)
        for tile in (32, "none")
    )
    assert (np.abs(tiled["sum"] - whole["sum"]) < 0.3 * whole["sum_std"]).all()
    assert_allclose(tiled["sum_std"], whole["sum_std"], rtol=0.15)
