"""Objects that a prior erases, so that sums over draws miss them while both checks pass."""

import math
import os
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, feature, transform

import glmimaging as gi
from glmimaging.datasets import load_bsds500

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")


def folder(variable):
    return Path(os.environ.get(variable) or pytest.skip(f"needs {variable}"))


def restored(y):
    return gi.DenoisingProblem(prior="auto").posterior_samples(y, 16, seed=0)


def is_covered(table, truth):
    return (table["sum_low"] <= truth) & (truth <= table["sum_high"])


def least_cover(count):
    return 0.9 - 3 * math.sqrt(0.09 / count)


def sources(side, cell, kinds):
    """A Gaussian of some flux and width in each cell, and the labels of their apertures."""
    rows, columns = np.indices((side, side))
    labels = 1 + rows // cell * (side // cell) + columns // cell
    kind = (labels - 1) % len(kinds)
    flux, width, radius = np.moveaxis(np.array(kinds)[kind], -1, 0)
    distance = np.hypot(rows % cell - cell // 2, columns % cell - cell // 2)
    light = flux * np.exp(-((distance / width) ** 2) / 2) / (2 * np.pi * width**2)
    return light, labels * (distance <= radius)


def test_spots_keep_their_photons():
    light, labels = sources(144, 18, [(0, 1.3, 3), (100, 1.3, 3), (100, 1.3, 3), (600, 1.3, 3)])
    rng = np.random.default_rng(0)
    y = rng.normal(100 + 2 * rng.poisson(20 + light), 3).round().astype(np.uint16)
    table = restored(y).measure(labels, background="ring")
    truth = 2 * ndimage.sum(light, labels, table["label"])
    is_faint = np.isclose(truth, truth[1])
    assert is_covered(table, truth)[is_faint].mean() > least_cover(32)
    assert table["sum"][is_faint].mean() == pytest.approx(truth[1], abs=3 * 60 / math.sqrt(32))
    assert np.median(table["sum_std"][is_faint]) == pytest.approx(60, rel=0.15)


def test_faint_galaxies_keep_their_flux_and_bright_stars_get_their_own_noise():
    light, labels = sources(168, 28, [(1e5, 1.2, 4), (450, 1.2, 3), (1500, 3.5, 7)])
    rng = np.random.default_rng(1)
    y = rng.normal(rng.poisson(1000 + light), 5).astype(np.float32)
    table = restored(y).measure(labels)
    truth = ndimage.sum(1000 + light, labels, table["label"])
    assert is_covered(table, truth).mean() > least_cover(36)
    np.testing.assert_allclose(table["sum_std"], np.sqrt(truth + 25 * table["area"]), rtol=0.2)


@pytest.mark.parametrize(
    "problem",
    [
        gi.DeblurringProblem(gi.gaussian_kernel(1.5), sigma=0.03, boundary="reflect"),
        gi.MRIProblem(gi.cartesian_mask((96, 96), 4, seed=0), sigma=0.03),
        gi.TomographyProblem(np.arange(0, 180, 6.0), sigma=0.5),
    ],
    ids=["blur", "mri", "ct"],
)
def test_lesions_are_covered(problem):
    x = transform.resize(data.shepp_logan_phantom(), (96, 96), anti_aliasing=True)
    rows, columns = np.indices(x.shape)
    centres = [(22, 40), (22, 56), (68, 36), (68, 60), (50, 70), (74, 48)]
    lesions = np.array([np.hypot(rows - a, columns - b) <= 2.3 for a, b in centres])
    x += 0.1 * lesions.any(axis=0)
    posts = (problem.posterior_samples(problem.simulate(x, seed=s), 32, seed=1) for s in range(4))
    tables = [post.measure(lesions) for post in posts]
    assert np.mean([is_covered(table, (lesions * x).sum(axis=(1, 2))) for table in tables]) >= 0.8
    assert np.median([table["mean_std"] for table in tables]) < 0.04  # so a lesion shows


def test_blurred_stars_of_any_brightness_keep_their_flux():
    light, labels = sources(96, 16, [(0, 0.1, 3), (2, 0.1, 3), (20, 0.1, 3), (2000, 0.1, 3)])
    problem = gi.DeblurringProblem(gi.gaussian_kernel(1.3), noise="photon", prior="auto")
    post = problem.posterior_samples(problem.simulate(0.5 + light, seed=0), 32, seed=0)
    table = post.measure(labels)
    truth = ndimage.sum(0.5 + light, labels, table["label"])
    is_bright = truth > 10_000
    assert is_covered(table, truth).mean() > least_cover(36)
    assert is_covered(table, truth)[is_bright].mean() > least_cover(9)
    assert np.all(table["sum_std"][is_bright] < 2.5 * np.sqrt(truth[is_bright]))


def test_real_fibres_agree_with_other_frames():
    frames = gi.read(folder("GLMIMAGING_MEASURED") / "movies/fibres.tif").data
    picture = ndimage.gaussian_filter(frames[12:].mean(axis=0), 1)
    peaks = np.zeros(picture.shape, bool)
    peaks[*feature.peak_local_max(picture, 6, num_peaks=100, exclude_border=6).T] = True
    rows, columns = np.indices(picture.shape) // 16
    post, scores = restored(frames[0]), []
    for labels in (
        ndimage.label(picture - ndimage.gaussian_filter(picture, 6) > 2)[0],
        ndimage.label(ndimage.distance_transform_edt(~peaks) <= 2)[0],
        1 + 16 * rows + columns,
    ):
        table = post.measure(labels)
        others = np.array([ndimage.mean(frame, labels, table["label"]) for frame in frames[1:12]])
        spread = table["mean_std"] * math.sqrt(1 + 1 / len(others))
        scores += list((table["mean"] - others.mean(axis=0)) / spread)
    assert 0.85 <= np.mean(np.abs(scores) < 1.645) <= 0.95


def test_a_real_ccd_field_agrees_with_sep():
    sep = pytest.importorskip("sep")
    image = gi.read(folder("GLMIMAGING_MEASURED") / "counts/ccd-galaxies.fits")
    y = image.data.astype(np.float64)
    sky = sep.Background(y)
    found = sep.extract(y - sky, 1.5, err=sky.globalrms)
    flux, error, _ = sep.sum_circle(
        y - sky, found["x"], found["y"], 3.0, err=sky.globalrms, gain=1.0, subpix=1
    )
    rows, columns = np.indices(y.shape)
    apertures = [np.hypot(columns - one["x"], rows - one["y"]) < 3 for one in found]
    table = restored(image).measure(apertures)
    assert len(flux) > 50
    assert np.all(np.abs(table["sum"] - np.tensordot(apertures, sky.back()) - flux) < error)
    assert np.median(table["sum_std"] / error) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(table["sum_std"], error, rtol=0.35)


def test_the_manuals_function_of_draws_is_calibrated_and_texture_is_said_not_to_be():
    assert all(word in gi.Samples.map.__doc__ for word in ("np.log10", "texture", "threshold"))
    problem, density, texture = gi.DenoisingProblem(sigma=0.1, data_range=1), [], []
    for seed, x in enumerate(load_bsds500(folder("GLMIMAGING_BSDS500"), "crops")[20:28]):
        post = problem.posterior_samples(problem.simulate(x, seed=seed), 64, seed=1)
        for function, covers in (
            (lambda image: -np.log10(np.maximum(image, 0.01)), density),
            (lambda image: np.abs(np.diff(image)).mean(), texture),
        ):
            low, high = post.map(function).interval(0.9)
            covers.append(np.mean((low <= function(x)) & (function(x) <= high)))
    assert np.mean(density) == pytest.approx(0.9, abs=0.06)
    assert np.mean(texture) < 0.5


def test_the_recipe_runs_and_goes_on_where_it_stopped(tmp_path, monkeypatch, capsys):
    folder("GLMIMAGING_BSDS500"), folder("GLMIMAGING_MEASURED")
    script = Path(__file__).parents[2] / "recipes/measure_regions.py"
    flags = ["--scenes=3", "--samples=20", "--problems", "blur", "mri", f"--out={tmp_path}"]
    monkeypatch.syspath_prepend(script.parent)
    monkeypatch.setattr("sys.argv", [script.name, *flags])
    runpy.run_path(str(script), run_name="__main__")
    rows = [line for line in capsys.readouterr().out.splitlines() if "%" in line]
    assert len(rows) == 4
    for cells in (row.split(" | ") for row in rows):
        assert int(cells[2].rstrip("%")) > 100 * least_cover(int(cells[1]))
    monkeypatch.delattr(gi.Samples, "measure")
    runpy.run_path(str(script), run_name="__main__")
    assert [line for line in capsys.readouterr().out.splitlines() if "%" in line] == rows
