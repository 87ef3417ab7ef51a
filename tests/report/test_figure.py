import io
import re
import shutil
import subprocess

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from tests.support.results import noisy_result, result_of

pytestmark = pytest.mark.filterwarnings("error")

KINDS = {
    "colour volume": lambda: noisy_result((3, 5, 9, 8), channel_axis=0, keep_samples=False),
    "complex, 4 axes": lambda: noisy_result((2, 4, 9, 8), dtype=np.complex64, converged=False),
    "tall, tiny units": lambda: noisy_result((300, 2), scale=1e-9),
    "one row, other data": lambda: noisy_result((1, 4000), observation=np.ones(9), domain="other"),
    "colour signal": lambda: noisy_result((30, 3), channel_axis=-1, device="cpu"),
    "one constant draw": lambda: (result_of(np.zeros((1, 8, 8)), chains=1), np.zeros((8, 8))),
    "one draw of a signal": lambda: noisy_result((5,), 1, chains=1, keep_samples=False),
    "one number": lambda: (result_of(np.arange(16.0)), 3.0),
}


@pytest.fixture
def drawn(monkeypatch):
    """The texts of the figure that is saved next, with their boxes as shares of the width."""
    texts, save = {}, Figure.savefig

    def record(figure, *arguments, **options):
        for text in figure.texts:
            texts[text.get_text()] = text.get_window_extent().intervalx / figure.bbox.width
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", record)
    return texts


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_result_fits_one_page(tmp_path, drawn, kind):
    result, truth = KINDS[kind]()
    result.report(tmp_path / "report.pdf", truth)
    pdf = (tmp_path / "report.pdf").read_bytes()
    (box,) = re.findall(rb"/MediaBox \[ 0 0 ([\d.]+) ([\d.]+) \]", pdf)
    assert float(box[0]) == pytest.approx(7.2 * 72)
    assert 3 * 72 < float(box[1]) < 11 * 72
    assert b"/Type3" not in pdf
    assert {"PSNR", "Coverage"} <= set(drawn)
    assert ("✓ Converged" if result.diagnostics.converged else "✗ Not converged") in drawn
    assert all(0 < left < right < 1 for left, right in drawn.values())


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs Poppler's pdftotext")
def test_a_title_stays_text_whatever_the_users_settings(tmp_path):
    title = r"cost_$5 and $\frac{6} 100% <b>.png"
    with mpl.rc_context({"text.usetex": True, "savefig.bbox": "tight", "font.size": 30}):
        before = dict(mpl.rcParams.copy())
        noisy_result((8, 8))[0].report(tmp_path / "report.pdf", title=title)
        assert dict(mpl.rcParams.copy()) == before
    text = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], encoding="utf-8")
    for words in (title, "Denoising", "total variation", "seed 7", "backend cpu", "0.1.0"):
        assert words in text


def test_a_long_or_undecodable_title_is_cut_to_fit(tmp_path, drawn):
    title = "scan\udce9\n" + "very long " * 200 + "end.tif"
    noisy_result((8, 8))[0].report(tmp_path / "report.png", title=title)
    (shown,) = (text for text in drawn if text.startswith("scan\ufffd very"))
    assert shown.endswith("end.tif")
    assert drawn[shown][1] < 1
    with Image.open(tmp_path / "report.png") as image:
        assert (image.width, round(image.info["dpi"][0])) == (2160, 300)


def test_a_notebook_gets_the_figure():
    white = result_of(np.ones((8, 8, 8)) * np.repeat([0.0, 1.0], 4), data_range=1.0)
    pixels = np.asarray(Image.open(io.BytesIO(white._repr_png_())).convert("L"))
    # The left half of the mean and of each sample is black.
    assert 0.15 < np.mean(pixels == 0) < 0.5
