"""A prior links only space, and an unlabelled axis no more strongly than the data allows."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import glmimaging as gi
from glmimaging.image import Geometry
from tests.support.scenes import cells

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
CAMERA = data.camera() / 255
BATCH = np.stack([CAMERA[at : at + 32, 2 * at : 2 * at + 32] for at in range(100, 220, 20)])
DISK = np.hypot(*(np.indices((32, 32)) - 16)) < 5
MOVIE = np.stack([cells(32)] * 10) + 0.4 * np.multiply.outer(np.arange(10) == 6, DISK)


def volume(step=1, seed=0):
    field = np.random.default_rng(seed).normal(size=(20 * step, 40, 40))
    return 1.0 * (ndimage.gaussian_filter(field, 3) > 0)[::step]


def noisy(x, sigma=0.1):
    return np.random.default_rng(1).normal(x, sigma)


def plan(y, **options):
    return gi.DenoisingProblem(**{"sigma": 0.1} | options).plan(y)


@pytest.mark.parametrize("x", [BATCH, MOVIE, MOVIE[5:8]], ids=["batch", "movie", "three frames"])
@pytest.mark.parametrize("sigma", [0.02, 0.3])
def test_unrelated_images_and_frames_of_one_scene_are_not_linked(x, sigma):
    found = plan(noisy(x, sigma), sigma=sigma)
    assert (found.axes, found.channel_axis, found["axes"].source) == ("PYX", 0, "found")


def test_images_may_be_stacked_along_the_last_axis():
    assert plan(np.moveaxis(noisy(BATCH), 0, -1)).axes == "YXP"


@pytest.mark.parametrize("sigma", [0.02, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_volume_is_linked_as_strongly_as_its_slices_are_alike(sigma, seed):
    cubic, sparse = (plan(noisy(volume(step, seed), sigma), sigma=sigma) for step in (1, 3))
    assert (cubic.channel_axis, cubic.spacing) == (None, None)
    assert sparse.spacing == pytest.approx((3, 1, 1), rel=0.35)
    assert sparse.prior.spacing == list(sparse.spacing)


def test_each_unlabelled_axis_is_judged_by_itself():
    assert plan(noisy(np.stack([volume()] * 5))).axes == "PQYX"


def test_a_label_or_a_spacing_is_believed():
    y = noisy(MOVIE)
    assert plan(gi.Image(y, "ZYX")).channel_axis is None
    assert plan(y, prior=gi.TVPrior(spacing=(1, 1, 1))).channel_axis is None
    assert plan(gi.Image(noisy(volume()), "TYX")).channel_axis == 0
    of_file = plan(gi.Image(y, "ZYX", geometry=Geometry((2.0, 0.5, 0.5), "um")))
    assert (of_file.prior.spacing, of_file.pixel_unit) == ([2, 0.5, 0.5], "um")


@pytest.mark.parametrize("label", [lambda y: y, lambda y: gi.Image(y, "TYX")], ids=["bare", "TYX"])
def test_a_flash_in_one_frame_survives(label):
    post = gi.DenoisingProblem(sigma=0.1).posterior_samples(label(noisy(MOVIE)), 16, seed=0)
    flash = post.mean[6, DISK].mean() - np.delete(post.mean, 6, 0)[:, DISK].mean()
    assert flash == pytest.approx(0.4, abs=0.06)


@pytest.mark.parametrize("axes", ["TCYX", "TYXC", "YTXS"])
@pytest.mark.parametrize("kernel", [None, np.array([[0.25, 0.5, 0.25]])])
def test_several_axes_of_channels_are_as_one_and_stay_where_they_were(axes, kernel):
    planes = noisy(BATCH[:, :6, :7])
    order = ["TCYX".index(letter) for letter in axes.replace("S", "C")]

    def sample(y, **options):
        kind = gi.DenoisingProblem if kernel is None else gi.DeblurringProblem
        problem = kind(*[kernel][: kernel is not None], sigma=0.1, data_range=1, **options)
        return problem.posterior_samples(y, 8, burn_in=4, seed=0)

    post = sample(gi.Image(planes.reshape(2, 3, 6, 7).transpose(order), axes))
    flat = sample(planes, channel_axis=0)
    np.testing.assert_allclose(post.mean, flat.mean.reshape(2, 3, 6, 7).transpose(order), atol=1e-6)
    np.testing.assert_allclose(post.std, flat.std.reshape(2, 3, 6, 7).transpose(order), atol=1e-6)


def test_only_red_green_and_blue_are_colour():
    y = noisy(np.dstack([cells(16)] * 3))
    assert plan(gi.Image(y, "YXS")).opponent_colours
    for axes in ("YXC", "YXT"):
        assert "opponent_colours" not in plan(gi.Image(y, axes), channel_axis=-1)


def test_unrelated_slices_of_k_space_are_not_linked():
    problem = gi.MRIProblem(np.ones(BATCH.shape), sigma=0.05)
    assert problem.plan(problem.simulate(BATCH, seed=0)).channel_axis == 0
