from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import glmimaging as gi
from glmimaging.cli import main
from tests.support.files import picture


@pytest.fixture
def images(tmp_path, monkeypatch):
    """An 8-bit, a 16-bit and a colour file in clean/, and the planes that they hold."""
    monkeypatch.chdir(tmp_path)
    Path("clean").mkdir()
    planes = [picture(), picture().T, picture(), ~picture(), picture() // 2]
    Image.fromarray(planes[0]).save("clean/a.png")
    Image.fromarray(planes[1].astype(np.uint16) * 257).save("clean/b.png")
    Image.fromarray(np.dstack(planes[2:])).save("clean/c.png")
    Path("clean/Thumbs.db").write_bytes(b"no image")
    return planes


def test_files_of_mixed_depth_and_colour_give_the_librarys_prior(images):
    assert main(["fit", "clean", "--prior=tv"]) == 0
    assert gi.load("prior.json").scale == pytest.approx(gi.TVPrior().fit(images).scale, rel=1e-5)


def test_a_learned_mixture_is_used_by_the_other_commands(images):
    assert main(["fit", "clean", "--out=mine/p.json", "--steps=5", "--seed=3"]) == 0
    expected = gi.GMMGradientPrior().fit(images, steps=5, seed=3)
    np.testing.assert_allclose(gi.load("mine/p.json").stds, expected.stds, rtol=0.02)
    denoise = ["denoise", "clean/a.png", "--sigma=20", "--samples=32", "--report=json", "--out=o"]
    assert main([*denoise, "--prior=mine/p.json"]) == 0
    assert str(gi.load("mine/p.json").stds[0]) in Path("o/report.json").read_text()


def test_volumes_are_learned_with_their_spacing(images):
    np.save("volume.npy", volume := np.random.default_rng(0).random((5, 6, 7)))
    assert main(["fit", "volume.npy", "--prior=tv", "--spacing=4,1,1"]) == 0
    steps = [np.abs(np.diff(volume, axis=axis)).sum() for axis in range(3)]
    assert gi.load("prior.json").scale == pytest.approx(np.dot(steps, [0.25, 1, 1]) / 209, rel=1e-5)


@pytest.mark.filterwarnings("default")
def test_12_bits_in_16_are_noticed_and_can_be_declared(images, capsys):
    np.save("narrow.npy", picture().astype(np.uint16) * 16)
    assert main(["fit", "narrow.npy", "--prior=tv"]) == 0
    assert "--data-range 4095" in capsys.readouterr().err
    assert main(["fit", "narrow.npy", "--prior=tv", "--force", "--data-range=4080"]) == 0
    assert gi.load("prior.json").scale == pytest.approx(gi.TVPrior().fit(picture()).scale, rel=1e-5)


def test_an_existing_file_is_kept_unless_forced(images, capsys):
    Path("prior.json").write_text("mine")
    assert main(["fit", "clean", "--prior=tv"]) == 1
    assert "--force" in capsys.readouterr().err
    assert Path("prior.json").read_text() == "mine"
    assert main(["fit", "clean", "--prior=tv", "--force"]) == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing"], "missing"),
        (["clean", "--out=clean"], "is a folder"),
        (["clean", "--out=clean/a.png/p.json"], "cannot be written"),
        (["clean", "holes.npy"], "holes.npy must be finite"),
        (["clean", "volume.npy"], "volume.npy has 3 axes"),
    ],
)
def test_faults_end_in_one_line(images, capsys, arguments, message):
    np.save("holes.npy", np.full((8, 8), np.nan))
    np.save("volume.npy", np.zeros((8, 8, 8)))
    assert main(["fit", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("prior.json").exists()


def test_the_prior_never_replaces_an_input(images, capsys):
    before = Path("clean/a.png").read_bytes()
    assert main(["fit", "clean/a.png", "--out=clean/a.png", "--force"]) == 1
    assert "would replace the input" in capsys.readouterr().err
    assert Path("clean/a.png").read_bytes() == before
