"""Each recipe runs at a tiny size, and its tables show what the experiment is there to show."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

RECIPES = Path(__file__).parents[2] / "recipes"
QUICK = "--tuning 30 --mala-iterations 3"


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Runs a recipe, and returns each table's cells as (rows, columns). Never is infinity."""
    monkeypatch.syspath_prepend(RECIPES)

    def run(name, flags):
        monkeypatch.setattr(sys, "argv", [name, *f"{flags} {QUICK}".split(), f"--out={tmp_path}"])
        runpy.run_path(str(RECIPES / f"{name}.py"), run_name="__main__")
        assert (tmp_path / "distances.png").exists()
        tables = {}
        for section in (tmp_path / "tables.md").read_text("utf-8").split("## ")[1:]:
            title, _, _, _, *rows = section.strip().splitlines()
            cells = [row.split("|")[2:-1] for row in rows]
            tables[title] = np.array([[np.inf if ">" in c else float(c) for c in r] for r in cells])
        return tables

    return run


def test_gibbs_reaches_all_baseline_marginals_within_20_iterations(run):
    flags = "--chains 1000 --gibbs-iterations 20 --floor-repeats 10"
    tables = run("baseline_topologies", f"{flags} --gamma-chains 2 --gamma-draws 20")
    assert tables["Gibbs: iterations to the noise floor"].shape == (5, 4)
    assert tables["Gibbs: iterations to the noise floor"].max() <= 20


def test_only_mala_minds_a_distant_start(run):
    tables = run(
        "starting_point", "--norms 100 --chains 200 --gibbs-iterations 12 --floor-repeats 10"
    )
    assert tables["Gibbs: iterations to the noise floor"].max() <= 12
    assert tables["MALA: iterations to the noise floor"][0] == np.inf


def test_gibbs_crawls_on_spaced_means_but_not_on_scales(run):
    flags = "--components 64 --chains 300 --gibbs-iterations 10 --floor-repeats 10"
    means, scales = run("mixture_parametrisation", flags)["Gibbs: iterations to the noise floor"].T
    assert (means == np.inf).all()
    assert scales.max() <= 10


def test_gibbs_outmixes_mala_on_image_priors(run, tmp_path):
    tables = run("image_priors", "--sizes 12 --chains 8 --gibbs-iterations 3 --gamma-draws 150")
    assert (tables["Gibbs: γ"] > 5 * tables["MALA: γ"]).all()
    assert (tmp_path / "draws.png").exists()
