"""DICOM as PS3.3 defines it, and folders of slices."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydicom import Dataset, dcmread, uid

import glmimaging as gi
from glmimaging.io.folders import find_images
from tests.support.files import save_dicom

STORED = np.arange(12, dtype="i2").reshape(3, 4) * 100
FRAMES = np.arange(72, dtype="u2").reshape(6, 3, 4)


@pytest.fixture
def read(tmp_path):
    def saved(*arguments, **attributes):
        save_dicom(tmp_path / "a.dcm", *arguments, **attributes)
        return gi.read(tmp_path / "a.dcm")

    return saved


@pytest.mark.parametrize(("kind", "value"), [("SS", -32768), ("US", 32768)])
def test_padding_is_unobserved_and_no_part_of_the_span(tmp_path, kind, value):
    padded = np.where(STORED == 0, -32768, STORED).astype("i2")
    save_dicom(tmp_path / "a.dcm", padded, RescaleSlope=1, RescaleIntercept=-1024)
    dataset = dcmread(tmp_path / "a.dcm")
    dataset.add_new("PixelPaddingValue", kind, value)
    dataset.save_as(tmp_path / "a.dcm")
    image = gi.read(tmp_path / "a.dcm")
    assert_array_equal(image.data, np.where(STORED == 0, np.nan, STORED - 1024))
    assert image.data_range == 2047


def test_padding_may_be_a_range_of_stored_values(read):
    image = read(STORED, "MONOCHROME1", PixelPaddingValue=1100, PixelPaddingRangeLimit=900)
    assert_array_equal(np.isnan(image.data), STORED >= 900)


def test_monochrome1_is_inverted_after_the_modality_table(read):
    table, squares = Dataset(), np.arange(12, dtype="u2") ** 2
    table.add_new("LUTDescriptor", "US", [12, 0, 16])
    table.add_new("LUTData", "OW", squares.astype("<u2").tobytes())
    image = read(FRAMES[0], "MONOCHROME1", ModalityLUTSequence=[table])
    assert_array_equal(image.data, 65535 - squares.reshape(3, 4))


def test_a_dose_is_scaled_and_its_planes_are_spaced_by_their_offsets(read):
    dose = {"DoseGridScaling": 0.25, "DoseUnits": "GY", "GridFrameOffsetVector": [*range(0, 18, 3)]}
    image = read(FRAMES, PixelSpacing=[2, 1], **dose)
    assert_array_equal(image.data, FRAMES / 4)
    assert (image.axes, image.unit, image.spacing) == ("ZYX", "GY", (3, 2, 1))


def test_a_cine_is_a_series_in_time(read):
    image = read(FRAMES, FrameTime=40, PixelSpacing=[2, 1])
    assert (image.axes, image.spacing) == ("TYX", (2, 1))


def save_series(folder, depths, series=1):
    """Sagittal slices, whose normal is -x, under names and numbers that are no guide to depth."""
    for number, (frame, depth) in enumerate(zip(FRAMES, depths, strict=False)):
        save_dicom(
            folder / f"IM{series}{9 - number}",
            frame,
            SeriesInstanceUID=f"1.2.{series}",
            SeriesNumber=series,
            InstanceNumber=number,
            ImagePositionPatient=[-depth, 5, 7],
            ImageOrientationPatient=[0, 1, 0, 0, 0, -1],
            PixelSpacing=[0.5, 0.25],
            SliceThickness=9,
            RescaleSlope=1,
            RescaleIntercept=100 * number,
        )
    return FRAMES + 100 * np.arange(6)[:, None, None]


def test_slices_are_ordered_and_spaced_by_their_positions(tmp_path):
    values = save_series(tmp_path, [4, 0, 6, 2])
    image = gi.read(tmp_path)
    assert_array_equal(image.data, values[[1, 3, 0, 2]])
    assert (image.axes, image.spacing) == ("ZYX", (2, 0.5, 0.25))


def test_slices_that_return_to_their_places_are_a_series_in_time(tmp_path):
    values = save_series(tmp_path, [4, 2, 0, 4, 2, 0])
    image = gi.read(tmp_path)
    assert_array_equal(image.data, values[[[2, 1, 0], [5, 4, 3]]])
    assert image.axes == "TZYX"


def test_two_series_a_gap_and_a_damaged_slice_are_named(tmp_path):
    save_series(tmp_path, [0, 2, 4, 8])
    save_series(tmp_path, [0, 1], series=2)
    with pytest.raises(ValueError, match=r"FILE:NAME from 1 \(4 x 3 x 4\), 2 \(2 x 3 x 4\)"):
        gi.read(tmp_path)
    with pytest.warns(UserWarning, match="2 to 4 mm apart"):
        gi.read(f"{tmp_path}:1")
    (tmp_path / "IM29").write_bytes((tmp_path / "IM29").read_bytes()[:-5])
    with pytest.raises(ValueError, match=r"truncated.*IM29"):
        gi.read(f"{tmp_path}:2")


@pytest.mark.parametrize(
    ("attributes", "is_magnitude"),
    [
        ({"Modality": "MR", "ImageType": ["ORIGINAL", "PRIMARY", "M", "ND"]}, True),
        ({"Modality": "MR", "ImageType": ["ORIGINAL", "PRIMARY", "M_FFE", "M", "FFE"]}, True),
        ({"Modality": "MR", "ComplexImageComponent": "MAGNITUDE"}, True),
        ({"Modality": "MR", "ComplexImageComponent": "PHASE"}, False),
        ({"Modality": "MR", "ImageType": ["ORIGINAL", "PRIMARY", "P", "ND"]}, False),
        ({"Modality": "MR", "ImageType": ["DERIVED", "PRIMARY", "M", "SUB"]}, False),
        ({"Modality": "MR"}, False),
        ({"Modality": "CT", "ImageType": ["ORIGINAL", "PRIMARY", "M"]}, False),
    ],
)
def test_an_mr_magnitude_is_told_where_the_file_says_so(read, attributes, is_magnitude):
    assert read(FRAMES[0], **attributes).is_magnitude == is_magnitude


@pytest.mark.parametrize(("component", "is_magnitude"), [(0, True), (1, False)])
def test_ge_tells_a_magnitude_in_a_private_attribute(tmp_path, read, component, is_magnitude):
    read(FRAMES[0], Modality="MR", Manufacturer="GE MEDICAL SYSTEMS")
    dataset = dcmread(tmp_path / "a.dcm")
    dataset.private_block(0x0043, "GEMS_PARM_01", create=True).add_new(0x2F, "SS", component)
    dataset.save_as(tmp_path / "a.dcm")
    assert gi.read(tmp_path / "a.dcm").is_magnitude == is_magnitude


def enhanced(depths, times=None):
    groups = [Dataset() for _ in depths]
    for number, (group, depth) in enumerate(zip(groups, depths, strict=True)):
        group.PlanePositionSequence, group.FrameContentSequence = [Dataset()], [Dataset()]
        group.PlanePositionSequence[0].ImagePositionPatient = [0, 0, depth]
        if times:
            group.FrameContentSequence[0].DimensionIndexValues = [1, depth + 1, times[number]]
    return {
        "PerFrameFunctionalGroupsSequence": groups,
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "PixelSpacing": [0.5, 0.25],
        "SliceThickness": 1,
    }


def test_enhanced_frames_are_ordered_and_spaced_by_their_positions_and_indices(read):
    image = read(FRAMES, **enhanced([0, 6, 12, 3, 9, 15]))
    assert_array_equal(image.data, FRAMES[[0, 3, 1, 4, 2, 5]])
    assert (image.axes, image.spacing) == ("ZYX", (3, 0.5, 0.25))
    image = read(FRAMES, **enhanced([2, 0, 0, 2, 2, 0], times=[3, 2, 1, 1, 2, 3]))
    assert_array_equal(image.data, FRAMES[[[2, 3], [1, 4], [5, 0]]])
    assert (image.axes, image.spacing) == ("TZYX", (2, 0.5, 0.25))


def test_a_report_among_the_slices_is_passed_over_but_not_a_slice_without_its_pixels(tmp_path):
    values, report = save_series(tmp_path, [0, 2, 4]), dcmread(tmp_path / "IM19")
    del report[0x00280000:]
    report.SOPClassUID = uid.XRayRadiationDoseSRStorage
    report.save_as(tmp_path / "report.dcm", enforce_file_format=True)
    assert_array_equal(gi.read(tmp_path).data, values[:3])
    with pytest.warns(UserWarning, match=r"skipped 1 .*report\.dcm"):
        assert len(find_images([tmp_path])) == 3
    report.SOPClassUID = uid.CTImageStorage
    report.save_as(tmp_path / "report.dcm", enforce_file_format=True)
    with pytest.raises(ValueError, match=r"report\.dcm: .*truncated"):
        gi.read(tmp_path)
