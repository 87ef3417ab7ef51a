import os
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy.fft import idctn

RECIPES = Path(__file__).parents[2] / "recipes"


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs a recipe as a script, and returns what it prints."""
    monkeypatch.syspath_prepend(RECIPES)

    def run(name, *flags):
        monkeypatch.setattr(sys, "argv", [name, *flags])
        runpy.run_path(str(RECIPES / f"{name}.py"), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.skipif(
    not os.environ.get("GLMIMAGING_BSDS500"), reason="set GLMIMAGING_BSDS500 to BSDS500's folder"
)
@pytest.mark.parametrize(
    ("recipe", "naive"),
    [("denoise", np.asarray), ("dct_inpaint", lambda data: idctn(data, norm="ortho"))],
)
def test_the_table_gives_the_gain_of_the_saved_mean(run, tmp_path, recipe, naive):
    flags = ["--crops=1", "--samples=32", "--priors", "paper-laplace", f"--out={tmp_path}"]
    run(f"{recipe}_bsds500", *flags)
    data, truth = (np.load(tmp_path / "inputs" / k / "000.npy") for k in ("data", "ground-truth"))
    mean = tifffile.imread(tmp_path / "paper-laplace/000/mean.tif")
    gain = 10 * np.log10(np.mean((naive(data) - truth) ** 2) / np.mean((mean - truth) ** 2))
    row = (tmp_path / "table.md").read_text().splitlines()[-1].split("|")
    assert float(row[3]) == pytest.approx(gain, abs=0.006)
    assert {path.name for path in tmp_path.glob("*.png")} == {"gains.png", "maps.png"}


@pytest.mark.skipif(
    not os.environ.get("GLMIMAGING_BSDS500"), reason="set GLMIMAGING_BSDS500 to BSDS500's folder"
)
@pytest.mark.parametrize(
    ("recipe", "flags", "row"),
    [
        ("model_mistakes", ["--problems=denoise"], r"\| sigma doubled \| denoise \|.*?\| 1 of 1"),
        ("estimated_psnr", ["--size=64", "--sigmas=0.1"], r"\| 1 of 1 \| 1 \| 0\.\d\d dB"),
    ],
)
def test_the_model_checks_recipes_give_their_tables(run, recipe, flags, row):
    assert re.search(row, run(recipe, "--split=tuning", "--images=1", *flags))
