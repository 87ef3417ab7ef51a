"""What `fit` takes, and what it refuses."""

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.learning.images import PATCH_PIXELS, cut_patches, patch_shape
from glmimaging.priors.base import described

GREY = np.random.default_rng(0).integers(0, 256, (5, 12, 13), dtype=np.uint8)
ITERATIVE = [gi.StudentTGradientPrior(), gi.GMMGradientPrior(), gi.FieldOfExpertsPrior()]


def name(prior):
    return type(prior).__name__


def tv_scale(images):
    total = sum(np.abs(np.diff(x / 255, axis=a)).sum() for x in images for a in range(x.ndim))
    return total / sum(x.size - 1 for x in images)


@pytest.mark.parametrize(
    ("images", "options"),
    [
        (GREY, {}),
        (list(GREY / 255), {}),
        (GREY + 1e9, {"data_range": 255}),
        ((GREY.astype(np.uint16) * 257).astype(">u2"), {}),
        ([GREY[0], *(GREY[1:] / 255)], {}),
        (np.moveaxis(GREY, 0, -1), {"channel_axis": -1}),
        (GREY[None], {"channel_axis": 0}),
    ],
)
def test_every_form_of_the_same_images_gives_one_prior(images, options):
    assert gi.TVPrior().fit(images, **options).scale == pytest.approx(tv_scale(GREY), rel=1e-5)


def test_one_image_signals_volumes_generators_and_tensors():
    import torch

    for given, meant in [
        (GREY[0], [GREY[0]]),
        (list(GREY[0]), GREY[0]),
        ([GREY], [GREY]),
        ((image for image in GREY), GREY),
        (torch.tensor(GREY / 255, requires_grad=True), GREY),
    ]:
        assert gi.TVPrior().fit(given).scale == pytest.approx(tv_scale(meant), rel=1e-5)


@pytest.mark.parametrize(
    ("images", "options", "message"),
    [
        ([], {}, "images is empty"),
        ("photos/", {}, "glmimaging fit"),
        (None, {}, "list of arrays"),
        ([1.0, 2.0], {}, r"images\[0\] has too few axes"),
        ([GREY[0], np.full((4, 4), np.nan)], {}, r"images\[1\] must be finite"),
        ([GREY[0], GREY[0, 0]], {}, "same number of axes"),
        (np.ones((2, 8, 8)), {}, "constant"),
        (np.moveaxis(GREY[:3], 0, -1), {}, "channel_axis=-1"),
        ([np.moveaxis(GREY[:3], 0, -1)], {}, "channel_axis=-1"),
        (list(GREY), {"channel_axis": 2}, "channel_axis"),
        (GREY.astype(np.int64), {}, "int64 images span 255, but data_range"),
        (GREY * 1e-15, {}, "data_range"),
        (GREY * 1e40, {}, "data_range"),
        ([GREY[0], GREY[1] / 255], {"sigma": 0.1}, "sigma is in the images' units"),
        ([GREY[0], np.zeros((70, 70))], {}, "constant in every patch"),
        (GREY, {"data_range": 0}, "data_range"),
        (GREY, {"sigma": [0.1, -1]}, "sigma"),
        (GREY, {"min_std": 0}, "min_std"),
        (GREY, {"steps": 0}, "steps"),
        (GREY, {"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(images, options, message):
    with pytest.raises(ValueError, match=message):
        gi.GMMGradientPrior().fit(images, **options)


def test_a_result_brings_its_own_units_and_channels():
    colour = np.moveaxis(GREY[:3], 0, -1)
    problem = gi.DenoisingProblem(sigma=5, prior=gi.GaussianGradientPrior(), channel_axis=-1)
    post = problem.posterior_samples(colour, 4, seed=0)
    planes = np.moveaxis(post.samples, -1, 1).reshape(-1, *GREY.shape[1:])
    assert gi.TVPrior().fit(post).scale == pytest.approx(tv_scale(planes), rel=1e-5)


@pytest.mark.parametrize(
    ("images", "options", "message"),
    [
        (GREY.astype(float), {}, "data_range=255"),
        (GREY.astype(np.uint16) * 16, {}, "data_range=4095"),
        (GREY, {"sigma": 0.1}, "you may mean 25.5"),
        (GREY / 255, {"sigma": 25}, "sigma=25 dwarfs"),
    ],
)
def test_units_that_a_problem_would_question_warn(images, options, message):
    with pytest.warns(gi.UnitsWarning, match=message):
        gi.TVPrior().fit(images, **options)


def test_sigma_is_in_the_units_of_the_images():
    integers, floats = (
        gi.GMMGradientPrior().fit(images, sigma=sigma, steps=5, seed=0)
        for images, sigma in [(GREY, 25.5), (GREY / 255, 0.1)]
    )
    np.testing.assert_allclose(integers.stds, floats.stds, rtol=1e-3)
    assert integers.provenance["sigma"] == pytest.approx([0.1])


@pytest.mark.filterwarnings("error")
def test_channels_first_are_pointed_out_and_a_spacing_declares_volumes():
    volume = np.tile(GREY[:3], (1, 2, 2))
    with pytest.warns(UserWarning, match="channel_axis=0"):
        gi.TVPrior().fit([volume])
    for given in (volume, volume.T):
        fitted = gi.TVPrior(spacing=(1, 1, 1)).fit([given])
        assert fitted.scale == pytest.approx(tv_scale([volume]), rel=1e-5)


@pytest.mark.parametrize("prior", ITERATIVE, ids=name)
def test_a_seed_fixes_the_result_and_nothing_is_modified(prior):
    images, before = GREY / 255, described(prior)
    images.flags.writeable = False
    first, again, other = (described(prior.fit(images, steps=3, seed=s)) for s in (1, 1, 2))
    assert first == again != other
    assert described(prior) == before


@pytest.mark.parametrize("prior", ITERATIVE, ids=name)
def test_a_drawing_with_flat_regions_stops_at_the_narrowest_width(prior):
    drawing = np.kron(GREY[0, :3, :3], np.ones((8, 8), np.uint8))
    fitted = prior.fit(drawing, steps=30, seed=0, min_std=0.02)
    narrowest = fitted.scale if hasattr(fitted, "df") else fitted.stds.min()
    assert narrowest == pytest.approx(0.02)


@pytest.mark.filterwarnings("ignore::glmimaging.UnitsWarning")
def test_faint_images_give_the_same_prior_scaled():
    usual, faint = (gi.GMMGradientPrior().fit(GREY / s, steps=5, seed=0) for s in (255, 255e4))
    np.testing.assert_allclose(faint.stds * 1e4, usual.stds, rtol=0.05)


def test_progress_is_shown_on_request(capsys):
    gi.GMMGradientPrior().fit(GREY, steps=2)
    assert capsys.readouterr().err == ""
    gi.GMMGradientPrior().fit(GREY, steps=2, progress=True)
    assert "2/2" in capsys.readouterr().err


def test_patches_come_from_images_by_their_area_and_a_thumbnail_does_not_shrink_them():
    ramps = [k * np.indices(s)[0] for k, s in [(1, (100, 100)), (2, (100, 300)), (3, (4, 4))]]
    shape = patch_shape(ramps)
    assert shape == (64, 64)
    patches = cut_patches(ramps, shape, 40, np.random.default_rng(0))
    assert np.bincount(np.rint(patches[:, 1, 0] - patches[:, 0, 0]).astype(int)).tolist() == [
        0,
        10,
        30,
    ]
    assert PATCH_PIXELS / 2 < patch_shape([np.empty(10**6)])[0] <= PATCH_PIXELS


@pytest.mark.parametrize(
    ("shapes", "expected"),
    [
        ([(40, 60), (60, 40)], (40, 40)),
        ([(1, 1), (1, 1), (70, 70)], (64, 64)),
        ([(100,), (150,), (200,)], (100,)),
        ([(321, 481), (481, 321)], (64, 64)),
    ],
)
def test_patches_fit_portraits_and_landscapes_and_ignore_many_thumbnails(shapes, expected):
    assert patch_shape([np.empty(shape) for shape in shapes]) == expected
