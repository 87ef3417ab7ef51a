"""What counts as labels, from arrays and from files as other programs save them."""

import numpy as np
import pytest
import tifffile
from PIL import Image

import glmimaging as gi

LABELS = np.zeros((12, 16), np.uint8)
LABELS[2:5, 3:8], LABELS[7:, 9:] = 2, 5


@pytest.fixture(scope="module")
def post(quickly):
    y = np.random.default_rng(0).normal(0.5, 0.1, LABELS.shape)
    return quickly(gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior()), y)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (LABELS.T, r"shape \(16, 12\).*shape \(12, 16\)"),
        (np.dstack([LABELS] * 3), r"shape \(12, 16, 3\)"),
        (np.stack([LABELS] * 5), "one axis more"),
        (LABELS[0], r"shape \(16,\)"),
        (3, r"shape \(\)"),
        (LABELS / 2, "whole numbers.*float64"),
        (LABELS.astype(int) - 1, "goes down to -1"),
        (0 * LABELS, "no region"),
        (np.stack([LABELS / 2, 0 * LABELS]), "map 2 of labels has no region"),
        (np.zeros((0, 12, 16)), "empty"),
        (np.full((1, 12, 16), np.nan), "finite"),
        (LABELS * 1j, "real"),
        (LABELS.astype(str), "numeric"),
        (None, "numeric"),
    ],
)
def test_bad_labels_are_refused_with_the_cause(post, labels, cause):
    with pytest.raises(ValueError, match=cause):
        post.measure(labels)


@pytest.mark.parametrize("options", [{"level": 90}, {"background": "annulus"}])
def test_so_are_bad_options(post, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        post.measure(LABELS, **options)


def test_draws_with_no_data_cannot_be_measured(post):
    with pytest.raises(ValueError, match="no data"):
        post.map(np.square).measure(LABELS)


COLOURS = np.random.default_rng(0).integers(0, 255, 768)


def with_palette(path, palette=COLOURS, indices=LABELS, **options):
    picture = Image.fromarray(indices)
    picture.putpalette(palette.tolist())
    picture.save(path, **options)


def as_an_encoder_would(path):
    greys = np.array([5, 0, 2])
    with_palette(path, greys.repeat(3), (LABELS[..., None] == greys).argmax(-1).astype("u1"))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", lambda path: np.save(path, LABELS.astype(np.uint64))),
        ("a.png", lambda path: Image.fromarray(LABELS.astype(np.uint16)).save(path)),
        ("rgb.png", lambda path: Image.fromarray(LABELS).convert("RGB").save(path)),
        ("palette.png", with_palette),
        ("palette.tif", with_palette),
        ("clear.png", lambda path: with_palette(path, transparency=0)),
        ("greys.png", as_an_encoder_would),
        ("inverted.png", lambda path: with_palette(path, np.arange(256)[::-1].repeat(3))),
        ("inverted.tif", lambda path: tifffile.imwrite(path, LABELS, photometric="miniswhite")),
        ("floats.tif", lambda path: tifffile.imwrite(path, LABELS.astype("f4"), imagej=True)),
        ("blanks.tif", lambda path: tifffile.imwrite(path, np.where(LABELS, LABELS, np.nan))),
    ],
)
def test_a_file_gives_what_its_array_does(post, tmp_path, name, save):
    save(tmp_path / name)
    table = post.measure(str(tmp_path / name))
    for key, column in post.measure(LABELS).items():
        np.testing.assert_array_equal(table[key], column)


def test_a_saved_boolean_image_is_one_region(post, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", LABELS == 2)
    assert post.measure(tmp_path / "a.tif")["area"].tolist() == [15]


@pytest.mark.parametrize("scale", [1, 1 / 8])
def test_a_file_may_hold_weight_maps(post, tmp_path, scale):
    maps = np.stack([2.0 * LABELS, -1.0 * LABELS]).astype("f4") * scale
    tifffile.imwrite(tmp_path / "maps.tif", maps, imagej=True)
    assert post.measure(tmp_path / "maps.tif")["sum"] == pytest.approx(post.measure(maps)["sum"])


def test_a_file_may_hold_masks(post, tmp_path):
    masks = np.stack([LABELS == 2, LABELS == 5])
    tifffile.imwrite(tmp_path / "masks.tif", masks * np.uint8(255), imagej=True)
    assert post.measure(tmp_path / "masks.tif")["sum"] == pytest.approx(post.measure(LABELS)["sum"])


def test_masks_in_a_file_have_weights_of_one_in_a_colour_image_too(quickly, tmp_path):
    y = np.random.default_rng(0).normal(0.5, 0.1, (*LABELS.shape, 3))
    post = quickly(gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior()), gi.Image(y, "YXS"))
    masks = np.stack([LABELS == 2, LABELS == 5])
    tifffile.imwrite(tmp_path / "masks.tif", masks * np.uint8(255), imagej=True)
    assert post.measure(tmp_path / "masks.tif")["area"].tolist() == [15] * 3 + [35] * 3


def test_a_jpeg_is_no_file_of_labels(post, tmp_path):
    Image.fromarray(50 * LABELS).save(tmp_path / "a.jpg")
    with pytest.raises(ValueError, match="is a JPEG"):
        post.measure(tmp_path / "a.jpg")


@pytest.mark.parametrize("opacity", [[], [np.uint8(255) * (LABELS > 0)]])
def test_a_photograph_is_no_file_of_labels(post, tmp_path, opacity):
    Image.fromarray(np.dstack([LABELS, 2 * LABELS, LABELS, *opacity])).save(tmp_path / "a.png")
    with pytest.raises(ValueError, match=r"a\.png is a colour picture"):
        post.measure(tmp_path / "a.png")
