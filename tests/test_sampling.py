"""The options of `glmimaging.sample`."""

import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal

import glmimaging as gi
from glmimaging import factors
from glmimaging.samplers import mala

PATH = np.array([[-1.0, 1, 0], [0, -1, 1]])
METHODS = ["gibbs", "direct", "mala"]


def model_of(operator=PATH, factor=None):
    return gi.ProductOfExperts([gi.Term(operator, factor or factors.Laplace(0.3))])


class PicklingExecutor(ThreadPoolExecutor):
    def submit(self, function):
        return super().submit(pickle.loads(pickle.dumps(function)))


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.parametrize("method", METHODS)
def test_a_seed_fixes_the_draws_however_they_are_run(method, tmp_path):
    def draw(seed=0, **options):
        return gi.sample(model_of(), 50, method=method, burn_in=20, seed=seed, **options)

    expected = draw().samples
    with PicklingExecutor(2) as executor:
        assert_array_equal(draw(executor=executor).samples, expected)
    for _ in ("written", "read"):
        assert_array_equal(draw(checkpoint=tmp_path / "run.npz").samples, expected)
    assert draw(keep_samples=False).mean == pytest.approx(expected.mean(axis=0))
    assert not np.array_equal(draw(seed=1).samples, expected)


@pytest.mark.parametrize("method", METHODS)
def test_tensors_in_tensors_out(method):
    draws = gi.sample(model_of(torch.tensor(PATH, requires_grad=True)), 2000, method=method, seed=0)
    assert isinstance(draws.samples, torch.Tensor)
    assert draws.samples.shape == (2000, 3)
    assert draws.diagnostics.converged


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_mala_adapts_its_step_to_any_units(scale):
    # The first guess at the step suits the wide component, and is far too long.
    factor = factors.GaussianMixture([0.999, 0.001], 0, [scale, 1000 * scale])
    draws = gi.sample(model_of(np.eye(3), factor), 6400, chains=32, method="mala", seed=0)
    assert draws.settings["acceptance_rate"] == pytest.approx(mala.TARGET_ACCEPTANCE, abs=0.05)
    assert 0.3 < draws.settings["step_size"] / scale**2 < 3


def test_mala_keeps_a_given_step():
    options = {"method": "mala", "chains": 4000, "burn_in": 3, "seed": 0}
    draws = gi.sample(model_of([[1.0]], factors.Normal(1e3)), 4000, step_size=0.01, **options)
    assert draws.settings["step_size"] == 0.01
    assert draws.std**2 == pytest.approx(4 * 2 * 0.01, rel=5 * np.sqrt(2 / 4000))


@pytest.mark.parametrize(
    "options", [{"method": "mala", "step_size": 1e6}, {"corrected": True, "tolerance": 10}]
)
def test_chains_that_reject_every_move_have_not_converged(options):
    model = model_of(np.eye(200) - 0.9 * np.eye(200, k=1))
    with pytest.warns(gi.ConvergenceWarning, match="accepted"):
        assert not gi.sample(model, burn_in=5, seed=0, **options).diagnostics.converged


def uniform_means(components):
    means = np.linspace(-0.5, 0.5, components)
    return factors.GaussianMixture(np.exp(-abs(means)), means, 1 / (components - 1))


def test_narrow_components_draw_a_warning_from_gibbs():
    with pytest.warns(gi.ConvergenceWarning, match=r"narrower.*factors\.approximate"):
        gi.sample(model_of(np.ones((5, 1)), uniform_means(512)), 32, chains=32, burn_in=1)


@pytest.mark.parametrize(
    ("factor", "method"),
    [
        (uniform_means(512), "auto"),
        (uniform_means(5), "gibbs"),
        (factors.GaussianMixture([1, 1], 0, [1e-3, 1]), "gibbs"),
        (factors.GaussianMixture([1, 1], [100, 100.1], 0.1), "gibbs"),
    ],
)
def test_other_mixtures_and_direct_sampling_draw_none(factor, method):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "Not converged: chains of fewer than")
        gi.sample(model_of([[1.0]], factor), 32, method=method, chains=32, burn_in=1)


def test_export_to_arviz_keeps_the_chains_apart():
    pytest.importorskip("arviz")
    draws = gi.sample(model_of(), 22, chains=4, seed=0)
    exported = draws.to_arviz().posterior["x"]
    assert exported.dims[:2] == ("chain", "draw")
    assert_array_equal(exported, [draws.samples[first : first + 5] for first in (0, 6, 12, 17)])


def test_export_without_arviz_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"glmimaging\[arviz\]"):
        gi.sample(model_of(), 8).to_arviz()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": PATH}, "model"),
        ({"model": model_of(np.zeros((2, 2)))}, "flat in every direction"),
        ({"model": model_of(factor=factors.SymmetricGamma(0.4)), "method": "mala"}, "infinite"),
        ({"method": "hmc"}, "method"),
        ({"backend": "jax"}, "backend"),
        ({"n_samples": 2.5}, "n_samples"),
        ({"start": np.zeros(4)}, "start"),
        ({"start": [0, np.nan, 0]}, "start"),
        ({"tolerance": 0}, "tolerance"),
        ({"method": "mala", "corrected": True}, "corrected"),
        ({"method": "mala", "step_size": -1}, "step_size"),
        ({"step_size": 0.1}, "step_size"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(ValueError, match=cause):
        gi.sample(**{"model": model_of()} | options)
