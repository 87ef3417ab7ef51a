"""NIfTI, versions 1 and 2."""

import gzip
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from glmimaging._base.atomic import atomic_write
from glmimaging.image import Geometry, Image, Native
from glmimaging.image.geometry import subdivision
from glmimaging.io import extras
from glmimaging.io.refusal import SizeCheck
from glmimaging.io.stored import occupied_span, rescaled

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}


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
    geometry = Geometry.stated(spacing, unit, volume.affine, native)
    if is_colour:
        colours = structured_to_unstructured(stored)[..., :3]
        return Image(colours, axes + "S", geometry=geometry)
    slope, intercept = float(volume.dataobj.slope), float(volume.dataobj.inter)
    data_range = occupied_span(stored) * abs(slope) if stored.dtype.kind in "iu" else None
    step = float(header["pixdim"][4]) * _SECONDS.get(time, 0) if "T" in axes else 0
    data = rescaled(stored, slope, intercept)
    return Image(data, axes, data_range=data_range, geometry=geometry, frame_seconds=step or None)


def write_nifti(path: Path, image: Image, native: Native) -> None:
    """Write a compressed float32 volume under the input's header, which it overlays."""
    import nibabel

    data, header = native.as_stored(np.asarray(image.data, np.float32)), native.header.copy()
    # Setting the shape resets the sizes of axes beyond it, such as a lone slice's thickness.
    sizes = header["pixdim"].copy()
    header.set_data_shape(data.shape)
    header["pixdim"] = sizes
    header.set_data_dtype(np.float32)
    header["cal_min"] = header["cal_max"] = 0  # the window that suited the input
    if native.factor != 1:
        _refine(header, native)
    is_second = isinstance(header, nibabel.Nifti2Header)
    volume = (nibabel.Nifti2Image if is_second else nibabel.Nifti1Image)(data, None, header)
    volume.header["pixdim"] = header["pixdim"]
    with atomic_write(path) as file:
        file.write(gzip.compress(volume.to_bytes(), compresslevel=1, mtime=0))


def _refine(header: Any, native: Native) -> None:
    split = subdivision(native.factor, native.centres)
    (sform, sform_code), (qform, qform_code) = header.get_sform(True), header.get_qform(True)
    header["pixdim"][1:4] *= np.diag(split)[:3]
    if sform_code:
        header.set_sform(sform @ split, sform_code)
    if qform_code:
        header.set_qform(qform @ split, qform_code)
