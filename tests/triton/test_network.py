"""The network on a device, against the same run on the host."""

import contextlib

import numpy as np
import pytest

import glmimaging as gi
from glmimaging._base.arrays import to_device, to_numpy
from tests.support.backends import HAS_GPU, NEEDS_TRITON, skip_unless_slow_tests_run
from tests.support.stand_in_device import LOG, stand_in_device

pytestmark = [*NEEDS_TRITON, pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")]

SQUARE = 0.2 + np.pad(np.full((16, 12), 0.5, np.float32), [(8, 8), (10, 10)])
STATED = {"sigma": 0.05, "prior": gi.NetworkPrior()}
RUNS = {
    "denoising": (gi.DenoisingProblem(**STATED), SQUARE),
    "colour": (gi.DenoisingProblem(channel_axis=-1, **STATED), np.dstack([SQUARE] * 3)),
    "stack": (gi.DenoisingProblem(**STATED), np.stack([SQUARE] * 3)),
    "inpainting": (gi.InpaintingProblem(gi.random_mask((32, 32), 0.5, seed=0), **STATED), SQUARE),
    "blur": (gi.DeblurringProblem(gi.gaussian_kernel(1.0), **STATED), SQUARE),
    "mri": (gi.MRIProblem(gi.cartesian_mask((32, 32), 2, seed=0), **STATED), SQUARE),
    "tomography": (gi.TomographyProblem(np.arange(0, 180, 30), **STATED | {"sigma": 1}), SQUARE),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_on_the_device_agrees_with_the_hosts(name):
    if name in ("stack", "tomography") and not HAS_GPU:
        skip_unless_slow_tests_run()
    problem, image = RUNS[name]
    y = problem.simulate(image, seed=0)
    if name == "colour":  # its noise is found, so that the surveyor runs too
        problem = gi.DenoisingProblem(channel_axis=-1, prior=gi.NetworkPrior())
    expected = problem.posterior_samples(y, 2, seed=0)
    with contextlib.nullcontext("cuda:0") if HAS_GPU else stand_in_device() as device:
        post = problem.posterior_samples(to_device(y, device), 2, seed=0)
        arrays = post.mean, post.std, post.samples
        assert {str(array.device) for array in arrays} == {device}
        mean, std, draws = map(to_numpy, arrays)
    assert HAS_GPU or LOG.counts["operations"] > 1000
    assert HAS_GPU or (LOG.counts["launches"] > 0) == (name == "tomography")
    # A GPU's convolutions round to ten bits.
    assert np.mean(np.abs(mean - expected.mean) / expected.std) < 0.05
    assert np.mean(np.abs(std / expected.std - 1)) < 0.05
    assert np.mean(np.abs(draws - expected.samples) / expected.std) < 0.1
