import importlib
import json
import os
import sys
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

import glmimaging as gi

RECIPES = Path(__file__).parents[2] / "recipes"
IMAGE = np.kron(np.random.default_rng(0).random((3, 3)), np.ones((8, 8))).astype(np.float32)


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a recipe and give its output's lines. One small drawing may stand in for BSDS500."""
    monkeypatch.syspath_prepend(RECIPES)

    def run(name, *flags, stand_in=True):
        recipe = importlib.import_module(name)
        if stand_in:
            monkeypatch.setattr(recipe, "load_bsds500", lambda *_, **__: [IMAGE])
        monkeypatch.setattr(sys, "argv", [name, *flags])
        recipe.main()
        return capsys.readouterr().out.splitlines()

    return run


def numbers(lines, name):
    (row,) = (line for line in lines if line.startswith(f"| {name} |"))
    return [float(cell.strip(" %")) for cell in row.split("|")[2:-1]]


def test_calibration_reports_a_default_call_and_does_not_reuse_an_older_priors_scores(
    run, tmp_path
):
    for scale in (0.05, 0.2):
        (prior := gi.TVPrior(scale)).save(file := tmp_path / "mine.json")
        problem = gi.DenoisingProblem(sigma=0.1, prior=prior)
        post = problem.posterior_samples(noisy := problem.simulate(IMAGE, seed=0), seed=0)
        gain = 10 * np.log10(np.mean((noisy - IMAGE) ** 2) / np.mean((post.mean - IMAGE) ** 2))
        low, high = post.interval(0.9)
        row = numbers(run("calibration_bsds500", f"--priors={file}", f"--out={tmp_path}"), file)
        assert row[0] == pytest.approx(gain, abs=0.006)
        assert row[3] == pytest.approx(100 * np.mean((low <= IMAGE) & (high >= IMAGE)), abs=0.06)
    assert (tmp_path / "denoise" / "calibration.png").exists()


def test_marginals_count_the_large_differences(run, tmp_path):
    lines = run("gradient_marginals", "--priors=gaussian", "--size=8", f"--out={tmp_path}/a.png")
    large = sum(np.sum(np.abs(np.diff(IMAGE, axis=axis)) > 0.1) for axis in (0, 1))
    assert numbers(lines, "BSDS500 test")[2] == pytest.approx(100 * large / (2 * 24 * 23), abs=0.01)
    assert numbers(lines, "gaussian")[-1] > 0.5


@pytest.mark.skipif("GLMIMAGING_BSDS500" not in os.environ, reason="GLMIMAGING_BSDS500 is not set")
def test_the_recipe_makes_the_shipped_file(run, tmp_path):
    run("learn_priors", "--priors=gaussian", f"--out={tmp_path}", stand_in=False)
    shipped = resources.files("glmimaging.priors") / "learned" / "gaussian.json"
    ours, theirs = (json.loads(file.read_text()) for file in (tmp_path / "gaussian.json", shipped))
    assert ours["provenance"] == theirs["provenance"]
    assert ours["parameters"]["scale"] == pytest.approx(theirs["parameters"]["scale"])


def test_the_patch_prior_resumes_where_it_stopped(run, tmp_path, monkeypatch):
    monkeypatch.setattr("glmimaging.learning.patches.start.ITERATIONS", 1)
    for folder, steps in [("whole", 2), ("parts", 1), ("parts", 2)]:
        run("learn_patch_prior", "--kinds=grey", f"--steps={steps}", f"--out={tmp_path / folder}")
    whole, parts = (gi.load(tmp_path / folder / "patch.json") for folder in ("whole", "parts"))
    assert whole.parameters() == parts.parameters()
    assert whole.grey[0].roots.shape == gi.PatchMixturePrior().grey[0].roots.shape
