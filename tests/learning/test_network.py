"""The simulator makes what it says, and fitting adapts the network."""

import copy
import inspect

import numpy as np
import pytest
from skimage import data

import glmimaging as gi
from glmimaging.learning.network.gating import GateTraining
from glmimaging.learning.simulator import Dice, scenes, sensors, simulate
from glmimaging.learning.simulator.stacks import simulate_stack
from glmimaging.network.gate import Gate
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


def test_a_stack_has_the_correlation_that_it_states():
    misses = []
    for seed in range(60):
        dice = Dice(seed)
        shot, along, *_ = simulate_stack(dice, lambda: np.float32(0.3 + cells(48))[None], 32, 1)
        noise = shot.exposures[1] - shot.truth
        assert np.isfinite(shot.exposures).all()
        if along[0]:
            misses.append(np.mean(noise[1:] * noise[:-1]) / np.mean(noise**2) - along[0])
    assert len(misses) > 3
    assert np.median(np.abs(misses)) < 0.05


def test_the_gate_learns_and_leaves_the_restorer_as_it_is():
    networks, scene = copy.deepcopy(gi.NetworkPrior().networks()), np.float32(cells(48))[None]
    networks.gate = Gate()
    before = copy.deepcopy(networks.restorer.state_dict())
    stack = simulate_stack(Dice(0), lambda: scene, 32, 1)
    training = GateTraining(networks, lambda dice, channels: stack)
    losses = [training.step(Dice(0), 1, 0.5)[0] for _ in range(12)]
    assert min(losses[-3:]) < losses[0]
    assert all(each.equal(before[name]) for name, each in networks.restorer.state_dict().items())


def test_the_gauges_of_a_stack_measure_its_flashes():
    def still():
        return np.full((1, 48, 48), 0.5, np.float32)

    shares = []
    for seed in range(120):
        shot, _, _, gauges, _ = simulate_stack(Dice(seed), still, 32, 1)
        flashes = shot.truth - np.median(shot.truth, 0)
        shares += [*np.sum(gauges * flashes, (1, 2))[gauges.any((1, 2))]]
    assert len(shares) > 20
    # Flashes overlap, and a scene may flicker beneath them.
    assert np.median(shares) == pytest.approx(1, abs=0.1)
