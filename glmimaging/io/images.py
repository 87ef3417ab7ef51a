"""Reading an image from any supported file, and finding such files."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from glmimaging.io import appearance, limits, medical, pictures, tiff
from glmimaging.io.record import ImageFile, Refusal, SizeCheck

_NIFTI_SUFFIXES = (".nii", ".nii.gz")
_DICOM_SUFFIXES = (".dcm", ".dicom", ".ima")
_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".npy"),
    *_NIFTI_SUFFIXES,
    *_DICOM_SUFFIXES,
)
_HEADER_BYTES = 132


def _read_npy(path: Path, check_size: SizeCheck) -> ImageFile:
    with path.open("rb") as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        if is_first_version:
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    if dtype.kind not in "biufc" or not shape:
        raise Refusal(f"it holds no array of numbers, but {dtype} of shape {shape}")
    check_size(shape)
    return ImageFile(np.load(path, allow_pickle=False))


_READERS: dict[str, Callable[[Path, SizeCheck], ImageFile]] = {
    "PNG": pictures.read_png,
    "JPEG": pictures.read_jpeg,
    "BMP": pictures.read_bmp,
    "TIFF": tiff.read_tiff,
    "NumPy": _read_npy,
    "NIfTI": medical.read_nifti,
    "DICOM": medical.read_dicom,
}
_SIGNATURES = {
    "DICOM": rb".{128}DICM",  # first, since its preamble may be a TIFF header
    "PNG": rb"\x89PNG",
    "JPEG": rb"\xff\xd8\xff",
    "BMP": rb"BM.{4}\0\0\0\0",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "NumPy": rb"\x93NUMPY",
}


def read_image(
    path: str | os.PathLike[str],
    *,
    channel_axis: int | None = None,
    bytes_per_value: float = limits.DECODING_BYTES_PER_VALUE,
) -> ImageFile:
    """Read an image, a stack or an array at full depth, as a viewer shows it.

    Parameters
    ----------
    path : path
        A PNG, JPEG, BMP, TIFF, .npy, NIfTI or DICOM file. Its content decides the format.
    channel_axis : int, optional
        The axis that holds channels, if the file is an array or a stack that does not say.
    bytes_per_value : float
        The memory that the caller will need for each value. A file for which there is not that
        much is refused from its header.

    Raises
    ------
    ValueError
        With one line that names the file and the cause.
    """
    path = Path(path)
    kind = format_of(path)
    if kind is None:
        raise ValueError(f"{path}: not an image in a supported format ({', '.join(_READERS)})")
    try:
        image = _READERS[kind](path, partial(limits.check_size, bytes_per_value=bytes_per_value))
        is_unlabelled = image.channel_axis is None and (kind == "NumPy" or image.data.ndim > 2)
        if channel_axis is not None and is_unlabelled:
            image = image.with_channels_on(channel_axis)
        else:
            image = appearance.grey_if_neutral(image)
    except Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    except Exception as error:  # decoders meet damage with errors of every type
        detail = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"{path}: the {kind} file is truncated, damaged or of an unsupported kind ({detail})"
        ) from error
    data = image.data * np.uint8(255) if image.data.dtype == bool else image.data
    return replace(image, data=np.ascontiguousarray(data, data.dtype.newbyteorder("=")))


def format_of(path: Path) -> str | None:
    """The image format of a file, or None if it has none. An empty or absent file is refused."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path}: is a folder, a pipe or a device, where a file is needed")
    try:
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from error
    if not header:
        raise ValueError(f"{path}: the file is empty")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, header, re.DOTALL):
            return kind
    name = path.name.lower()
    if name.endswith(_NIFTI_SUFFIXES):
        return "NIfTI"
    return "DICOM" if name.endswith(_DICOM_SUFFIXES) else None


def find_images(paths: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """The named files, and the images directly inside the named folders in order of name."""
    found: list[Path] = []
    for path in map(Path, paths):
        if not path.is_dir():
            found.append(path)
            continue
        inside = [entry for entry in sorted(path.iterdir()) if _looks_like_image(entry)]
        if not inside:
            raise ValueError(f"{path}: the folder holds no image ({' '.join(_SUFFIXES)})")
        found.extend(inside)
    return list(dict.fromkeys(found))


def _looks_like_image(path: Path) -> bool:
    if path.name.startswith(".") or path.name == "DICOMDIR" or not path.is_file():
        return False
    if path.name.lower().endswith(_SUFFIXES):
        return True
    try:
        return format_of(path) == "DICOM"  # scanners name their files freely
    except ValueError:
        return False
