import numpy as np
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image

from glmimaging.io.arrays import read_angles, read_array, read_coil_maps, read_kernel, read_mask
from tests.support import by_hand

TABLE = [[0.5, -1.25, 3], [4, 0.005, 6]]
MASK = np.add.outer(np.arange(32), np.arange(40)) > 25


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "numbers.csv").write_bytes(text.encode(encoding))
        return tmp_path / "numbers.csv"

    return save


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25,3\n4,0.005,6",
        "0.5,-1.25,3,\r\r\n# between\r\r\n4,0.005,6,\r\r\n\r\r\n",
        "\ufeff0,5;-1,25;3\r\n4;0,005;6\r\n;;\r\n",
        "sep=;\rleft;middle;right\r0,5;-1,25;3\r4;5E-03;6\r",
        '"0,5","-1,25",3\n4,"0,005",6\n',
        "# from the bench; 2024\n 0.5  −1.25 3\n 4    .005  6  # last row\n",
        "0,5 -1,25 3\n4 0,005 6\n",
        "0,5\t-1,25\t3\t\n4\t0,005\t6\t\n",
        "Kernel 2 x 3,,,\n,,,\n,c1,c2,c3\n,1/2, -5/4, 3\n,4, 1/200, 6\n",
        ",0,1,2\n0,0.5,-1.25,3\n1,4,0.005,6\n",
        "[[ 0.5 -1.25 3. ]\n [ 4. 0.005 6. ]]",
    ],
)
def test_a_table_however_it_is_typed(saved, text):
    np.testing.assert_array_equal(read_array(saved(text)), TABLE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "Winkel (°)\n0\n22,5\n45\n",
        "0,0\n22,5\n45,0\n",
        "0;22,5;45",
        "angle,remark\n0,checked\n22.5,\n45,twice\n",
        "0°, 22.5°, 45°",
        "view,angle\n1,0\n2,22.5\n3,45\n",
    ],
)
def test_angles_however_they_are_typed(saved, text, encoding):
    np.testing.assert_array_equal(read_angles(saved(text, encoding)), [0, 22.5, 45])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    table=arrays(
        float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-9, 9)
    ),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,"]),
    header=st.booleans(),
)
def test_any_table_survives_any_locale(tmp_path_factory, table, marks, header):
    delimiter, decimal = marks
    rows = [[repr(value).replace(".", decimal) for value in row] for row in table.tolist()]
    lines = [delimiter.join(row) for row in [["col"] * table.shape[1]] * header + rows]
    path = tmp_path_factory.getbasetemp() / "locale.csv"
    path.write_text("\n".join(lines))
    np.testing.assert_array_equal(read_array(path), table)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("7,2,3\n4,5\n", "line 2 has 2 values"),
        ("1,,3\n4,5,6\n", "line 1 has 2 values"),
        ("0.1,O.2\n0.3,0.4\n", "line 1: 'O.2' is not a number"),
        ("nan\n1\n2\n", "line 1: 'nan'"),
        ("1\n#DIV/0!\n2\n", "line 2"),
        ("angle\nn/a\n1\n", "line 2: 'n/a'"),
        ("angle\nabout 0\n1\n", "line 2: 'about 0'"),
        ("a,b\n1.5,\n2.5,\n", "line 2 has 1 values"),
        ("1.5;2,5\n", "one decimal mark"),
        ("0,1,2\n0.5,0.1,0.2\n", "numbers of the columns"),
        ("0,1,2\n1,2,1\n", "numbers of the columns"),
        ("0;1;2\n0,5;0,1;0,2\n", "numbers of the columns"),
        ("0,5\n1,5\n2,5\n", "decimal comma, or a row number"),
        ("5,2.5\n7,3.5\n", "one row or one column"),
        ("angles\n", "no numbers"),
        ("PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_what_is_unclear_is_refused(saved, text, cause):
    with pytest.raises(ValueError, match=rf"numbers\.csv: .*{cause}"):
        read_angles(saved(text))


@pytest.mark.parametrize("header", ["", "row,left,right\n"])
def test_row_numbers_do_not_become_part_of_a_kernel(saved, header):
    with pytest.raises(ValueError, match="numbers of the rows"):
        read_kernel(saved(f"{header}0,0.1,0.1\n1,0.3,0.3\n2,0.1,0.1\n"))
    assert read_kernel(saved("0.0,1\n1.0,1\n2.0,1\n")).shape == (3, 2)


@pytest.mark.parametrize(
    ("text", "gap", "shape"),
    [
        ("angle\n\n22.5\n45\n", "line 2", (2, 1)),
        ('0\n""\n45\n', "line 2", (2, 1)),
        ("1,2\n,\n3,4\n", "line 2", (2, 2)),
        ("1,,2\n3,,4\n", "column 2", (2, 2)),
        ("5,2,\n3,4,\n1,2,\n", "column 3", (3, 2)),
    ],
)
def test_a_gap_that_may_be_missing_values_is_reported(saved, text, gap, shape):
    with pytest.warns(UserWarning, match=f"{gap} is empty.* {shape[0]} x {shape[1]} values"):
        assert read_array(saved(text)).shape == shape


def test_kernels_sum_to_one(saved):
    np.testing.assert_array_equal(read_kernel(saved("1,1\n1,1")), np.full((2, 2), 0.25))
    np.testing.assert_array_equal(read_kernel(saved("0,25\n0,5\n0,25")), [[0.25], [0.5], [0.25]])
    with pytest.raises(ValueError, match="positive sum"):
        read_kernel(saved("1 -1"))


@pytest.mark.parametrize("values", [MASK, MASK.astype(np.uint8), MASK * np.uint8(255)])
def test_masks_may_be_boolean_or_end_at_1_or_255(tmp_path, values):
    Image.fromarray(values).save(tmp_path / "m.png")
    Image.fromarray(values).convert("RGB").save(tmp_path / "m.tif")
    np.save(tmp_path / "m.npy", values)
    np.savetxt(tmp_path / "m.csv", values, fmt="%d", delimiter=",")
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_mask(path), MASK, strict=True)


def test_a_mask_may_mark_no_holes_but_not_everything_as_missing(saved):
    assert read_mask(saved("0 0\n0 0"), marks_holes=True).all()
    with pytest.raises(ValueError, match="everything as missing"):
        read_mask(saved("0 0\n0 0"))


def test_a_mask_of_words(saved):
    mask = read_mask(saved("TRUE;FALSE\nfalse;True\n"))
    np.testing.assert_array_equal(mask, np.eye(2, dtype=bool))


def test_a_compressed_mask_is_read_and_a_photograph_is_not(tmp_path):
    Image.fromarray(MASK).convert("L").save(tmp_path / "m.jpg")
    with pytest.warns(UserWarning, match="grey values"):
        np.testing.assert_array_equal(read_mask(tmp_path / "m.jpg"), MASK)
    Image.linear_gradient("L").save(tmp_path / "m.png")
    with pytest.raises(ValueError, match="a mask has two values"):
        read_mask(tmp_path / "m.png")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Größe (°)\n–1,5°\n\xa02\n", "cp1252"),
        ("Угол\n-1,5\n2\n", "cp1251"),
        ("角度\n-1.5\n2\n", "shift_jis"),
        ("Größe\r-1.5\r2\r", "mac_roman"),
        ("Угол\n−1,5\n2\n", "utf-8"),
        ("-1,5\n2\n", "utf-32-be"),
    ],
)
def test_labels_and_signs_in_any_encoding(saved, text, encoding):
    np.testing.assert_array_equal(read_angles(saved(text, encoding)), [-1.5, 2])


def test_a_warning_names_the_file_and_not_its_folder(saved):
    with pytest.warns(UserWarning, match=r"^numbers\.csv: line 2"):
        read_array(saved("1,2\n,\n3,4\n"))


@pytest.mark.parametrize(("paint", "marks_holes"), [(0, False), (255, True)])
def test_holes_painted_on_a_transparent_layer(tmp_path, paint, marks_holes):
    layer = np.dstack([np.full(MASK.shape, paint), ~MASK * 255]).astype("u1")
    Image.fromarray(layer).save(tmp_path / "m.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "m.png", marks_holes=marks_holes), MASK)


def test_a_kernel_is_zero_where_it_is_transparent(tmp_path):
    Image.fromarray(np.array([[[9, 0], [9, 255]]], "u1")).save(tmp_path / "k.png")
    assert read_kernel(tmp_path / "k.png").tolist() == [[0, 1]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["dq.fits", "dq.tif", "dq.npy"])
def test_any_flag_of_quality_is_a_hole(tmp_path, name):
    flags = np.zeros((8, 8), "i2")
    flags[3, :5], flags[5, 5], flags[6, 6], flags[7, 7] = 4, 16, 4096, -32768
    {"dq.fits": fits.writeto, "dq.tif": tifffile.imwrite, "dq.npy": np.save}[name](
        tmp_path / name, flags
    )
    np.testing.assert_array_equal(read_mask(tmp_path / name, marks_holes=True), flags == 0)
    np.save(tmp_path / "photograph.npy", np.arange(64).reshape(8, 8))
    with pytest.raises(ValueError, match="a mask has two values"):
        read_mask(tmp_path / "photograph.npy", marks_holes=True)


def test_of_barts_two_sets_of_coil_maps_the_first_is_taken(tmp_path):
    maps = np.zeros((6, 5, 1, 4, 2), complex)
    maps[..., 0] = 1j + np.arange(120).reshape(6, 5, 1, 4)
    expected = maps[:, :, 0, :, 0].transpose(2, 0, 1)
    for stored in (maps, maps[..., 0]):
        by_hand.cfl(tmp_path / "sens.cfl", stored)
        np.testing.assert_array_equal(read_coil_maps(tmp_path / "sens.cfl"), expected)
    maps[:3, ..., 1] = 1
    by_hand.cfl(tmp_path / "sens.cfl", maps)
    with pytest.warns(UserWarning, match="not 0 in 50%"):
        read_coil_maps(tmp_path / "sens.cfl")


def test_a_boolean_array_that_tifffile_wrote_is_not_inverted(tmp_path):
    mask = np.eye(5, dtype=bool)
    tifffile.imwrite(tmp_path / "array.tif", mask)
    tifffile.imwrite(tmp_path / "fax.tif", ~mask, photometric="miniswhite", metadata=None)
    for name in ("array.tif", "fax.tif"):
        np.testing.assert_array_equal(read_mask(tmp_path / name), mask)
