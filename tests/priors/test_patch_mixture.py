"""The shipped prior on patches, as a user meets it."""

import json
import pickle

import numpy as np
import pytest
from scipy import ndimage

import glmimaging as gi
from tests.support.patches import random_expert

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")

ROWS, COLUMNS = np.indices((24, 24))
IMAGE = ndimage.gaussian_filter(0.25 + 0.5 * (ROWS + 0.4 * COLUMNS > 16), 0.7)
COLOUR = np.dstack([IMAGE, 0.8 * IMAGE, 0.2 + 0.5 * IMAGE])
SHORT = {"n_samples": 32, "chains": 2, "burn_in": 16, "seed": 0}


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (IMAGE, {"sigma": 0.1}),
        (IMAGE, {"sigma": 0.1, "bounds": (0, 1)}),
        (IMAGE, {"sigma": 0.07, "noise": "laplace"}),
        (IMAGE, {"noise": gi.PhotonNoise(gain=0.02)}),
        (COLOUR, {"sigma": 0.1, "channel_axis": -1}),
        (COLOUR, {"noise": gi.PhotonNoise(gain=0.02), "channel_axis": -1}),
        (COLOUR[..., :2], {"sigma": 0.1, "channel_axis": -1}),
    ],
)
def test_it_denoises_an_edge_under_every_noise(image, options):
    problem = gi.DenoisingProblem(prior=gi.PatchMixturePrior(), **options)
    y = problem.simulate(image, seed=0)
    assert np.std(problem.posterior_samples(y, **SHORT).mean - image) < 0.35 * np.std(y - image)


def test_the_noise_and_the_strength_can_be_inferred():
    y = IMAGE + np.random.default_rng(0).normal(0, 0.1, IMAGE.shape)
    post = gi.DenoisingProblem(prior=gi.PatchMixturePrior(strength="auto")).posterior_samples(
        y, **SHORT
    )
    assert post.settings["sigma"] == pytest.approx(0.1, rel=0.15)
    assert post.psnr(IMAGE) > 28


def test_a_grey_prior_serves_colour_and_tiny_images():
    problem = gi.DenoisingProblem(
        sigma=0.1, prior=gi.PatchMixturePrior(gi.PatchMixturePrior().grey), channel_axis=-1
    )
    assert problem.posterior_samples(problem.simulate(COLOUR, seed=0), **SHORT).psnr(COLOUR) > 28
    for shape in [(1, 1), (1, 7), (2, 2)]:
        problem = gi.DenoisingProblem(sigma=0.1, prior=gi.PatchMixturePrior())
        assert abs(problem.posterior_samples(np.full(shape, 0.5), **SHORT).mean.mean() - 0.5) < 0.1


def test_a_result_names_the_shipped_prior_and_a_file_holds_it_whole(tmp_path):
    prior = gi.PatchMixturePrior(strength=2)
    post = gi.DenoisingProblem(sigma=0.1, prior=prior).posterior_samples(IMAGE, **SHORT)
    assert post.settings["prior"] == {
        "type": "PatchMixturePrior",
        "strength": 2,
        "boundary": "free",
    }
    prior.save(file := tmp_path / "prior.json")
    again = gi.DenoisingProblem(sigma=0.1, prior=pickle.loads(pickle.dumps(gi.load(file))))
    np.testing.assert_array_equal(again.posterior_samples(IMAGE, **SHORT).mean, post.mean)
    record = json.loads(file.read_text()) | {"parameters": {}}
    file.write_text(json.dumps(record))
    with pytest.raises(ValueError, match="lack both grey and colour"):
        gi.load(file)


def test_a_checkpoint_knows_its_prior(tmp_path):
    def run(seed):
        problem = gi.DenoisingProblem(
            sigma=0.1, prior=gi.PatchMixturePrior([random_expert(seed=seed)])
        )
        return problem.posterior_samples(IMAGE, checkpoint=tmp_path / "run.npz", **SHORT).mean

    np.testing.assert_array_equal(run(0), run(0))
    with pytest.raises(ValueError, match="checkpoint"):
        run(1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"size": 4}, "must be odd"),
        ({"size": 5}, "24 rows"),
        ({"dilation": 2}, "dilation 1"),
        ({"log_heights": [0, np.nan]}, "log_heights"),
        ({"roots": np.zeros((2, 1, 8, 2))}, "all zero"),
        ({"weights": 1}, "with the keys"),
    ],
)
def test_bad_experts_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        gi.PatchMixturePrior([random_expert().record() | changes])


def test_it_refuses_signals_and_volumes():
    for shape in [(16,), (5, 6, 7)]:
        with pytest.raises(ValueError, match="two axes"):
            gi.PatchMixturePrior().sample(shape)
