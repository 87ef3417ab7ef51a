"""What is left out is found, and stating one thing never changes how another is."""

import numpy as np
import pytest

import glmimaging as gi
from tests.support.scenes import cells, photograph

RNG = np.random.default_rng(0)
PHOTO = photograph(64)
NOISY = RNG.normal(PHOTO, 0.08)
CAMERA = np.rint(RNG.normal(100 + 2 * RNG.poisson(1 + 80 * cells()), 3)).astype(np.uint16)


def plan(y, **options):
    return gi.DenoisingProblem(**options).plan(y)


def test_the_papers_model_is_the_default_for_its_data():
    found = plan(NOISY, sigma=0.08)
    assert (found.found, found.data_range, found.moments) == ([], 1, "rao-blackwell")
    assert (found.noise.name, type(found.prior)) == ("gaussian", gi.GMMGradientPrior)


def test_a_camera_gets_its_noise_and_a_prior_that_suits_it():
    found = plan(CAMERA)
    assert found == plan(CAMERA, noise="auto", prior="auto", data_range="auto")
    assert (found.noise.name, found.found) == ("photon", ["noise", "data_range", "prior"])
    assert plan(CAMERA, sigma=9).noise.name == plan(CAMERA, sigma="auto").noise.name == "gaussian"


@pytest.mark.parametrize("y", [255 * NOISY, CAMERA], ids=["white", "camera"])
@pytest.mark.parametrize("name", ["noise", "sigma", "data_range", "prior"])
def test_stating_what_was_found_changes_nothing(y, name):
    found = plan(y)
    assert plan(y, **{name: found[name].value}) == found


@pytest.mark.parametrize(
    "stated", [{"data_range": 40}, {"prior": gi.TVPrior()}, {"bounds": (0, None)}, {"sigma": 30}]
)
def test_stating_one_thing_leaves_the_others_as_they_are_found(stated):
    assert plan(255 * NOISY, **stated).differences(plan(255 * NOISY)) == [*stated]


@pytest.mark.parametrize(
    ("dtype", "offset", "span"),
    [("f4", 0, 255), ("i8", 0, 255), ("u2", 1500, 6500), ("f4", 0, 0.02), ("i2", -1000, 400)],
)
def test_a_range_that_the_type_belies_is_found(dtype, offset, span):
    found = plan((offset + span * NOISY).astype(dtype), sigma=0.08 * span)
    assert found.data_range == pytest.approx(span * np.ptp(PHOTO), rel=0.1)


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f8", 1)])
def test_a_picture_keeps_the_range_of_its_type_or_its_file(dtype, white):
    y = (white * (0.5 * NOISY + 0.2)).astype(dtype)
    assert plan(y, noise="gaussian").data_range == white
    assert plan(gi.Image(y / white * 4095, data_range=4095), noise="gaussian").data_range == 4095
    assert plan(gi.Image(y / white * 200, data_range=4095), noise="gaussian").data_range < 200


@pytest.mark.parametrize(("dtype", "span", "offset"), [("u2", 50, 30000), ("u1", 30, 150)])
def test_an_offset_does_not_move_the_range(dtype, span, offset):
    y = np.rint(span * (NOISY + 0.5)).astype(dtype)
    assert plan(y + np.array(offset, dtype)) == plan(y)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
def test_a_ceiling_is_taken_for_saturation_but_a_white_ground_is_not():
    ceiling = np.quantile(NOISY, 0.75)
    y, is_bright = NOISY.clip(max=ceiling), ceiling < PHOTO
    post = gi.DenoisingProblem(sigma=0.08).posterior_samples(y, 16, burn_in=20, seed=0)
    assert (post.plan.saturation, post.check.passed) == (ceiling, True)
    assert post.mean[is_bright].mean() > ceiling
    assert plan(y, sigma=0.08, insist=True).saturation is None
    assert plan(PHOTO.clip(max=ceiling), sigma=0.08).saturation is None


def test_a_bare_adjoint_does_not_pass_for_the_image():
    class Amplified(gi.Problem):
        def forward_operator(self, grid):
            return 30 * gi.operators.Identity(grid)

    assert Amplified(sigma=2.4).plan(30 * NOISY).data_range == 1


@pytest.mark.parametrize("unit", [1, 1e-3, 40])
def test_a_fitted_prior_is_used_in_proportion_to_its_images(unit, tmp_path):
    gi.TVPrior().fit([(500 + 8000 * PHOTO).astype(np.uint16)]).save(tmp_path / "prior.json")
    found = plan(unit * (500 + 8000 * NOISY), prior=gi.load(tmp_path / "prior.json"))
    assert found.data_range == pytest.approx(65535 * unit, rel=0.15)


def test_a_prior_that_was_fitted_to_pictures_suits_any_type_of_them():
    prior = gi.TVPrior().fit([(255 * PHOTO).astype(np.uint8)])
    assert plan(NOISY, prior=prior).data_range == 1


def test_an_earlier_plan_answers_whatever_is_left_open():
    earlier = plan(255 * NOISY).adding(layout=gi.Choice("rows", "found", "they are alike"))
    tile = 255 * NOISY[:32, :32]
    shared = gi.DenoisingProblem().plan(tile, plan=earlier)
    assert shared.differences(earlier) == ["shape"]
    assert shared["layout"].reason == "they are alike"
    stated = gi.DenoisingProblem(sigma=7).plan(tile, plan=earlier)
    assert stated.differences(shared) == ["sigma"]
    assert stated["sigma"].source == "stated"
