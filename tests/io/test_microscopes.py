"""ND2, CZI and LIF, and choosing among the scenes of a file."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import glmimaging as gi
from glmimaging.io.folders import find_images
from glmimaging.io.writing import write_map
from tests.support import microscopes

VENDOR = Path(os.environ.get("GLMIMAGING_MEASURED", ""), "vendor")
needs_real_files = pytest.mark.skipif(not VENDOR.is_dir(), reason="GLMIMAGING_MEASURED is not set")


def counts(*shape):
    return np.random.default_rng(0).integers(1, 4096, shape, dtype="u2")


def test_nd2_has_a_scene_for_each_position_and_lost_frames_are_unobserved(tmp_path):
    values, path = counts(3, 2, 4, 6, 2), tmp_path / "a.nd2"
    values[0] = 0  # dark frames were observed
    microscopes.nd2(path, values, bits=12, taken=5)
    with pytest.raises(ValueError, match=r"FILE:NAME from well A \(3 x 2 x 4 x 6\), well B"):
        gi.read(path)
    image = gi.read(f"{path}:well A")
    assert_array_equal(image.data, values[:, 0], strict=True)
    assert (image.axes, image.spacing, image.spacing_unit) == ("TYXC", (0.25, 0.25), "um")
    assert (image.channel_names, image.frame_seconds, image.span) == (("GFP", "DAPI"), 1.5, 4095)
    assert gi.read(f"{path}:1").unobserved.mean((1, 2, 3)).tolist() == [0, 0, 1]


def test_a_colour_nd2_comes_back_with_red_first(tmp_path):
    from nd2._parse._parse import RGB_COLORS  # the wavelength of each sample, as it is stored

    microscopes.nd2(tmp_path / "a.nd2", (stored := counts(2, 2, 4, 6, 3)))
    image = gi.read(tmp_path / "a.nd2:1")
    assert image.axes == "TYXS"
    assert_array_equal(image.data, stored[:, 1][..., np.argsort(RGB_COLORS)[::-1]])


@pytest.mark.parametrize(
    ("stored", "axes", "spacing"),
    [
        ("TZCYX", "TZYXC", (2, 0.5, 0.25)),
        ("YCZX", "ZYXC", (2, 0.5, 0.25)),
        ("TCZX", "TZXC", (2, 0.25)),
        ("MYX", "PYX", (0.5, 0.25)),
    ],
)
def test_lif_in_any_order_of_axes_comes_back_as_ome_tiff(tmp_path, stored, axes, spacing):
    values = counts(*({"C": 2, "T": 3, "Z": 4, "Y": 5, "X": 6, "M": 7}[axis] for axis in stored))
    microscopes.lif(
        tmp_path / "a.lif", {"other": (counts(2, 2), "YX"), "cell": (values, stored)}, 12
    )
    image = gi.read(tmp_path / "a.lif:cell")
    assert_array_equal(image.data, np.einsum(f"{stored.replace('M', 'P')}->{axes}", values))
    assert (image.axes, image.spacing, image.span) == (axes, pytest.approx(spacing), 4095)
    assert image.frame_seconds == (1.5 if "T" in axes else None)
    result = gi.read(write_map(tmp_path / "mean", image)[-1])
    assert_array_equal(result.data.squeeze(), image.data)
    if "C" in axes:
        assert result.channel_names == image.channel_names == ("Green", "Red")
        assert result.frame_seconds == image.frame_seconds
        assert result.spacing[0::2] == pytest.approx((2, 0.25))


@pytest.mark.parametrize("compression", [None, "zstd1:ExplicitLevel=1"])
def test_czi_has_scenes_planes_and_channels(tmp_path, compression):
    values = counts(2, 3, 4, 2, 5, 6)
    tiles = [
        (
            values[s, t, z, c],
            {"plane": {"T": t, "Z": z, "C": c}, "scene": s, "location": (3 * s, 0)},
        )
        for s, t, z, c in np.ndindex(values.shape[:4])
    ]
    about = {"channel_names": {0: "GFP", 1: "DAPI"}, "scale_x": 25e-8, "scale_y": 5e-7}
    microscopes.czi(tmp_path / "a.czi", tiles, compression, scale_z=2e-6, **about)
    for number in range(2):
        image = gi.read(tmp_path / f"a.czi:{number}")
        assert_array_equal(image.data, np.moveaxis(values[number], 2, -1), strict=True)
    assert (image.axes, image.channel_names) == ("TZYXC", ("GFP", "DAPI"))
    assert (image.spacing, image.spacing_unit) == (pytest.approx((2, 0.5, 0.25)), "um")


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_the_gaps_of_a_czi_mosaic_are_unobserved_and_its_black_is_not(tmp_path, dtype):
    blue_first = (counts(2, 3, 3) % 3).astype(dtype)
    microscopes.czi(
        tmp_path / "a.czi", [(blue_first, {"location": at}) for at in [(-3, 5), (0, 7)]]
    )
    expected = np.full((4, 6, 3), np.nan)
    expected[:2, :3] = expected[2:, 3:] = blue_first[..., ::-1]
    image = gi.read(tmp_path / "a.czi")
    assert_array_equal(image.data, expected)
    assert image.axes == "YXS"


def test_czi_scenes_have_planes_of_their_own_which_need_not_start_at_zero(tmp_path):
    values, places = counts(5, 4, 6), [(0, 3), (0, 4), (0, 6), (1, 1), (1, 2)]
    tiles = [
        (plane, {"scene": scene, "plane": {"T": time, "C": 1}})
        for plane, (scene, time) in zip(values, places, strict=True)
    ]
    microscopes.czi(tmp_path / "é.czi", tiles)
    first, second = (gi.read(tmp_path / f"é.czi:{scene}") for scene in range(2))
    assert_array_equal(first.data, np.insert(values[:3] * 1.0, 2, np.nan, axis=0))
    assert_array_equal(second.data, values[3:], strict=True)


def test_any_name_of_a_channel_stays_text(tmp_path):
    microscopes.lif(tmp_path / "a.lif", {"a": (counts(2, 4, 6), "CYX")})
    image = replace(gi.read(tmp_path / "a.lif"), channel_names=('<a & "b">', "<µ\1&lt;"))
    assert gi.read(write_map(tmp_path / "mean", image)[-1]).channel_names == (
        "<a & 'b'>",
        "<µ & lt;",
    )


def test_each_image_of_an_ome_tiff_has_its_own_sizes_and_in_a_folder_is_an_input(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.ome.tif", ome=True) as file:
        for size, name in enumerate(["left", "right"], 1):
            sizes = {"PhysicalSizeX": size, "PhysicalSizeY": size}
            file.write(np.full((8, 8), size, "u2"), metadata={"Name": name, **sizes})
    with pytest.raises(ValueError, match=r"from left \(8 x 8\), right"):
        gi.read(path)
    for name in ("1", "right"):
        image = gi.read(f"{path}:{name}")
        assert (image.data.max(), image.spacing) == (2, (2, 2))
    (tmp_path / "b.lif").write_bytes(b"\x70\0\0\0....\x2a")
    found = [each.name for each in find_images([tmp_path])]
    assert found == ["a.ome.tif:left", "a.ome.tif:right", "b.lif"]


def test_a_tiffs_preview_is_passed_over_unless_it_is_named(tmp_path):
    for shape in [(8, 8), (2, 2)]:
        tifffile.imwrite(tmp_path / "a.tif", counts(*shape), append=True)
    with pytest.warns(UserWarning, match=r"^the first image of a\.tif .* a\.tif:1"):
        assert gi.read(tmp_path / "a.tif").shape == (8, 8)
    assert gi.read(tmp_path / "a.tif:1").shape == (2, 2)


@needs_real_files
def test_real_files_agree_with_their_libraries():
    import liffile
    import nd2
    from pylibCZIrw import czi

    with nd2.ND2File(VENDOR / "cluster.nd2") as file:
        image = gi.read(VENDOR / "cluster.nd2")
        assert_array_equal(image.data, np.moveaxis(file.asarray(), 2, -1), strict=True)
        assert (image.axes, image.spacing) == ("TZYXC", file.voxel_size()[::-1])
        assert image.channel_names == tuple(each.channel.name for each in file.metadata.channels)
    with czi.open_czi(str(VENDOR / "s1.czi")) as file:
        image = gi.read(VENDOR / "s1.czi")
        assert_array_equal(image.data, file.read()[..., 0], strict=True)
        assert (image.spacing, image.channel_names) == (pytest.approx([13 / 12] * 2), ("Bright",))
    with liffile.LifFile(VENDOR / "xz.lif") as file:
        for stored in file.images:
            image = gi.read(VENDOR / f"xz.lif:{stored.name}")
            values = np.einsum(f"{''.join(stored.dims)}->{image.axes}", stored.asarray())
            assert_array_equal(image.data, values, strict=True)
            steps = [np.diff(stored.coords[a])[0] * 1e6 for a in image.axes if a in "ZYX"]
            assert image.spacing == pytest.approx(steps)


@needs_real_files
@pytest.mark.parametrize("source", ["cluster.nd2", "s1.czi", "xz.lif", "xz.lif:xz"])
@pytest.mark.parametrize("share", [0.0001, 0.05, 0.5, 0.9])
def test_a_truncated_real_file_gives_one_line(tmp_path, capfd, source, share):
    content = (VENDOR / (name := source.partition(":")[0])).read_bytes()
    (tmp_path / name).write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match=rf"^[^\n]*{name}: [^\n]*truncated[^\n]*$"):
        gi.read(tmp_path / source)
    assert capfd.readouterr() == ("", "")
