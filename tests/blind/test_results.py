"""A kernel that was found, in plans, results and the command's files."""

import copy
import pickle

import numpy as np
import PIL.Image
import pytest
import tifffile
from scipy import ndimage

import glmimaging as gi
from glmimaging.blind import FoundKernel, search
from glmimaging.cli import main
from glmimaging.workflow.light import decoded, encoded
from tests.support.monte_carlo import Estimate, assert_agree
from tests.support.shake import SCENE, SIGMA, best_window, blurred, hook, likeness

TRUTH, Y = blurred(hook(4), rim=42)
QUICK = {"n_samples": 48, "burn_in": 12, "seed": 0}
pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")


def problem(kernel="auto", **options):
    return gi.DeblurringProblem(kernel, **{"prior": gi.TVPrior()} | options)


@pytest.fixture(scope="module")
def post():
    return problem().posterior_samples(Y, **QUICK)


@pytest.fixture
def no_search(post, monkeypatch):
    monkeypatch.delattr(search, "find_kernel")


def error_of(estimate, rim=10):
    window = best_window(estimate, TRUTH, rim)
    return estimate[window] - TRUTH[rim:-rim, rim:-rim], window


def test_the_result_is_sharper_and_its_intervals_cover(post):
    error, window = error_of(post.mean)
    assert np.mean(error**2) < 0.4 * np.mean(error_of(Y)[0] ** 2)
    assert 0.8 < np.mean(np.abs(error) < 1.645 * post.std[window]) < 0.99
    assert post.plan["kernel"].source == "found"
    assert np.array_equal(post.kernel, post.plan.kernel)


def test_a_sharp_image_comes_back_no_worse():
    truth, y = blurred(np.ones((1, 1)), rim=42, sigma=0.01)
    sharp = gi.restore(y, "deblur", kernel="auto")
    assert sharp.kernel.shape == (1, 1)
    assert np.mean((sharp.mean - truth) ** 2) < np.mean((y - truth) ** 2)


def test_an_error_of_the_kernel_widens_the_std_by_what_it_does_to_the_mean():
    """The independent answer is the change of the mean when the kernel really is another."""
    y = blurred(kernel := np.pad(gi.gaussian_kernel(1.0), [(0, 0), (2, 2)]), rim=66)[1]
    error = 0.05 * (np.roll(kernel, 2, axis=1) - kernel)

    def under(kernel):
        gaussian = problem(kernel, sigma=SIGMA, prior=gi.GaussianGradientPrior())
        return gaussian.posterior_samples(y, 128, seed=0)

    plain, doubting = under(kernel), under(FoundKernel(kernel, error[None], ""))
    moved = np.abs(under(kernel + error).mean - plain.mean)[8:-8, 8:-8]
    added = np.sqrt(doubting.std**2 - plain.std**2)[8:-8, 8:-8]
    assert np.corrcoef(moved.ravel(), added.ravel())[0, 1] > 0.9
    assert np.linalg.norm(added) == pytest.approx(np.linalg.norm(moved), rel=0.2)
    assert np.array_equal(doubting.mean, plain.mean)
    square = np.pad(np.ones((4, 4), int), 22)
    assert doubting.measure(square)["sum_std"] > plain.measure(square)["sum_std"]
    excess = ((doubting.samples - plain.samples)[:, 8:-8, 8:-8] ** 2).sum(axis=(1, 2))
    assert_agree(Estimate(excess.mean(), excess.std() / np.sqrt(len(excess))), np.sum(added**2))


def test_widened_draws_keep_to_bounds_and_to_their_own_moments(post):
    bounded = problem(bounds=(0, 1)).posterior_samples(
        Y[:32, :32] - Y[:32, :32].min(),
        8,
        burn_in=2,
        seed=0,
        moments="samples",
        plan=gi.Plan(kernel_of(post)),
    )
    assert -1e-6 <= bounded.samples.min() < 1e-6
    np.testing.assert_allclose(bounded.std, bounded.samples.std(axis=0, ddof=1))


def test_what_a_camera_adds_to_the_blur_raises_sigma_and_so_does_not_ring(tmp_path):
    """The blur turns from left to right, and the picture is then compressed."""
    left, right = (
        blurred(ndimage.rotate(hook(), angle, order=1), SCENE, 12, 0.002)[1] for angle in (-4, 4)
    )
    y = left + np.linspace(0, 1, len(left)) * (right - left)
    PIL.Image.fromarray((255 * y).clip(0, 255).astype("u1")).save(tmp_path / "y.jpg", quality=85)
    post = gi.restore(tmp_path / "y.jpg", "deblur", kernel="auto")
    assert "misfit" in post.plan["sigma"].reason
    unaware = gi.restore(tmp_path / "y.jpg", "deblur", kernel=post.kernel, prepare_psf=False)
    truth = 255 * blurred(hook(), rim=12)[0]
    own, other, before = (
        np.mean((each[best_window(each, truth)] - truth[10:-10, 10:-10]) ** 2)
        for each in (post.mean, unaware.mean, 255 * y)
    )
    assert own < min(0.9 * other, 0.7 * before)


def test_the_kernel_of_a_picture_in_srgb_is_that_of_its_light_and_serves_every_tile(tmp_path):
    y = 255 * encoded(blurred(hook(4), decoded(SCENE), rim=42, sigma=0.001)[1])
    image = gi.Image(y.round().clip(0, 255).astype("u1"), is_srgb=True)
    post = gi.restore(image, "deblur", kernel="auto", tile=64, out=tmp_path / "out", report="json")
    assert post.plan.linear_light
    assert likeness(tifffile.imread(tmp_path / "out/kernel.tif"), hook(4)) > 0.95
    error, window = error_of(np.asarray(post.mean) / 255)
    assert np.mean(error**2) < 0.4 * np.mean(error_of(y / 255)[0] ** 2)
    assert np.mean(np.abs(error) < 1.645 * np.asarray(post.std)[window] / 255) > 0.8


def kernel_of(post):
    return {name: choice for name, choice in post.plan.items() if name.startswith("kernel")}


@pytest.mark.usefixtures("no_search")
def test_a_plan_shares_the_kernel_and_its_errors_but_not_with_another_kernel(post):
    for kernel in ("auto", post.kernel):
        again = problem(kernel).plan(Y[:40, :40], plan=post.plan)
        assert np.array_equal(again.kernel, post.kernel)
        assert np.array_equal(again.kernel_errors, post.plan.kernel_errors)
    other = problem(gi.disk_kernel(1)).plan(Y[:40, :40], plan=post.plan)
    assert not {"kernel_errors", "kernel_sought"} & {*other}


def test_a_checkpoint_resumes_without_searching_or_widening_twice(tmp_path, monkeypatch):
    how = {"n_samples": 8, "burn_in": 2, "seed": 0, "checkpoint": tmp_path / "run.npz"}
    y = blurred(gi.disk_kernel(2.5), rim=58)[1]
    first = problem("disk:auto").posterior_samples(y, **how)
    monkeypatch.delattr(search, "find_kernel")
    second = problem("disk:auto").posterior_samples(y, **how)
    assert "kernel_errors" in second.plan
    assert np.array_equal(first.samples, second.samples)


@pytest.mark.usefixtures("no_search")
def test_a_stored_result_keeps_the_kernel_and_shows_it(post, tmp_path):
    post.save(tmp_path / "post.npz")
    for kept in (gi.load(tmp_path / "post.npz"), pickle.loads(pickle.dumps(post)), copy.copy(post)):
        assert kept.plan == post.plan
        assert np.array_equal(kept.std, post.std)
    loaded = gi.load(tmp_path / "post.npz")
    assert loaded.measure(np.pad(np.ones((16, 16), int), 40))["area"] == [256]
    assert loaded.plot("kernel").images[0].get_array().sum() == pytest.approx(1)
    assert "kernel.tif" in [path.name for path in loaded.write(tmp_path / "out", report="json")]


def test_the_command_writes_the_kernel_and_spares_a_file_of_that_name(tmp_path, capsys):
    tifffile.imwrite(tmp_path / "y.tif", Y.astype(np.float32))
    flags = ["--kernel", "auto", "--prior", "tv", "--samples", "8", "--burn-in", "2"]
    line = ["deblur", str(tmp_path / "y.tif"), *flags, "--report", "html", "--out"]
    main([*line, str(tmp_path / "out")])
    assert tifffile.imread(tmp_path / "out/kernel.tif").sum() == pytest.approx(1)
    assert 'data-shows="kernel"' in (tmp_path / "out/report.html").read_text()

    (tmp_path / "kernel.tif").write_text("mine")
    assert main([*line, str(tmp_path)]) != 0
    assert "kernel.tif" in capsys.readouterr().err
    assert (tmp_path / "kernel.tif").read_text() == "mine"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: gi.DeblurringProblem("disk:3"), "one of 'auto', 'gaussian:auto'"),
        (lambda: problem().plan(Y[:63]), "at least 64 pixels.*63×96"),
        (lambda: problem().plan(np.stack([Y] * 8)), "two axes of space, but y has 3"),
        (lambda: problem().plan(Y[0]), "two axes of space, but y has 1"),
        (lambda: problem(sigma=0.1).simulate(Y), "needs the kernel itself"),
        (lambda: gi.restore(Y, "deblur", kernel="auto", simulate=True), "needs the kernel itself"),
        (lambda: gi.restore(Y, "super-resolve", factor=2, kernel="auto"), "the kernel itself"),
        (lambda: gi.restore(Y, "deblur", kernel="auto,disk:2"), "a list of files"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(call, words):
    with pytest.raises(ValueError, match=words):
        call()
