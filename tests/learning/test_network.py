"""The simulator makes what it says, and fitting adapts the network."""

import inspect

import numpy as np
import pytest
from skimage import data

import glmimaging as gi
from glmimaging.learning.simulator import Dice, scenes, sensors, simulate
from tests.support.monte_carlo import assert_agree, over_chains
from tests.support.scenes import cells, photograph


def kinds_in(module):
    functions = inspect.getmembers(module, inspect.isfunction)
    return [f for name, f in functions if f.__module__ == module.__name__ and name[0] != "_"]


@pytest.mark.parametrize("scene", kinds_in(scenes))
def test_every_scene_follows_its_seed(scene):
    first, again, other = (scene(Dice(seed), 64) for seed in (0, 0, 1))
    assert first.shape == (64, 64)
    np.testing.assert_array_equal(first, again)
    assert np.isfinite(first).all()
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("sensor", sorted({*kinds_in(sensors)} - {sensors.magnitude}, key=str))
def test_every_sensor_is_unbiased_and_its_exposures_are_independent(sensor):
    scene = np.float32(0.2 + 0.6 * cells(32))[None]
    shots = [sensor(Dice(seed), scene, 0.05) for seed in range(60)]
    first, second = np.stack([shot.exposures - shot.truth for shot in shots], 1).reshape(2, 60, -1)
    if sensor is sensors.noiseless:
        assert not first.any()
    else:
        assert_agree(over_chains(first), 0.0)
        assert_agree(over_chains(first * second), 0.0)


@pytest.mark.parametrize("channels", [1, 3])
def test_shots_are_whole(channels):
    images, dice = [np.float32([photograph()] * 3)], Dice(0)
    for _ in range(150):
        shot = simulate(dice, images, 64, channels)
        assert shot.exposures.shape == (2, *shot.truth.shape) == (2, channels, 64, 64)
        assert np.isfinite(shot.exposures).all()
        assert shot.observed.any()


def test_fitting_helps_on_another_part_and_its_result_is_saved_whole(tmp_path):
    shipped, wall = gi.NetworkPrior(), data.brick() / 255
    y = np.random.default_rng(0).normal(x := wall[300:428, 300:428], 0.1)

    def restored(prior):
        return gi.DenoisingProblem(sigma=0.1, prior=prior).posterior_samples(y, 2, seed=0)

    before = restored(shipped)
    fitted = shipped.fit([wall[:256, :256]], sigma=0.1, steps=40, seed=0)
    after = restored(fitted)
    assert after.psnr(x) > before.psnr(x) + 0.15
    np.testing.assert_array_equal(restored(shipped).mean, before.mean)

    fitted.save(tmp_path / "prior.json")
    after.save(tmp_path / "result.npz")
    for prior in (gi.load(tmp_path / "prior.json"), gi.load(tmp_path / "result.npz").prior):
        np.testing.assert_array_equal(restored(prior).mean, after.mean)


@pytest.mark.parametrize(
    ("images", "options", "cause"),
    [
        ([np.ones((32, 32))], {}, "constant"),
        ([np.eye(8)], {}, "at least 16"),
        ([np.eye(32)], {"min_std": 0.1}, "no use for min_std"),
        ([np.eye(32)], {"noise_std": -1}, "noise_std"),
        ([], {}, "no images"),
    ],
)
def test_what_cannot_be_learned_from_is_refused(images, options, cause):
    with pytest.raises(ValueError, match=cause):
        gi.NetworkPrior().fit(images, **options)
