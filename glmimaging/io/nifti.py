"""NIfTI, versions 1 and 2."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from glmimaging._base.atomic import atomic_write
from glmimaging.image import Geometry, Image, Move, Native
from glmimaging.image.units import seconds
from glmimaging.io import extras
from glmimaging.io.refusal import SizeCheck
from glmimaging.io.stored import occupied_span, rescaled

# Where and when the voxels lie. The other fields hold text, or say what the input's values were.
_KEPT = (
    "pixdim xyzt_units toffset dim_info slice_start slice_end slice_code slice_duration qform_code "
    "quatern_b quatern_c quatern_d qoffset_x qoffset_y qoffset_z sform_code srow_x srow_y srow_z"
)


def read_nifti(path: Path, check_size: SizeCheck) -> Image:
    """Read a volume, in the file's own order of axes and with its scaling applied."""
    volume = extras.require("nibabel", extra="nifti").load(path, mmap=False)
    check_size(volume.shape)
    stored, header = volume.dataobj.get_unscaled(), volume.header
    while stored.ndim > 2 and stored.shape[-1] == 1:
        stored = stored[..., 0]
    axes, is_colour = "XYZTPPP"[: stored.ndim], bool(stored.dtype.names)
    length, time = header.get_xyzt_units()
    spacing = [size or 1.0 for size in header.get_zooms()[: min(stored.ndim, 3)]]
    native = Native.of("NIfTI", header, stored.ndim + is_colour)
    unit = None if length == "unknown" else length
    geometry = Geometry.stated(spacing, unit, native)
    if is_colour:
        colours = structured_to_unstructured(stored)[..., :3]
        return Image(colours, axes + "S", geometry=geometry)
    image = Image(
        stored,
        axes,
        data_range=occupied_span(stored) if stored.dtype.kind in "iu" else None,
        frame_seconds=seconds(header["pixdim"][4], time) if "T" in axes else None,
        geometry=geometry,
    )
    return rescaled(image, float(volume.dataobj.slope), float(volume.dataobj.inter))


def write_nifti(path: Path, image: Image, native: Native) -> None:
    """Write a compressed volume that overlays the input."""
    import nibabel

    is_second = isinstance(native.header, nibabel.Nifti2Header)
    kind = nibabel.Nifti2Image if is_second else nibabel.Nifti1Image
    volume = kind(native.as_stored(image.data), None, dtype=image.dtype)
    for field in _KEPT.split():
        volume.header[field] = native.header[field]
    if set(moves := native.moves(image.axes)) != {Move()}:
        _move(volume.header, moves)
    with atomic_write(path) as file:
        file.write(gzip.compress(volume.to_bytes(), compresslevel=1, mtime=0))


def _move(header: Any, moves: list[Move]) -> None:
    split = np.eye(4)  # from the result's indices to the input's
    for axis, (factor, shift) in enumerate(moves[:3]):
        split[axis, axis], split[axis, 3] = 1 / factor, -shift / factor
    if len(moves) > 3:
        header["toffset"] -= moves[3].shift * header["pixdim"][4]
    (sform, sform_code), (qform, qform_code) = header.get_sform(True), header.get_qform(True)
    header["pixdim"][1:4] *= np.diag(split)[:3]
    if sform_code:
        header.set_sform(sform @ split, sform_code)
    if qform_code:
        header.set_qform(qform @ split, qform_code)
