"""Files that go with the input, and folders that already hold something."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from glmimaging.workflow.planning import Run
from tests.support.files import picture

pytestmark = pytest.mark.filterwarnings("default")
COLOUR = np.dstack([picture(), picture()[::-1], ~picture()])
MASK = np.random.default_rng(0).random(COLOUR.shape) < 0.8


@pytest.fixture
def mean_of(command):
    def run(line):
        status, _, err = command(f"{line} --force")
        assert status == 0, err
        return tifffile.imread("out/mean.tif")

    return run


def test_channel_axis_leaves_a_grey_picture_alone(mean_of):
    Image.fromarray(picture()).convert("RGB").save("neutral.png")
    tifffile.imwrite("grey.tif", picture())
    expected = mean_of("denoise in.png --sigma 20")
    for name in ("in.png", "neutral.png", "grey.tif"):
        np.testing.assert_equal(mean_of(f"denoise {name} --sigma 20 --channel-axis -1"), expected)


def test_masks_and_noise_maps_share_the_inputs_channel_axis(mean_of):
    for name, array in {"y": COLOUR, "mask": MASK, "levels": np.array([[[10, 20, 30]]])}.items():
        np.save(f"{name}-1.npy", array)
        np.save(f"{name}0.npy", np.moveaxis(array, -1, 0))
    line = "inpaint y{0}.npy --mask mask{0}.npy --sigma levels{0}.npy --channel-axis {0}"
    np.testing.assert_equal(mean_of(line.format(0)), mean_of(line.format(-1)))


def test_a_noise_map_may_hold_anything_where_nothing_was_observed(mean_of, command):
    np.save("mask.npy", MASK[..., 0])
    expected = mean_of("inpaint in.png --mask mask.npy --sigma 20")
    for filler in (0, np.nan):
        np.save("levels.npy", np.where(MASK[..., 0], 20, filler))
        found = mean_of("inpaint in.png --mask mask.npy --sigma levels.npy")
        np.testing.assert_allclose(found, expected, atol=1)
        assert "sigma must be" in command("denoise in.png --sigma levels.npy --force").err


def test_a_signal_takes_its_noise_map_from_text(mean_of):
    np.save("y.npy", signal := picture()[0])
    np.save("levels.npy", levels := np.linspace(10, 30, len(signal)))
    np.savetxt("levels.txt", levels)
    expected = mean_of("denoise y.npy --sigma levels.npy")
    np.testing.assert_equal(mean_of("denoise y.npy --sigma levels.txt"), expected)


@pytest.mark.parametrize("noisy", [COLOUR, picture()[..., None]], ids=["colour", "one plane"])
def test_a_grey_ground_truth_scores_every_channel(command, noisy):
    Image.fromarray(picture()).convert("RGB").save("truth.png")
    np.save("y.npy", noisy)
    flags = "--channel-axis -1" * (noisy is COLOUR)
    out = command(f"denoise y.npy --sigma 20 --ground-truth truth.png {flags}").out
    error = tifffile.imread("out/mean.tif").reshape(noisy.shape) - picture()[..., None]
    assert f"PSNR {-10 * np.log10(np.mean((error / 255) ** 2)):.2f} dB" in out


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("colour.png --grey --sigma 0.1", "25.5"),
        ("in.png --simulate --sigma 0.1", "you may mean 25.5"),
    ],
)
def test_a_mix_up_of_units_is_noticed_before_integers_become_floats(command, arguments, advice):
    Image.fromarray(COLOUR).save("colour.png")
    assert advice in command(f"denoise {arguments}").err


def test_a_picture_made_grey_is_not_taken_for_dct_coefficients(mean_of):
    Image.fromarray(COLOUR).save("colour.png")
    np.save("mask.npy", np.ones(picture().shape, bool))
    line = "dct-inpaint colour.png --grey --mask mask.npy --sigma 20"
    np.testing.assert_equal(mean_of(line), mean_of(f"{line} --simulate"))


def test_a_batchs_flags_hold_for_a_single_file(command):
    Path("clean").mkdir()
    Path("saved").mkdir()
    shutil.copy("in.png", "clean")
    assert (
        "PSNR" in command("denoise in.png --sigma 20 --ground-truth clean --checkpoint saved").out
    )
    assert Path("saved/in.npz").exists()


@pytest.mark.parametrize("arguments", ["mean.tif", "in.png --ground-truth out/../mean.tif"])
def test_results_never_replace_an_input(command, arguments):
    Path("out").mkdir()
    tifffile.imwrite("mean.tif", picture())
    assert "replace the input" in command(f"denoise {arguments} --sigma 20 --out . --force").err
    np.testing.assert_array_equal(tifffile.imread("mean.tif"), picture(), strict=True)


def test_two_runs_into_one_folder_both_keep_their_results(command, monkeypatch):
    sample = Run.sample

    def overtaken(*arguments):
        monkeypatch.setattr(Run, "sample", sample)
        assert command("denoise in.png --sigma 30").status == 0
        return sample(*arguments)

    monkeypatch.setattr(Run, "sample", overtaken)
    status, _, err = command("denoise in.png --sigma 20")
    reports = [Path(folder, "report.json") for folder in ("out", err.split()[-1])]
    assert status == 1
    assert [json.loads(path.read_text())["settings"]["sigma"] for path in reports] == [30, 20]
