"""NIfTI and DICOM, which need the extras of those names."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from glmimaging.io import extras
from glmimaging.io.record import Geometry, ImageFile, Refusal, SizeCheck

NIFTI_UNITS = {"meter": "m", "mm": "mm", "micron": "um"}


def read_nifti(path: Path, check_size: SizeCheck) -> ImageFile:
    """Read a volume, in the file's own order of axes and with its scaling applied."""
    volume = extras.require("nibabel", extra="nifti").load(path, mmap=False)
    check_size(volume.shape)
    stored = volume.dataobj.get_unscaled()
    while stored.ndim > 2 and stored.shape[-1] == 1:
        stored = stored[..., 0]
    unit = NIFTI_UNITS.get(volume.header.get_xyzt_units()[0])
    spacing = [size or 1.0 for size in volume.header.get_zooms()[: min(stored.ndim, 3)]]
    spacing += [min(spacing)] * (stored.ndim - 3)  # a time step is no length
    geometry = Geometry.stated(spacing, unit, volume.affine)
    if stored.dtype.names:
        return ImageFile(structured_to_unstructured(stored)[..., :3], -1, None, geometry)
    slope, intercept = float(volume.dataobj.slope), float(volume.dataobj.inter)
    data_range = _occupied_span(stored) * abs(slope) if stored.dtype.kind in "iu" else None
    return ImageFile(_rescaled(stored, slope, intercept), None, data_range, geometry)


def read_dicom(path: Path, check_size: SizeCheck) -> ImageFile:
    """Read the frames of one file, in the modality's units."""
    pydicom = extras.require("pydicom", extra="dicom")
    dataset = pydicom.dcmread(path, force=True, defer_size="1 MB")
    if not any(f"{kind}PixelData" in dataset for kind in ("", "Float", "DoubleFloat")):
        raise Refusal("the DICOM file holds no image, or is truncated")
    frames = int(dataset.get("NumberOfFrames") or 1)
    check_size((frames, dataset.Rows, dataset.Columns, dataset.SamplesPerPixel))
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    stored, geometry = dataset.pixel_array, _dicom_geometry(dataset, frames)

    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return ImageFile(pydicom.pixels.apply_color_lut(stored, dataset), -1, None, geometry)
    if dataset.SamplesPerPixel > 1:
        return ImageFile(stored, -1, None, geometry)
    if stored.dtype.kind == "f":
        return ImageFile(stored, None, None, geometry)
    if dataset.PhotometricInterpretation == "MONOCHROME1":  # the lowest value shows as white
        stored = ~stored if stored.dtype.kind == "i" else 2**dataset.BitsStored - 1 - stored
    if dataset.get("ModalityLUTSequence"):
        looked_up = pydicom.pixels.apply_modality_lut(stored, dataset)
        return ImageFile(looked_up, None, _occupied_span(looked_up), geometry)

    slope, intercept = _dicom_rescaling(dataset, frames)
    is_stated = 8 <= dataset.BitsStored < dataset.BitsAllocated
    span = 2.0**dataset.BitsStored - 1 if is_stated else _occupied_span(stored)
    data = _rescaled(stored, slope, intercept).reshape(stored.shape)
    return ImageFile(data, None, span * float(np.abs(slope).max()), geometry)


def _occupied_span(stored: np.ndarray) -> float:
    """The span of the bits in use, at least 8: scanners rarely fill the type that they store."""
    extent = max(int(stored.max()), 0) - min(int(stored.min()), 0)
    return 2.0 ** max(8, extent.bit_length()) - 1


def _rescaled(stored: np.ndarray, slope: Any, intercept: Any) -> np.ndarray:
    if np.all(slope == 1) and np.all(intercept == 0):
        return stored
    return stored * np.float64(slope) + intercept


def _frame_attributes(dataset: Any, frame: int, group: str) -> Any:
    """Where a frame's attributes stand: enhanced DICOM moves them into functional groups."""
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    for groups in (*per_frame, *dataset.get("SharedFunctionalGroupsSequence", [])):
        if groups.get(group):
            return groups.get(group)[0]
    return dataset


def _dicom_rescaling(dataset: Any, frames: int) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the intercept, each of shape (frames, 1, 1)."""
    group = "PixelValueTransformationSequence"
    sources = [_frame_attributes(dataset, frame, group) for frame in range(frames)]
    slopes = [float(source.get("RescaleSlope") or 1) for source in sources]
    intercepts = [float(source.get("RescaleIntercept") or 0) for source in sources]
    return np.reshape(slopes, (-1, 1, 1)), np.reshape(intercepts, (-1, 1, 1))


def _dicom_geometry(dataset: Any, frames: int) -> Geometry | None:
    source = _frame_attributes(dataset, 0, "PixelMeasuresSequence")
    spacing = source.get("PixelSpacing") or source.get("ImagerPixelSpacing")
    if not spacing:
        return None
    depth = source.get("SpacingBetweenSlices") or source.get("SliceThickness") or spacing[1]
    return Geometry.stated([abs(depth), *spacing] if frames > 1 else spacing, "mm")
