"""Simulation-based calibration under photon noise, bounds and saturation (see test_calibration.py).

Between two bounds total variation is a proper prior. A uniform level plus Laplace steps, kept if it
stays within them, is a draw from it.
"""

import warnings

import numpy as np
import pytest
from scipy import ndimage

import glmimaging as gi
from tests.correctness.test_calibration import CHAINS, assert_uniform
from tests.support.backends import CPU, TORCH32, skip_unless_slow_tests_run

SIGNALS, LENGTH, SCALE, KERNEL = 1024, 8, 0.15, np.array([0.1, 0.6, 0.3])
# The upper bound, and the problem's other arguments.
MODELS = {
    "0.1 counts": (0.2, {"noise": gi.PhotonNoise()}),
    "3 counts": (6, {"noise": gi.PhotonNoise(background=0.2)}),
    "1000 counts": (2000, {"noise": gi.PhotonNoise()}),
    "saturated counts": (30, {"noise": gi.PhotonNoise(), "saturation": 18}),
    "saturated gaussian": (1, {"sigma": 0.2, "saturation": 0.8}),
}


def ranks(backend, name, is_blurred, stretch=1.0, seed=0):
    (top, options), generator = MODELS[name], np.random.default_rng(0)
    steps = generator.laplace(scale=SCALE, size=(8 * SIGNALS, LENGTH))
    steps[:, 0] = generator.random(len(steps))
    signals = np.cumsum(steps, axis=1)
    truth = top * signals[((signals > 0) & (signals < 1)).all(axis=1)][:SIGNALS]
    clean = ndimage.convolve1d(truth, KERNEL) if is_blurred else truth
    if "sigma" in options:
        y = generator.normal(clean, options["sigma"])
    else:
        y = generator.poisson(clean + options["noise"].background)
    y = np.minimum(y, options.get("saturation", np.inf))

    prior = gi.TVPrior(SCALE * stretch)
    options = options | {"prior": prior, "data_range": top, "bounds": (0, top), "channel_axis": 0}
    problem = gi.DenoisingProblem(**options)
    if is_blurred:
        problem = gi.DeblurringProblem(KERNEL, boundary="reflect", **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the checks mean little for one draw of each chain
        post = problem.posterior_samples(
            backend.data(y), CHAINS, chains=CHAINS, burn_in=16, seed=seed, backend=backend.name
        )

    def statistics(x):
        variation, misfit = np.abs(np.diff(x)).sum(axis=-1), ((x - y) ** 2).sum(axis=-1)
        return np.stack([x[..., 0], x[..., 4] - x[..., 3], x.sum(-1), variation, misfit], axis=-1)

    return np.sum(statistics(np.asarray(post)) < statistics(truth), axis=0)


@pytest.mark.slow_in_interpreter
@pytest.mark.parametrize("is_blurred", [False, True], ids=["sharp", "blurred"])
@pytest.mark.parametrize("name", MODELS)
def test_ranks_are_uniform(backend, name, is_blurred):
    if backend.name != "cpu" and (name, is_blurred) != ("3 counts", True):
        skip_unless_slow_tests_run()
    assert_uniform(ranks(backend, name, is_blurred))


@pytest.mark.parametrize("backend", [TORCH32])
def test_no_chain_stalls_on_a_bound_in_its_first_sweep(backend):
    """With this seed, reflecting the start would stall two of the three chains."""
    assert_uniform(ranks(backend, "1000 counts", is_blurred=True, seed=1))


@pytest.mark.parametrize("backend", [CPU])
def test_a_scale_a_fifth_off_is_caught(backend):
    wrong = ranks(backend, "3 counts", is_blurred=True, stretch=1.2)
    with pytest.raises(AssertionError, match="off"):
        assert_uniform(wrong)
