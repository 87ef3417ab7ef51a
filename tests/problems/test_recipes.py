"""The recipes and the benchmark run at a small size, and every prior serves every problem."""

import os
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import glmimaging as gi
from tests.support.measurements import CASES

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")


@pytest.fixture
def run(monkeypatch, capsys):
    def run(script, *flags):
        monkeypatch.syspath_prepend(script.parent)
        monkeypatch.setattr(sys, "argv", [script.name, *flags])
        runpy.run_path(str(script), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.skipif("GLMIMAGING_BSDS500" not in os.environ, reason="GLMIMAGING_BSDS500 is not set")
def test_evaluation(run):
    flags = "--split=tuning", "--images=1", "--size=24", "--prior=tv"
    rows = run(ROOT / "recipes/evaluate_problems.py", *flags).splitlines()[2:]
    gains = {cells[1].strip(): float(cells[5]) for cells in (row.split("|") for row in rows)}
    assert len(gains) == 13
    assert min(gains["deblur-border"], gains["colour"], gains["mri"]) > 0


def test_calibration_of_unknowns(run):
    flags = "--images=4", "--size=16", "--sigma", "0.05", "0.06"
    shares = re.findall(r"(\d+)%", run(ROOT / "recipes/calibrate_unknowns.py", *flags))
    assert len(shares) == 4
    assert np.mean(np.array(shares, float)) > 50


def test_benchmark(monkeypatch, capsys):
    flags = "--size=16", "--priors=tv"
    monkeypatch.setattr(sys, "argv", ["problems", *flags])
    runpy.run_module("benchmarks.problems", run_name="__main__")
    rows = [line.split(" | ") for line in capsys.readouterr().out.splitlines()[-8:]]
    assert not any("not converged" in seconds for _, seconds, _ in rows)
    assert all(float(draws.split(",")[0]) > 100 for _, _, draws in rows)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(
    "prior",
    [
        gi.TVPrior(isotropic=True, boundary="circular"),
        gi.StudentTGradientPrior(),
        gi.GMMGradientPrior(strength="auto"),
        gi.FieldOfExpertsPrior(),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_every_prior_with_every_problem(name, prior):
    case = CASES[name]
    colour = {} if name == "matrix" else {"channel_axis": 0}
    problem = case.problem(sigma=0.02, prior=prior, **colour)
    x = np.broadcast_to(np.linspace(0.3, 0.7, case.shape[1]), (3,) * len(colour) + case.shape)
    post = problem.posterior_samples(problem.simulate(x, seed=0), 16, chains=2, burn_in=10, seed=0)
    assert post.psnr(x) > 24
    assert "solves" not in post.diagnostics.message
