"""Checkpoints of each format version must keep resuming."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import glmimaging as gi

# Saved by the call in `resume`, stopped after 10 of each chain's 32 draws.
VERSION_1 = Path(__file__).parent / "data" / "checkpoint_v1.npz"


def resume(path):
    y = np.arange(12).reshape(3, 4) / 16
    problem = gi.DenoisingProblem(sigma=0.125, prior=gi.TVPrior(scale=0.0625))
    return y, problem.posterior_samples(y, 128, seed=5, checkpoint=path)


def test_version_1_resumes_with_its_draws(tmp_path):
    y, post = resume(shutil.copy(VERSION_1, tmp_path))
    with np.load(VERSION_1) as stored:
        earlier = stored["draws"] + y.mean()
    assert earlier.shape == (4, 10, 3, 4)
    np.testing.assert_allclose(post.samples.reshape(4, 32, 3, 4)[:, :10], earlier, atol=1e-6)
    np.testing.assert_allclose(post.mean, post.samples.mean(axis=0), atol=1e-6)


def test_a_newer_version_is_refused(tmp_path):
    with np.load(VERSION_1) as stored:
        arrays = dict(stored)
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | {"version": 2})
    np.savez(tmp_path / "newer.npz", **arrays)
    with pytest.raises(ValueError, match="newer glmimaging"):
        resume(tmp_path / "newer.npz")


@pytest.mark.parametrize("change", [{"start": [1.0]}, {"tolerance": 0.1}, {"corrected": True}])
def test_the_options_of_a_method_must_agree_too(tmp_path, change):
    model = gi.ProductOfExperts([gi.Term(np.ones((2, 1)), gi.factors.Laplace())])
    options = {"seed": 0, "checkpoint": tmp_path / "run.npz"}
    gi.sample(model, **options)
    with pytest.raises(ValueError, match=next(iter(change))):
        gi.sample(model, **options | change)
