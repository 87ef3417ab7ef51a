"""From a tensor on a device to the result, against the CPU backend.

Both run one Markov chain from one start. So their draws agree after any number of sweeps, and no
burn-in is needed.
"""

import contextlib

import numpy as np
import pytest
import torch

import glmimaging as gi
from glmimaging._base.arrays import to_device, to_numpy
from tests.support.backends import HAS_GPU, NEEDS_TRITON
from tests.support.measurements import CASES
from tests.support.monte_carlo import assert_agree, over_chains
from tests.support.stand_in_device import stand_in_device

pytestmark = [*NEEDS_TRITON, pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")]

CHAINS = 128
RUNS = {
    "denoising": {"prior": gi.TVPrior(), "noise": "student-t", "channel_axis": -1},
    "deblurring-reflect": {"prior": gi.StudentTGradientPrior()},
    "super-resolution": {"prior": gi.GaussianGradientPrior()},
    "mri": {"prior": gi.GMMGradientPrior(strength="auto"), "sigma": "auto"},
    "tomography": {"prior": gi.TVPrior(isotropic=True)},
}


@pytest.fixture
def device():
    with contextlib.nullcontext("cuda:0") if HAS_GPU else stand_in_device() as name:
        yield name


def one_sweep(name, backend, device=None, **changes):
    case, options = CASES[name], {"sigma": 0.1} | RUNS[name]
    shape = case.shape + (3,) * ("channel_axis" in options)
    image = 0.3 * np.random.default_rng(0).random(shape, np.float32)
    y = to_device(case.problem(**options | {"sigma": 0.1}).simulate(image, seed=0), device)
    return case.problem(**options | changes).posterior_samples(
        y,
        CHAINS,
        chains=CHAINS,
        burn_in=0,
        seed=int(device is None),
        backend=backend,
        moments="samples",
    )


def assert_alike(post, reference):
    def statistics(result):
        draws = to_numpy(result.samples).reshape(CHAINS, -1)
        spreads = np.abs(draws - draws.mean(axis=0))
        unknowns = map(to_numpy, result.hyperparameters.values())
        columns = np.column_stack([draws, spreads, spreads.mean(axis=1), *unknowns])
        return over_chains(columns[:, None])

    assert_agree(statistics(post), statistics(reference))


@pytest.mark.parametrize(
    ("name", "backend_name"),
    [*((name, "triton") for name in RUNS), ("denoising", "torch"), ("mri", "torch")],
)
def test_a_sweep_on_the_device_agrees_with_the_cpus(device, name, backend_name):
    post = one_sweep(name, backend_name, device)
    assert "solves" not in post.diagnostics.message
    arrays = post.mean, post.std, post.samples, *post.hyperparameters.values()
    assert {str(array.device) for array in arrays} == {device}
    assert_alike(post, one_sweep(name, "cpu"))


def test_a_wrong_noise_level_is_caught():
    post = one_sweep("tomography", "torch", "cpu", sigma=0.15)
    with pytest.raises(AssertionError, match="standard errors off"):
        assert_alike(post, one_sweep("tomography", "cpu"))


def test_the_device_does_not_mix_with_the_host(device):
    tensor = to_device(np.ones(3), device)
    with pytest.raises(RuntimeError, match="two devices"):
        tensor + torch.ones(3)
    with pytest.raises((RuntimeError, TypeError), match="numpy"):
        np.asarray(tensor)
