"""TIFF, with ImageJ's and OME's conventions for axes and pixel size."""

import logging
import math
import re
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from glmimaging.image import MILLIMETRES, SPACE, Geometry, Image, Native
from glmimaging.io import appearance
from glmimaging.io.refusal import Refusal, SizeCheck

_RESOLUTION_UNITS: dict[int, str] = {
    RESUNIT.INCH: "inch",
    RESUNIT.CENTIMETER: "cm",
    RESUNIT.MILLIMETER: "mm",
    RESUNIT.MICROMETER: "um",
}
_MOST_LIKELY_CHANNELS = 4
_TAGS_OF_PIXELS = (258, 320, 338, 339)  # bits, palette, extra samples and type of number
# tifffile's letters for axes that are not space, and ours.
_NOT_SPACE = {letter: letter for letter in "SCTEKLP"} | dict.fromkeys("ARHVM", "P")
_SECONDS = {"ms": 1e-3, "msec": 1e-3, "s": 1.0, "sec": 1.0, "min": 60.0, "h": 3600.0, "hr": 3600.0}
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)


def read_tiff(path: Path, check_size: SizeCheck) -> Image:
    """Read a page, a stack or a hyperstack."""
    with _unlogged(), tifffile.TiffFile(path) as file:
        parts = _parts(file, path)
        first, page = parts[0], parts[0].keyframe
        stack = (len(parts),) if len(parts) > 1 else ()
        check_size(stack + first.shape)
        _check_whole(file, parts)
        data = np.stack([part.asarray() for part in parts]) if stack else first.asarray()
        axes = "I" * len(stack) + first.axes

        if _is_mislabelled_stack(file, data, axes):
            axes = "ZYX"
        elif _may_be_planes(file, axes):
            axes = "CYX" if len(data) <= _MOST_LIKELY_CHANNELS else "ZYX"
        else:
            data, axes = _as_shown(file, page, data, axes, path)
        axes = _letters(axes)
        geometry = _geometry(file, page, axes)
        bits = int(_ome_pixels(file).get("SignificantBits", np.max(page.bitspersample)))
        is_packed = (
            data.dtype.kind == "u" and 1 < bits < 8 * data.itemsize and page.colormap is None
        )
        data_range = 2.0**bits - 1 if is_packed else None
        image = Image(data, axes, data_range=data_range, geometry=geometry)
        image = replace(image, frame_seconds=_frame_seconds(file) if "T" in axes else None)
        with suppress(TypeError, ValueError):  # GDAL's tag holds any text
            image = image.with_blanks(data == float(page.tags.valueof("GDAL_NODATA")))
        return appearance.upright(image, page.tags.valueof("Orientation"))


@contextmanager
def _unlogged() -> Iterator[None]:
    """tifffile logs damage and carries on, where we look for it and refuse."""
    logger, handler = logging.getLogger("tifffile"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def _parts(file: tifffile.TiffFile, path: Path) -> list[tifffile.TiffPageSeries]:
    """The series that make up the image: several for a stack that was saved page by page."""
    if not file.series:
        raise Refusal("the TIFF file is truncated or damaged: it has no page")
    series = [part for part in file.series if not part.keyframe.is_reduced] or file.series
    alike = len({(part.shape, part.dtype) for part in series}) == 1
    if alike and not file.is_ome:
        return series
    if len(series) > 1:
        warnings.warn(f"{path} holds {len(series)} images; the first is read", stacklevel=2)
    return series[:1]


def _check_whole(file: tifffile.TiffFile, parts: list[tifffile.TiffPageSeries]) -> None:
    """Refuse a file that has lost pages, which tifffile would leave out or fill with zeros."""
    handle, layout = file.filehandle, file.tiff
    handle.seek(file.pages.next_page_offset or 0)
    (next_page,) = struct.unpack(layout.offsetformat, handle.read(layout.offsetsize))
    planes = sum(part.size // part.keyframe.size for part in parts)
    if next_page + layout.tagnosize > handle.size or planes < (file.imagej_metadata or {}).get(
        "images", 0
    ):
        raise Refusal("the TIFF file is truncated: pages are missing")
    if _has_lost_tags(file, parts[0].keyframe):
        raise Refusal("the TIFF file is truncated: what describes its pixels is missing")
    for part in parts:
        for page in part:
            if page is None:
                raise Refusal("the TIFF file is incomplete: its metadata lists pages that it lacks")
            ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
            if not 0 < max(ends, default=0) <= page.parent.filehandle.size:
                raise Refusal("the TIFF file is truncated: pixels are missing")


def _has_lost_tags(file: tifffile.TiffFile, page: tifffile.TiffPage) -> bool:
    """tifffile leaves out a tag whose value lies beyond the file's end, and uses a default."""
    handle, layout = page.parent.filehandle, file.tiff
    handle.seek(page.offset)
    (count,) = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
    listed = (
        struct.unpack_from(f"{layout.byteorder}H", handle.read(layout.tagsize))
        for _ in range(count)
    )
    return any(code in _TAGS_OF_PIXELS and code not in page.tags for (code,) in listed)


def _is_mislabelled_stack(file: tifffile.TiffFile, data: np.ndarray, axes: str) -> bool:
    """Unless told otherwise, tifffile calls four planes RGBA."""
    if not (file.is_shaped and axes == "SYX" and len(data) == 4):
        return False
    is_rgb = file.pages.first.photometric == PHOTOMETRIC.RGB
    return is_rgb and bool((data[3] != appearance.white_level(data)).any())


def _may_be_planes(file: tifffile.TiffFile, axes: str) -> bool:
    """Unless told otherwise, tifffile calls any number of planes ImageJ channels."""
    imagej = file.imagej_metadata or {}
    is_tifffiles = imagej.get("ImageJ") == "1.11a"
    return axes == "CYX" and is_tifffiles and imagej.get("mode") == "grayscale"


def _letters(axes: str) -> str:
    """Programs store any letters, such as DHW, which mean nothing without a Y and an X."""
    if not {"Y", "X"} <= set(axes):
        return "".join(letter if letter in "CST" else "Q" for letter in axes)
    return "".join(letter if letter in "ZYX" else _NOT_SPACE.get(letter, "Q") for letter in axes)


def _as_shown(
    file: tifffile.TiffFile, page: tifffile.TiffPage, data: np.ndarray, axes: str, path: Path
) -> tuple[np.ndarray, str]:
    """The intensities and their axes, which end with S for colour and C for other channels."""
    if axes.endswith("C") and "S" not in axes:  # how a program names the samples of a pixel
        axes = axes[:-1] + "S"
    if "S" in axes:
        data, axes = np.moveaxis(data, axes.index("S"), -1), axes.replace("S", "") + "S"
    data = _intensities(file, page, data)
    if data.ndim > len(axes):
        axes += "S"
    if page.extrasamples or page.photometric == PHOTOMETRIC.RGB:
        data = _bands(page, data, path)
    if "C" in axes:
        data = np.moveaxis(data, axes.index("C"), -1)
        axes = axes.replace("C", "").rstrip("S") + "C"
        data = data.reshape(*data.shape[: len(axes) - 1], -1)
    return data, axes if data.shape[-1] == 3 else axes.replace("S", "C")


def _bands(page: tifffile.TiffPage, samples: np.ndarray, path: Path) -> np.ndarray:
    """Without the opacity, and without a constant fourth sample that only pads a pixel."""
    kinds = dict(enumerate(page.extrasamples, samples.shape[-1] - len(page.extrasamples)))
    alpha = next((index for index, kind in kinds.items() if kind in _ALPHA), None)
    if alpha is not None:
        order = sorted(range(samples.shape[-1]), key=lambda index: index == alpha)
        premultiplied = kinds[alpha] == EXTRASAMPLE.ASSOCALPHA
        return appearance.over_white(samples[..., order], path, premultiplied=premultiplied)
    is_padded = page.photometric == PHOTOMETRIC.RGB and samples.shape[-1] == 4
    return samples[..., :3] if is_padded and not np.ptp(samples[..., 3]) else samples


def _intensities(file: tifffile.TiffFile, page: tifffile.TiffPage, data: np.ndarray) -> np.ndarray:
    """Undo the photometric interpretation."""
    kind = page.photometric
    decodes_to_rgb = kind == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    if kind in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB) or decodes_to_rgb:
        return data
    if kind == PHOTOMETRIC.MINISWHITE:
        if data.dtype == bool:
            return ~data
        is_unsigned = data.dtype.kind == "u" and "PhotometricInterpretation" in page.tags
        return 2**page.bitspersample - 1 - data if is_unsigned else data
    if kind == PHOTOMETRIC.PALETTE and page.colormap is not None and page.samplesperpixel == 1:
        palette = page.colormap.T
        if file.is_imagej and np.ptp(palette, axis=1).any():
            return data  # false colour laid over measured intensities
        return _narrowed(palette)[data.astype(np.uint16)]
    if kind == PHOTOMETRIC.SEPARATED and page.samplesperpixel == 4:
        return appearance.from_cmyk(data, page.iccprofile)
    name = getattr(kind, "name", kind)
    raise Refusal(f"TIFF with the colour model {name} is not supported; save it as grey or RGB")


def _narrowed(palette: np.ndarray) -> np.ndarray:
    """TIFF palettes have 16 bits, into which writers put 8 in one of three ways."""
    for scale in (1, 256, 257):
        if not (palette % scale).any() and palette.max() <= 255 * scale:
            return (palette // scale).astype(np.uint8)
    return palette


def _ome_pixels(file: tifffile.TiffFile) -> dict[str, str]:
    if not file.ome_metadata:
        return {}
    pixels = ElementTree.fromstring(file.ome_metadata).find(".//{*}Pixels")
    return {} if pixels is None else pixels.attrib


def _frame_seconds(file: tifffile.TiffFile) -> float | None:
    ome, imagej = _ome_pixels(file), file.imagej_metadata or {}
    step = float(ome.get("TimeIncrement") or imagej.get("finterval") or 0)
    return step * _SECONDS.get(ome.get("TimeIncrementUnit") or imagej.get("tunit", "s"), 0) or None


def _geometry(file: tifffile.TiffFile, page: tifffile.TiffPage, axes: str) -> Geometry | None:
    """The pixel size. Where a stack does not state its depth, that is taken to be the width."""
    ome, imagej = _ome_pixels(file), file.imagej_metadata or {}
    unit = _imagej_unit(imagej) or _RESOLUTION_UNITS.get(page.resolutionunit)
    if "PhysicalSizeX" in ome:
        sizes, unit = _ome_sizes(ome)
    elif "XResolution" in page.tags and (unit or "spacing" in imagej):
        across, down = (1 / dots if dots else math.inf for dots in page.resolution)
        sizes = {"X": across, "Y": down}
        if "Z" in axes and imagej:
            sizes["Z"] = imagej.get("spacing", 1.0)
    elif ome:
        sizes, unit = {"X": 1.0}, None
    else:
        return None
    native = Native.of("OME-TIFF", file.ome_metadata, len(axes)) if ome else None
    spacing = [sizes.get(axis, sizes["X"]) for axis in axes if axis in SPACE]
    return Geometry.stated(spacing, unit, native=native)


def _imagej_unit(imagej: dict[str, object]) -> str:
    """ImageJ writes what is beyond ASCII as Java's escapes."""
    escaped = str(imagej.get("unit", ""))
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), escaped)


def _ome_sizes(pixels: dict[str, str]) -> tuple[dict[str, float], str | None]:
    units = {
        axis: pixels.get(f"PhysicalSize{axis}Unit", "um").replace("µ", "u")
        for axis in "XYZ"
        if f"PhysicalSize{axis}" in pixels
    }
    sizes = {axis: float(pixels[f"PhysicalSize{axis}"]) for axis in units}
    if set(units.values()) <= MILLIMETRES.keys():
        for axis, unit in units.items():
            sizes[axis] *= MILLIMETRES[unit] / MILLIMETRES[units["X"]]
    return sizes, units["X"]
