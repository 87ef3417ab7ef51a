"""Checkpoints of each format version must keep resuming."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import glmimaging as gi
from glmimaging._base.lock import exclusive
from glmimaging.chains.checkpoint import Checkpoint
from glmimaging.system.fingerprint import fingerprint, is_same_model
from glmimaging.system.system import System
from tests.support import release_1_runs, version_2_runs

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
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | {"version": 4})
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


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", release_1_runs.NAMES)
def test_every_kind_of_run_of_release_1_goes_on_with_its_own_step(tmp_path, name):
    stored = VERSION_1.with_name(f"checkpoint_v1_{name}.npz")
    post = release_1_runs.run(name, path := shutil.copy(stored, tmp_path))
    assert post.settings["solver"].startswith("conjugate gradients")
    with np.load(stored) as before, np.load(path) as after:
        done = before["draws"].shape[1]
        assert 0 < done < after["draws"].shape[1]
        np.testing.assert_array_equal(after["draws"][:, :done], before["draws"])
    # The file is now of the current version, and still names that step.
    np.testing.assert_array_equal(release_1_runs.run(name, path).mean, post.mean)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", version_2_runs.RUNS)
def test_version_2_resumes_whole(tmp_path, monkeypatch, name):
    stored, resumed = VERSION_1.with_name(f"checkpoint_v2_{name}.npz"), tmp_path / "resumed.npz"
    save = Checkpoint.save

    def keep_the_first_save(checkpoint, run):  # which follows resuming at once
        save(checkpoint, run)
        if not resumed.exists():
            shutil.copy(tmp_path / stored.name, resumed)

    monkeypatch.setattr(Checkpoint, "save", keep_the_first_save)
    post = version_2_runs.run(name, shutil.copy(stored, tmp_path))
    with np.load(stored) as before, np.load(resumed) as after:
        for entry in set(before) - {"header", "fingerprint"}:
            np.testing.assert_array_equal(after[entry], before[entry], entry, strict=True)
        header = json.loads(str(before["header"]))
    assert (header["version"], header["sweeps"]) == (2, 30)
    assert post.settings.get("sweep") == header["choices"].get("sweep")

    monkeypatch.undo()
    fresh = version_2_runs.run(name, seed=6)
    assert np.abs((post.mean - fresh.mean) / fresh.std).max() < 1
    assert np.mean(post.std / fresh.std) == pytest.approx(1, abs=0.2)


@pytest.mark.filterwarnings("ignore")
def test_a_result_says_so_if_its_checkpoint_had_no_conditional_moments(tmp_path):
    stored = shutil.copy(VERSION_1.with_name("checkpoint_v2_solves.npz"), tmp_path)
    post = version_2_runs.run("solves", stored, moments="rao-blackwell")
    assert post.settings["moments"] == "samples"
    np.testing.assert_allclose(post.mean, post.samples.mean(axis=0), atol=1e-6)


def sample_gamma(alpha, path):
    term = gi.Term(np.ones((2, 1)), gi.factors.SymmetricGamma(alpha))
    return gi.sample(gi.ProductOfExperts([term]), seed=0, checkpoint=path)


def test_a_factor_of_another_shape_is_refused(tmp_path):
    sample_gamma(1, tmp_path / "run.npz")
    with pytest.raises(ValueError, match="differs in: data or model"):
        sample_gamma(25, tmp_path / "run.npz")


@pytest.mark.parametrize(("change", "is_same"), [("rounding", True), ("one pixel", False)])
def test_the_fingerprint_ignores_rounding_and_sees_one_grey_level(change, is_same):
    generator = np.random.default_rng(0)
    y, kernel = generator.random((512, 512)), generator.random((5, 5))

    def of(y, kernel):
        blur = gi.operators.Convolution(kernel, y.shape, boundary="circular")
        return fingerprint(System([gi.Term(blur, gi.factors.Normal(0.1, loc=y))]))

    other = y.copy()
    other[300, 200] += 1 / 255
    changed = (y.astype("f"), kernel.astype("f")) if change == "rounding" else (other, kernel)
    assert is_same_model(of(y, kernel), of(*changed)) == is_same


LARGE_RUN = """
import sys, warnings, numpy as np, glmimaging as gi
warnings.simplefilter("ignore")
y = np.random.default_rng(0).random((512, 512))
gi.DenoisingProblem(sigma=0.1).posterior_samples(
    y, 1, burn_in=0, seed=0, keep_samples=False, checkpoint=sys.argv[1]
)
"""


def test_a_checkpoint_resumes_where_the_maths_library_rounds_differently(tmp_path):
    command = [sys.executable, "-c", LARGE_RUN, tmp_path / "run.npz"]
    subprocess.run(command, check=True)
    without_fma = os.environ | {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-AVX2"}
    subprocess.run(command, check=True, env=without_fma)


HOLDER = """
import sys, pathlib
from glmimaging._base.lock import exclusive
with exclusive(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


def test_a_second_run_on_one_path_is_refused_until_the_first_has_died(tmp_path):
    path, partial = tmp_path / "run.npz", tmp_path / ".run.npz.01234567.partial"
    partial.write_bytes(b"half")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(ValueError, match="in use by another run"):
            resume(path)
        assert partial.exists()
        holder.kill()
    resume(path)
    assert list(tmp_path.iterdir()) == [path]


def test_so_is_one_in_the_same_process(tmp_path):
    with exclusive(tmp_path / "run.npz"), pytest.raises(ValueError, match="in use"):
        resume(tmp_path / "run.npz")


FORKING_HOLDER = HOLDER.replace("    print(", "    if os.fork() == 0:\n        print(").replace(
    "sys, ", "os, sys, "
)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_worker_that_outlives_its_run_holds_no_lock(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", FORKING_HOLDER, tmp_path / "run.npz"]
    with subprocess.Popen(command, **pipes) as holder:
        holder.stdout.readline()
        holder.kill()
        holder.wait()
        resume(tmp_path / "run.npz")
