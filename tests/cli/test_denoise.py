import errno
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import glmimaging as gi
from glmimaging.chains import memory
from glmimaging.cli import main
from glmimaging.io.images import read_image
from tests.support import files
from tests.support.files import SAVERS, picture

pytestmark = pytest.mark.filterwarnings("default")
COLOUR = np.dstack([picture(), picture()[::-1], ~picture()])


def posterior(y, prior=None, **options):
    problem = gi.DenoisingProblem(prior=prior or gi.TVPrior(), **{"sigma": 20} | options)
    return problem.posterior_samples(y, 64, seed=0, moments="rao-blackwell")


def assert_wrote(expected, folder="out"):
    for name in ("mean", "std"):
        written = read_image(f"{folder}/{name}.tif").data
        np.testing.assert_array_equal(written, np.float32(getattr(expected, name)), strict=True)


def report():
    return json.loads(Path("out/report.json").read_text())


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_command_writes_what_the_library_computes(command):
    assert command("denoise in.png --sigma 20 --report html,pdf").status == 0
    assert_wrote(posterior(picture()))
    assert set(contents()) >= {"report.html", "report.pdf", "report.json"}


def test_the_first_line_comes_before_anything_heavy_is_loaded(command, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "glmimaging.workflow.matching", None)
    with pytest.raises(ImportError):
        command("denoise in.png")
    assert capsys.readouterr().out == "Restoring in.png.\n"


def test_one_picture_saved_in_every_way_gives_one_result(command):
    expected = posterior(picture(), gi.TVPrior(spacing=(1, 1)))
    for name, save in SAVERS.items():
        save(Path(name), picture())
        span = read_image(name).span
        status, _, err = command(f"denoise {name} --sigma {20 / 255 * span} --spacing 1,1 --force")
        assert status == 0
        assert "units" not in err
        # Other depths round differently, which the chains amplify to a part of their own error.
        tolerance = 0 if span == 255 else expected.std.mean() / 8
        error = tifffile.imread("out/mean.tif") * (255 / span) - expected.mean
        assert np.sqrt(np.mean(error**2)) <= tolerance, name


def test_the_demo_improves_its_photograph_and_can_be_repeated(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("glmimaging.cli.demo._WINDOW", np.s_[100:148, 200:248])
    assert main(["demo", "--out", str(tmp_path), "--report=json"]) == 0
    assert float(re.search(r"gain (\S+) dB", capsys.readouterr().out)[1]) > 3
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert {"mean.tif", "std.tif", "report.html", "report.png"} <= set(contents(tmp_path))


@pytest.mark.parametrize("scale", [1, 1 / 255, 257])
def test_psnr_is_printed_whatever_the_depth_of_the_ground_truth(command, scale):
    truth = picture()[::-1]
    np.save("truth.npy", files.wide(truth) if scale == 257 else truth * float(scale))
    out = command("denoise in.png --sigma 20 --ground-truth truth.npy").out
    assert f"PSNR {posterior(picture()).psnr(truth):.2f} dB" in out


def test_sigma_is_inferred_and_printed(command):
    Image.fromarray(picture(48, 48)).save("large.png")
    out = command("denoise large.png").out
    assert float(re.search(r"sigma (\S+) \(inferred\)", out)[1]) == pytest.approx(20, rel=0.15)


def test_flags_reach_the_model(command):
    levels = np.linspace(10, 30, picture().size).reshape(picture().shape)
    np.save("levels.npy", levels)
    gi.StudentTGradientPrior(df=3, boundary="circular").save("prior.json")
    flags = "--sigma levels.npy --prior prior.json --strength 2 --data-range 300 --noise laplace"
    assert command(f"denoise in.png {flags}").status == 0
    prior = gi.StudentTGradientPrior(df=3, boundary="circular", strength=2)
    assert_wrote(posterior(picture(), prior, sigma=levels, data_range=300, noise="laplace"))


def test_colour(command):
    Image.fromarray(COLOUR).save("colour.png")
    np.save("planes.npy", np.moveaxis(COLOUR, -1, 0))
    np.save("unlabelled.npy", COLOUR)
    command("denoise colour.png --sigma 20")
    command("denoise planes.npy --sigma 20 --channel-axis 0 --out planes")
    command("denoise colour.png --sigma 20 --grey --out grey")
    assert_wrote(posterior(COLOUR, channel_axis=-1))
    assert contents("planes")["mean.tif"] == contents()["mean.tif"]
    assert_wrote(posterior(COLOUR @ [0.299, 0.587, 0.114], data_range=255), "grey")
    refusal = command("denoise unlabelled.npy --sigma 20 --force").err
    assert re.search("--channel-axis -1.*--spacing 1,1,1", refusal)
    command("denoise unlabelled.npy --sigma 20 --force --spacing 1,1,2")
    assert_wrote(posterior(COLOUR, gi.TVPrior(spacing=(1, 1, 2))))


def test_a_volume_keeps_its_place_and_its_voxels_shape_the_prior(command):
    volume, affine = picture(12, 30).reshape(12, 5, 6), np.diag([-1.0, 1, 3, 1])
    affine[:3, 3] = 5, 6, 7
    files.save_nifti("volume.nii", volume, affine)
    assert command("denoise volume.nii --sigma 20").status == 0
    assert_wrote(posterior(volume, gi.TVPrior(spacing=(1, 1, 3))))
    np.testing.assert_array_equal(read_image("out/std.nii.gz").header.get_best_affine(), affine)
    assert read_image("out/std.tif").geometry.spacing == (1, 1, 3)


def test_draws_that_would_not_fit_are_not_kept(command, monkeypatch):
    kept, sample = [], gi.Problem.posterior_samples

    def spy(*arguments, **options):
        kept.append(options["keep_samples"])
        return sample(*arguments, **options)

    monkeypatch.setattr(gi.Problem, "posterior_samples", spy)
    command("denoise in.png --sigma 20")
    monkeypatch.setattr(memory, "memory_limit", lambda: memory.bytes_needed(picture().size, 9, 4))
    command("denoise in.png --sigma 20 --out streamed")
    assert kept == [True, False]
    assert contents("streamed")["std.tif"] == contents()["std.tif"]


def test_results_are_overwritten_only_by_force(command):
    command("denoise in.png --sigma 20 --report html")
    before = contents()
    for line in ("denoise in.png --sigma 20 --report html", "denoise in.png --sigma 30"):
        status, _, err = command(line)
        assert (status, contents()) == (1, before)
        assert "--force" in err
    assert command("denoise in.png --sigma 30 --force").status == 0
    assert report()["settings"]["sigma"] == 30
    assert "report.html" not in contents()  # it would describe the earlier run


def test_a_failed_write_spares_the_earlier_results(command, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    command("denoise in.png --sigma 20")
    before = contents()
    monkeypatch.setattr("glmimaging.workflow.writing.write_reports", full_disk)
    assert "No space left" in command("denoise in.png --sigma 30 --force").err
    assert contents() == before


def test_advice_that_no_flag_follows_is_left_out(command):
    np.save("ramp.npy", picture() / 255)
    _, _, err = command("denoise ramp.npy --sigma 1e-9")
    assert re.search(r"single precision.*data's units\.", err)
    assert "backend" not in err


def test_warnings_are_one_line_and_name_flags(command):
    status, out, err = command("denoise in.png --sigma 20 --samples 8 --force")
    assert (status, "NOT converged" in out) == (0, True)
    assert re.fullmatch(r"glmimaging: warning: [^_]*--samples[^_]*", err)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("absent.png --sigma 20", "absent.png: No such file"),
        ("sigma=5.png --sigma 20", "sigma=5.png: No such file"),
        ("empty.png --sigma 20", "empty.png: the file is empty"),
        ("cut.tif --sigma 20", "cut.tif: .*truncated"),
        ("holes.npy --sigma 20", "holes.npy: .*NaN"),
        ("in.png --sigma -1", "--sigma: must be a positive number"),
        ("in.png --sigma 0,1", "--sigma: must be a positive number"),
        ("in.png --sigma small.npy", "sigma has shape"),
        ("in.png --sigma 20 --prior best", "--prior: must be one of"),
        ("in.png --sigma 20 --prior in.png", "in.png"),
        ("in.png --sigma 20 --ground-truth small.npy", "small.npy: the ground truth has shape"),
        ("in.png --sigma 20 --out in.png", "must be a folder"),
        ("in.png in.png --sigma 20 --out in.png/results", "in.png is a file"),
        ("in.png --sig 20", "unrecognized arguments: --sig"),
        ("small.npy --sigma 20 --channel-axis 2", "small.npy: .*no axis 2"),
        ("in.png --sigma 20 --checkpoint in.png", "must not name the input"),
        ("in.png --sigma 20 --device abacus", "--device abacus cannot be used"),
        ("in.png --sigma 20 --device meta", "--device meta cannot be used"),
    ],
)
def test_bad_input_ends_in_one_line(command, arguments, cause):
    Path("empty.png").touch()
    tifffile.imwrite("cut.tif", np.zeros((5, 30, 30)))
    Path("cut.tif").write_bytes(Path("cut.tif").read_bytes()[:9000])
    np.save("holes.npy", np.full((8, 8), np.nan))
    np.save("small.npy", np.ones((5, 5)))
    status, _, err = command(f"denoise {arguments}")
    assert status != 0
    assert re.fullmatch(rf"glmimaging: error: .*{cause}.*\n", err)
    assert not list(Path().glob("out/*"))
