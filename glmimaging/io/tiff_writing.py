"""Writing TIFF, labelled for ImageJ, for OME's readers or for a GIS."""

import hashlib
import re
import secrets
import uuid
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from glmimaging._base.arrays import Shape
from glmimaging._base.atomic import atomic_write
from glmimaging._base.boxes import Box
from glmimaging.image import MILLIMETRES, SPACE, Geometry, Image, Native
from glmimaging.io import geotiff, ome_xml, profiles
from glmimaging.io.growing import Put, write_box

_MOST_DOTS = 2**32 - 1  # a resolution is a ratio of two 32-bit integers
_TYPES_OF_IMAGEJ = (np.uint8, np.uint16, np.int16, np.float32)
_MOST_COMPOSITE_CHANNELS = 4  # with more, that mode is what tifffile writes for any stack
_PROFILE_TAG = 34675
_LARGEST_TILE = 512


def write_tiff(path: Path, image: Image) -> None:
    """Write the values, labelled so that no reader takes a stack for colour or for time."""
    data, geometry = image.data, _in_a_fitting_unit(image.geometry)
    axes, tags = _hyperstack_axes(image), geotiff.tags_of(image)
    is_plane = len(image.spatial_shape) == 2 and set(image.axes[:2]) <= set(SPACE)
    options: dict[str, Any] = {"photometric": "minisblack"} if data.ndim > 1 else {}
    if is_plane and image.is_colour:
        options = {"photometric": "rgb", "planarconfig": "contig", **_plain_resolution(geometry)}
    elif is_plane and image.channel_axis and tags:  # a GIS takes only one page for its bands
        options["planarconfig"] = "contig"
    elif axes is not None and (geometry is not None or not set(image.axes) <= set(SPACE)):
        data = data if image.channel_axis is None else np.moveaxis(data, -1, -3)
        if data.dtype in _TYPES_OF_IMAGEJ:
            options |= _imagej_options(axes, geometry, image)
        else:
            sizes = dict(zip("XYZ", geometry.spacing[::-1], strict=False)) if geometry else {}
            options |= _ome_options(axes, data, sizes, geometry.unit if geometry else None, image)
    elif not set(image.axes[: image.channel_axis]) <= set(SPACE):
        options["metadata"] = {"axes": image.axes}
    _save(path, data, options | {"extratags": tags + _profile_tags(image)})


def begin_tiff(path: Path, image: Image, step: Shape) -> Put:
    """A tiled OME-TIFF, or a plain one if OME lacks its axes. Boxes are multiples of `step`."""
    tags = geotiff.tags_of(image)
    options: dict[str, Any] = {"photometric": "minisblack", "bigtiff": image.data.nbytes > 2**31}
    options |= {"dtype": image.dtype, "extratags": tags + _profile_tags(image)}
    slices = image.axes.replace("L", "Z")
    if (axes := _hyperstack_axes(replace(image, axes=slices, geometry=None))) is None:
        options |= {"shape": image.shape, "metadata": {"axes": image.axes}, "returnoffset": True}
        offset, _ = tifffile.imwrite(path, ome=False, **options) or (0, 0)
        return lambda box, values: write_box(path, offset, image.shape, box, values)

    order = list(range(image.ndim))
    if image.is_colour or (tags and axes == "CYX"):  # a GIS takes only one page for its bands
        axes, options["planarconfig"] = axes.replace("C", "") + "S", "contig"
        options["photometric"] = "rgb" if image.is_colour else "minisblack"
    elif image.channel_axis:
        order.insert(-2, order.pop())
    rows, shape = axes.index("Y"), tuple(image.shape[axis] for axis in order)
    tile = tuple(_side_of_tile(image.shape[a], step[a]) for a in order[rows : rows + 2])
    sizes = dict(zip("XYZ", (image.spacing or ())[::-1], strict=False))
    # The values, from which the identifier is made elsewhere, are not known yet.
    chance = np.frombuffer(secrets.token_bytes(16), np.uint8)
    options |= _ome_options(axes, chance, sizes, image.spacing_unit, image)
    options |= _plain_resolution(image.geometry) if len(sizes) == 2 else {}
    tifffile.imwrite(path, shape=shape, tile=tile, **options)
    with tifffile.TiffFile(path) as file:
        file.pages.useframes = True
        starts = np.reshape([page.dataoffsets[0] for page in file.pages], shape[:rows])

    def put(box: Box, values: np.ndarray) -> None:
        box, values = tuple(box[axis] for axis in order), values.transpose(order)
        for place in np.ndindex(values.shape[:rows]):
            start = int(starts[box[:rows]][place])
            _write_tiles(path, start, shape[rows:], tile, box[rows:], values[place])

    return put


def _side_of_tile(size: int, step: int) -> int:
    """TIFF's tiles are multiples of 16, and none may straddle two boxes."""
    if step >= size:
        return -(-size // (16 * -(-size // _LARGEST_TILE))) * 16
    return next(side for side in range(_LARGEST_TILE, 0, -16) if step % side == 0)


def _write_tiles(
    path: Path, start: int, shape: Shape, tile: Shape, box: Box, values: np.ndarray
) -> None:
    """A page is an array of tiles, each of rows, columns and any samples."""
    values = np.atleast_3d(values)
    short = [(0, -size % side) for size, side in zip(values.shape, tile, strict=False)]
    values = np.pad(values, [*short, (0, 0)])
    tiles = values.reshape(-1, tile[0], values.shape[1] // tile[1], tile[1], values.shape[2])
    tiles = tiles.swapaxes(1, 2)
    counts = [-(-size // side) for size, side in zip(shape, tile, strict=False)]
    corner = [slice(span.start // side, None) for span, side in zip(box, tile, strict=False)]
    samples = (*box[2:], slice(0, 1))[0], (*shape[2:], 1)[0]
    box = *corner, slice(0, None), slice(0, None), samples[0]
    write_box(path, start, (*counts, *tile, samples[1]), box, tiles)


def _profile_tags(image: Image) -> list[tuple[Any, ...]]:
    profile = profiles.for_samples(image.profile, 3 if image.is_colour else 1)
    return [(_PROFILE_TAG, "B", len(profile), profile, True)] if profile else []


def has_ome_axes(image: Image) -> bool:
    return set(image.axes) <= set("TCZYXS") and len(set(image.axes)) == image.ndim


def write_ome_tiff(path: Path, image: Image, native: Native) -> None:
    """Write the values with the input's axes, voxel size, time step and names of channels."""
    stated = ome_xml.pixels(native.header)
    order = (stated.get("DimensionOrder") or "XYZCT")[::-1] + "S"
    axes = "".join(letter for letter in order if letter in image.axes + "YX")
    data = image.data.transpose([image.axes.index(a) for a in axes if a in image.axes])
    data = np.expand_dims(data, [axes.index(a) for a in "YX" if a not in image.axes])
    space = [letter for letter in image.axes if letter in SPACE]
    sizes = dict(zip(space, image.spacing or (), strict=False))
    if native.header:
        sizes = {a: size for a, size in sizes.items() if stated.get(f"PhysicalSize{a}")}
    options = _ome_options(axes, data, sizes, image.spacing_unit, image)
    _save(path, data, options | {"photometric": "rgb" if "S" in axes else "minisblack"})


def _save(path: Path, data: np.ndarray, options: dict[str, Any]) -> None:
    with atomic_write(path) as file:
        tifffile.imwrite(tifffile.FileHandle(file, "wb", name=path.name), data, **options)


def _hyperstack_axes(image: Image) -> str | None:
    """ImageJ's names for the axes, with channels before the rows, or None if it has none."""
    letters = re.sub(f"[{SPACE}]", "Q", image.axes[: image.channel_axis])
    known = {"QQ": "YX", "QQQ": "ZYX", "TQQ": "TYX", "TQQQ": "TZYX", "QQQQ": "TZYX"}
    if image.channel_axis is None:
        return (known | {"CQQ": "CYX"}).get(letters)
    return known[letters].replace("Y", "CY") if letters in known else None


def _is_storable(sizes: Iterable[float]) -> bool:
    return all(1 / _MOST_DOTS < size < _MOST_DOTS for size in sizes)


def _in_a_fitting_unit(geometry: Geometry | None) -> Geometry | None:
    """An electron microscope's pixels, stated in metres, are too small for a TIFF tag."""
    if geometry is None or _is_storable(geometry.spacing):
        return geometry
    if geometry.unit not in MILLIMETRES:
        return None
    factor = MILLIMETRES[geometry.unit] / MILLIMETRES["nm"]
    spacing = tuple(size * factor for size in geometry.spacing)
    return Geometry(spacing, "nm") if _is_storable(spacing) else None


def _plain_resolution(geometry: Geometry | None) -> dict[str, Any]:
    if geometry is None or geometry.unit not in MILLIMETRES:
        return {}
    height, width = (size * MILLIMETRES[geometry.unit] / 10 for size in geometry.spacing)
    if not _is_storable((height, width)):
        return {}
    return {"resolution": (1 / width, 1 / height), "resolutionunit": "centimeter"}


def _imagej_options(axes: str, geometry: Geometry | None, image: Image) -> dict[str, Any]:
    metadata: dict[str, Any] = {"axes": axes}
    if "T" in axes and image.frame_seconds:
        metadata["finterval"] = image.frame_seconds
    if "C" in axes:
        count = image.shape[image.channel_axis or 0]
        metadata["mode"] = "composite" if count <= _MOST_COMPOSITE_CHANNELS else "color"
    if geometry is None:
        return {"imagej": True, "metadata": metadata}
    *depth, height, width = geometry.spacing
    if depth:
        metadata["spacing"] = depth[-1]
    # Only some versions of tifffile escape what is beyond ASCII, so none is written.
    unit = (geometry.unit or "pixel").replace("Å", "angstrom")
    metadata["unit"] = re.sub(r"[^\w /.^-]", "?", unit, flags=re.ASCII)
    return {"imagej": True, "metadata": metadata, "resolution": (1 / width, 1 / height)}


def _ome_options(
    axes: str, data: np.ndarray, sizes: dict[str, float], unit: str | None, image: Image
) -> dict[str, Any]:
    # tifffile's own identifier would hold the time and this computer's network address.
    digest = hashlib.sha256(np.ascontiguousarray(data).data).digest()
    metadata: dict[str, Any] = {"axes": axes, "UUID": uuid.UUID(bytes=digest[:16], version=4).urn}
    if "T" in axes and image.frame_seconds:
        metadata |= {"TimeIncrement": image.frame_seconds, "TimeIncrementUnit": "s"}
    unit = "pixel" if unit is None and set(sizes.values()) != {1} else unit or ""
    if unit in (*MILLIMETRES, "pixel"):
        for letter, size in sizes.items():
            metadata[f"PhysicalSize{letter}"] = size
            metadata[f"PhysicalSize{letter}Unit"] = {"um": "µm", "inch": "in"}.get(unit, unit)
    count = image.shape[image.axes.index("C")] if "C" in axes and "C" in image.axes else 1
    if image.channel_names and len(image.channel_names) == count:
        # XML has no control characters, and older versions of tifffile mishandle the other two.
        names = [re.sub(r"[\0-\x1f]|(?<=&)(?=\w+;)", " ", name) for name in image.channel_names]
        names = [name.replace('"', "'") for name in names]
        metadata["Channel"] = {"Name": names}
    return {"ome": True, "metadata": metadata}
