"""One DICOM file, with all its frames. The sections that are cited are those of PS3.3."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base.errors import warn
from glmimaging.image import Geometry, Image
from glmimaging.io import extras
from glmimaging.io.refusal import Refusal, SizeCheck
from glmimaging.io.stored import occupied_span, rescaled

_SAME_PLACE = 1e-3  # millimetres
_UNEVEN = 0.1  # of the usual step
_GE_COMPONENT = (0x0043, 0x102F)  # 0 for magnitude, then phase, real and imaginary


def read_dicom(path: Path, check_size: SizeCheck) -> Image:
    """Read the frames of one file, in the modality's units."""
    dataset = read_header(path)
    frames = frame_count(dataset)
    check_size((frames, dataset.Rows, dataset.Columns, dataset.SamplesPerPixel))
    image = decoded(dataset)
    if frames == 1:
        return image.rearranged(range(1, image.data.ndim))
    if dataset.get("FrameTime") or dataset.get("FrameTimeVector"):
        seconds = float(dataset.get("FrameTime") or 0) / 1000 or None
        return replace(image.labelled("T" + image.axes[1:]), frame_seconds=seconds)
    depths = [depth(dataset, frame) for frame in range(frames)]
    if None in depths:
        return image
    if len({plane(dataset, frame) for frame in range(frames)}) > 1:  # such as a localiser
        return image.labelled("P" + image.axes[1:])
    order = sorted(range(frames), key=partial(_indices, dataset))
    return in_time_and_depth(replace(image, values=image.data[order]), np.array(depths)[order])


def is_other_object(path: Path) -> bool:
    """Whether it is a report, a plan or the like. What cannot be read may be a damaged image."""
    try:
        dataset = extras.require("pydicom", extra="dicom").dcmread(path, defer_size="4 KB")
    except Exception:
        return False
    kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
    # A file that is cut short may end within its class, so it must reach its series too.
    is_whole = "SeriesInstanceUID" in dataset and "BitsAllocated" not in dataset
    return bool(kind and is_whole and not re.search("Image|RT Dose", kind.name))


def read_header(path: Path) -> Any:
    pydicom = extras.require("pydicom", extra="dicom")
    dataset = pydicom.dcmread(path, force=True, defer_size="4 KB")
    if not any(f"{kind}PixelData" in dataset for kind in ("", "Float", "DoubleFloat")):
        raise Refusal("the DICOM file holds no image, or is truncated")
    if "TransferSyntaxUID" not in dataset.file_meta:
        dataset.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    return dataset


def frame_count(dataset: Any) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def decoded(dataset: Any) -> Image:
    """The frames along a first axis, even if there is one."""
    from pydicom import pixels

    stored = dataset.pixel_array
    stored, geometry = stored[None] if frame_count(dataset) == 1 else stored, _geometry(dataset)
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        return Image(pixels.apply_color_lut(stored, dataset), "ZYXS", geometry=geometry)
    if dataset.SamplesPerPixel > 1:
        return Image(stored, "ZYXS", geometry=geometry)
    padding = _padding(dataset, stored)
    image = Image(stored, "ZYX", geometry=geometry, is_magnitude=_is_mr_magnitude(dataset))
    image = image if stored.dtype.kind == "f" else _measured(dataset, image, padding)
    unit = dataset.get("DoseUnits") or dataset.get("RescaleType")
    return replace(image, unit=unit).with_blanks(padding)


def _is_mr_magnitude(dataset: Any) -> bool:
    """C.8.13.3.1.5 says so for enhanced files. For others, each maker has a habit of its own."""
    if dataset.get("Modality") != "MR":
        return False
    kinds = [str(kind).upper() for kind in np.ravel(dataset.get("ImageType") or [])]
    if kinds[:1] == ["DERIVED"]:  # such as a map of diffusion, or a difference
        return False
    if component := dataset.get("ComplexImageComponent"):
        return component == "MAGNITUDE"
    if _GE_COMPONENT in dataset and str(dataset.get("Manufacturer")).startswith("GE"):
        return dataset[_GE_COMPONENT].value in (0, b"\0\0")
    return bool({"M", "MAGNITUDE"} & set(kinds[2:]))


def depth(dataset: Any, frame: int) -> float | None:
    """How far along the normal of its plane a frame lies, in millimetres."""
    position = _attributes(dataset, frame, "PlanePositionSequence").get("ImagePositionPatient")
    axes = _attributes(dataset, frame, "PlaneOrientationSequence").get("ImageOrientationPatient")
    has_own_place = frame_count(dataset) == 1 or "PerFrameFunctionalGroupsSequence" in dataset
    if not (position and axes and has_own_place):
        return None
    return float(np.cross(np.float64(axes[:3]), np.float64(axes[3:])) @ np.float64(position))


def plane(dataset: Any, frame: int) -> tuple[float, ...]:
    """The directions of its rows and columns, rounded."""
    cosines = _attributes(dataset, frame, "PlaneOrientationSequence").get("ImageOrientationPatient")
    return tuple(round(float(cosine), 2) for cosine in cosines or ())


def _indices(dataset: Any, frame: int) -> list[int]:
    """C.7.6.17: these order the frames, which may be stored in any order."""
    content = _attributes(dataset, frame, "FrameContentSequence")
    return [
        content.get("TemporalPositionIndex") or 0,
        *np.ravel(content.get("DimensionIndexValues") or []),
    ]


def in_time_and_depth(image: Image, depths: np.ndarray) -> Image:
    """Order and space the frames by their depths. Those that return to a place are a series."""
    order = np.argsort(depths, kind="stable")
    steps = np.diff(depths[order])
    ranks = np.cumsum(np.r_[0, steps > _SAME_PLACE])[np.argsort(order)]
    visits, steps = np.bincount(ranks), steps[steps > _SAME_PLACE]
    if visits.min() != visits.max():
        raise Refusal(
            f"some places were imaged {visits.max()} times and some {visits.min()}, so the frames "
            "form neither a volume nor a series of them"
        )
    if len(steps) and image.geometry is not None:
        step = float(np.median(steps))
        if np.ptp(steps) > _UNEVEN * step:
            warn(
                f"the DICOM slices lie {steps.min():.3g} to {steps.max():.3g} mm apart, so some "
                f"may be missing; they are taken to be {step:.3g} mm apart",
                UserWarning,
            )
        spacing = (step, *image.geometry.spacing[1:])
        image = replace(image, geometry=replace(image.geometry, spacing=spacing))
    order = np.argsort(ranks, kind="stable").reshape(len(visits), -1).T
    return replace(image, values=image.data[order], axes="T" + image.axes).squeezed()


def _padding(dataset: Any, stored: np.ndarray) -> np.ndarray:
    """C.7.5.1.1.2: one stored value, or an inclusive range of them, is no part of the image."""
    prefix = {"f": "Float", "d": "DoubleFloat"}.get(stored.dtype.char, "")
    given = (dataset.get(f"{prefix}PixelPadding{end}") for end in ("Value", "RangeLimit"))
    ends = [_as_stored(end, stored) for end in given if end is not None]
    if not ends:
        return np.zeros(stored.shape, bool)
    return (min(ends) <= stored) & (stored <= max(ends))


def _as_stored(value: float | bytes, stored: np.ndarray) -> float:
    """Writers mix up the signed and the unsigned type that these attributes may have."""
    if isinstance(value, bytes):
        value = int.from_bytes(value, "little")
    return value - 2**16 if stored.dtype.kind == "i" and value >= 2**15 else value


def _measured(dataset: Any, image: Image, padding: np.ndarray) -> Image:
    """Integers in the modality's units, and their span."""
    from pydicom import pixels

    # C.7.6.3.1.2: the lowest value shows as white, after the modality's transformation.
    is_inverted = dataset.PhotometricInterpretation == "MONOCHROME1"
    stored = image.data
    if table := dataset.get("ModalityLUTSequence"):
        values = pixels.apply_modality_lut(stored, dataset)
        span = occupied_span(values, padding)
        values = 2 ** table[0].LUTDescriptor[2] - 1 - values if is_inverted else values
        return replace(image, values=values, data_range=span)
    is_stated = 8 <= dataset.BitsStored < dataset.BitsAllocated
    if is_inverted:  # turning the range over commutes with a linear transformation
        stored = ~stored if stored.dtype.kind == "i" else 2**dataset.BitsStored - 1 - stored
    span = 2.0**dataset.BitsStored - 1 if is_stated else occupied_span(stored, padding)
    return rescaled(replace(image, values=stored, data_range=span), *_rescaling(dataset))


def _attributes(dataset: Any, frame: int, group: str) -> Any:
    """Where a frame's attributes stand: enhanced DICOM moves them into functional groups."""
    per_frame = dataset.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    for groups in (*per_frame, *dataset.get("SharedFunctionalGroupsSequence", [])):
        if groups.get(group):
            return groups.get(group)[0]
    return dataset


def _rescaling(dataset: Any) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the intercept, each of shape (frames, 1, 1)."""
    group = "PixelValueTransformationSequence"
    sources = [_attributes(dataset, frame, group) for frame in range(frame_count(dataset))]
    dose = dataset.get("DoseGridScaling")
    slopes = [float(dose or source.get("RescaleSlope") or 1) for source in sources]
    intercepts = [float(source.get("RescaleIntercept") or 0) for source in sources]
    return np.reshape(slopes, (-1, 1, 1)), np.reshape(intercepts, (-1, 1, 1))


def _geometry(dataset: Any) -> Geometry | None:
    source = _attributes(dataset, 0, "PixelMeasuresSequence")
    spacing = source.get("PixelSpacing") or source.get("ImagerPixelSpacing")
    if not spacing:
        return None
    offsets = np.ravel(dataset.get("GridFrameOffsetVector") or 0)  # of the planes of a dose
    step = np.ptp(offsets[:2]) or source.get("SpacingBetweenSlices") or source.get("SliceThickness")
    return Geometry.stated([abs(step or spacing[1]), *spacing], "mm")
