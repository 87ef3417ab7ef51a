"""TIFF, with ImageJ's and OME's conventions for axes and pixel size."""

import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from glmimaging.image import SPACE, Geometry, Image, Native
from glmimaging.image.units import in_one_unit, seconds
from glmimaging.io import appearance, extras, geotiff, ome_xml, profiles
from glmimaging.io.containers import Container, Entry
from glmimaging.io.refusal import Refusal

_RESOLUTION_UNITS: dict[int, str] = {
    RESUNIT.INCH: "inch",
    RESUNIT.CENTIMETER: "cm",
    RESUNIT.MILLIMETER: "mm",
    RESUNIT.MICROMETER: "um",
}
_MOST_LIKELY_CHANNELS, _MOST_IN_A_COMPOSITE = 4, 7
_TAGS_OF_PIXELS = (258, 320, 338, 339)  # bits, palette, extra samples and type of number
# tifffile's letters for axes that are not space, and ours.
_NOT_SPACE = {letter: letter for letter in "SCTEKLP"} | dict.fromkeys("ARHVM", "P")
_ALPHA = (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA)


@contextmanager
def open_tiff(path: Path) -> Iterator[Container]:
    """Each image is a page, a stack or a hyperstack."""
    with extras.unlogged("tifffile"), tifffile.TiffFile(path) as file:
        if not file.series:
            raise Refusal("the TIFF file is truncated or damaged: it has no page")
        series = [part for part in file.series if not part.keyframe.is_reduced] or file.series
        is_stack = len({(part.shape, part.dtype) for part in series}) == 1 and not file.is_ome
        images = [series] if is_stack else [[part] for part in series]  # saved page by page
        _check_pages(file, series)
        scenes = [(parts[0].name if file.is_ome else None, _entry(file, parts)) for parts in images]
        container = Container.of_scenes(scenes)
        # Outside OME, what is smaller than the first image is a preview or a label.
        others = (math.prod(entry.shape) for _, entry in scenes[1:])
        if not file.is_ome and max(others, default=0) < math.prod(scenes[0][1].shape):
            container = Container(container, images=["0"])
        yield container


def _entry(file: tifffile.TiffFile, parts: list[tifffile.TiffPageSeries]) -> Entry:
    stack = (len(parts),) if len(parts) > 1 else ()

    def load() -> np.ndarray:
        return np.stack([part.asarray() for part in parts]) if stack else parts[0].asarray()

    def read(box: tuple[slice, ...]) -> np.ndarray:
        if stack:
            return np.stack([_box_of(part, box[1:]) for part in parts[box[0]]])
        return _box_of(parts[0], box)

    def interpret(data: np.ndarray) -> Image:
        _check_whole(file, parts)
        return _image(file, parts[0], "I" * len(stack) + parts[0].axes, data)

    shape, page = stack + parts[0].shape, parts[0].keyframe
    needs_table = page.photometric in (PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED)
    is_false_colour = page.photometric == PHOTOMETRIC.PALETTE and file.is_imagej
    chunks = tuple(
        {"Y": page.tilelength or page.rowsperstrip, "X": page.tilewidth, "S": 0}.get(axis, 1)
        or size
        for axis, size in zip("I" * len(stack) + parts[0].axes, shape, strict=True)
    )
    part = read if is_false_colour or not needs_table else None
    return Entry(shape, True, load, {}, interpret, part, chunks)


def _box_of(series: tifffile.TiffPageSeries, box: tuple[slice, ...]) -> np.ndarray:
    file = series.keyframe.parent
    if series.dataoffset is not None:
        dtype = np.dtype(series.dtype).newbyteorder(file.byteorder)
        return np.memmap(file.filehandle.path, dtype, "r", series.dataoffset, series.shape)[box]
    from glmimaging.io.tiff_chunks import box_in_chunks

    return box_in_chunks(series, box)


def _image(
    file: tifffile.TiffFile, series: tifffile.TiffPageSeries, axes: str, data: np.ndarray
) -> Image:
    page, opacity = series.keyframe, None
    if _is_mislabelled_stack(file, data, axes):
        axes = "ZYX"
    elif letter := _letter_of_planes(file, axes, len(data)):
        axes = letter + "YX"
    else:
        data, axes, opacity = _as_shown(file, page, data, axes)
    axes, imagej = _letters(axes), file.imagej_metadata or {}
    xml = file.ome_metadata and ome_xml.of_image(file.ome_metadata, file.series.index(series))
    ome, place = ome_xml.pixels(xml), geotiff.tags_in(page)
    bits = int(ome.get("SignificantBits", np.max(page.bitspersample)))
    is_packed = data.dtype.kind == "u" and 1 < bits < 8 * data.itemsize and page.colormap is None
    step = ome_xml.frame_seconds(ome) or seconds(
        imagej.get("finterval", 0), imagej.get("tunit", "s")
    )
    image = Image(
        data,
        axes,
        data_range=2.0**bits - 1 if is_packed else None,
        frame_seconds=step if "T" in axes else None,
        channel_names=ome_xml.channel_names(ome),
        optics=ome_xml.optics(xml),
        geometry=_geometry(page, axes, imagej, xml, place),
        **profiles.embedded(page.tags.valueof("InterColorProfile")),
    )
    if opacity is not None:
        image = appearance.without_opacity(image, premultiplied=opacity == EXTRASAMPLE.ASSOCALPHA)
    with suppress(TypeError, ValueError):  # GDAL's tag holds any text
        image = image.with_blanks(image.values == float(page.tags.valueof("GDAL_NODATA")))
    # A map's own tags say where each stored pixel lies.
    return image if place else appearance.upright(image, page.tags.valueof("Orientation"))


def _check_pages(file: tifffile.TiffFile, parts: list[tifffile.TiffPageSeries]) -> None:
    """Refuse a file that has lost pages, which tifffile would leave out."""
    handle, layout = file.filehandle, file.tiff
    handle.seek(file.pages.next_page_offset or 0)
    (next_page,) = struct.unpack(layout.offsetformat, handle.read(layout.offsetsize))
    planes = sum(part.size // part.keyframe.size for part in parts)
    if next_page + layout.tagnosize > handle.size or planes < (file.imagej_metadata or {}).get(
        "images", 0
    ):
        raise Refusal("the TIFF file is truncated: pages are missing")


def _check_whole(file: tifffile.TiffFile, parts: list[tifffile.TiffPageSeries]) -> None:
    """Refuse an image that has lost parts, which tifffile would fill with zeros."""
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


def _letter_of_planes(file: tifffile.TiffFile, axes: str, count: int) -> str | None:
    """Unless told otherwise, tifffile calls any number of planes ImageJ channels.

    It used to leave them grey. Now it makes them a composite, as is done for real channels.
    """
    imagej = file.imagej_metadata or {}
    is_default = imagej.get("ImageJ") == "1.11a" and imagej.get("mode") in (
        "grayscale",
        "composite",
    )
    if axes != "CYX" or not is_default:
        return None
    if "spacing" in imagej and "LUTs" not in imagej:
        return "Z"
    if imagej["mode"] == "grayscale":
        return "C" if count <= _MOST_LIKELY_CHANNELS else "Z"
    if count <= _MOST_LIKELY_CHANNELS or "LUTs" in imagej:
        return None
    return "Q" if count <= _MOST_IN_A_COMPOSITE else "Z"


def _letters(axes: str) -> str:
    """Programs store any letters, such as DHW, which mean nothing without a Y and an X."""
    if not {"Y", "X"} <= set(axes):
        return "".join(letter if letter in "CST" else "Q" for letter in axes)
    return "".join(letter if letter in "ZYX" else _NOT_SPACE.get(letter, "Q") for letter in axes)


def _as_shown(
    file: tifffile.TiffFile, page: tifffile.TiffPage, data: np.ndarray, axes: str
) -> tuple[np.ndarray, str, int | None]:
    """The intensities, their axes, and the kind of opacity if the last sample is one.

    The axes end with S for colour and with C for other channels.
    """
    if axes.endswith("C") and "S" not in axes:  # how a program names the samples of a pixel
        axes = axes[:-1] + "S"
    if "S" in axes:
        data, axes = np.moveaxis(data, axes.index("S"), -1), axes.replace("S", "") + "S"
    data, opacity = _intensities(file, page, data), None
    if data.ndim > len(axes):
        axes += "S"
    if page.extrasamples or page.photometric == PHOTOMETRIC.RGB:
        data, opacity = _bands(page, data)
    if "C" in axes:
        if opacity is not None:  # each channel has its own
            data, opacity = appearance.without_opacity(Image.of_channels(data)).values, None
        data = np.moveaxis(data, axes.index("C"), -1)
        axes = axes.replace("C", "").rstrip("S") + "C"
        data = data.reshape(*data.shape[: len(axes) - 1], -1)
    return data, axes if data.shape[-1] == 3 else axes.replace("S", "C"), opacity


def _bands(page: tifffile.TiffPage, samples: np.ndarray) -> tuple[np.ndarray, int | None]:
    """With any opacity last, and without a constant fourth sample that only pads a pixel."""
    kinds = dict(enumerate(page.extrasamples, samples.shape[-1] - len(page.extrasamples)))
    alpha = next((index for index, kind in kinds.items() if kind in _ALPHA), None)
    if alpha is not None:
        order = sorted(range(samples.shape[-1]), key=lambda index: index == alpha)
        return samples[..., order], kinds[alpha]
    is_padded = page.photometric == PHOTOMETRIC.RGB and samples.shape[-1] == 4
    return samples[..., :3] if is_padded and not np.ptp(samples[..., 3]) else samples, None


def _intensities(file: tifffile.TiffFile, page: tifffile.TiffPage, data: np.ndarray) -> np.ndarray:
    """Undo the photometric interpretation."""
    kind = page.photometric
    decodes_to_rgb = kind == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    if kind in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB) or decodes_to_rgb:
        return data
    if kind == PHOTOMETRIC.MINISWHITE:
        if data.dtype == bool:
            # tifffile marks any boolean array so, and then the file says that it holds an array.
            return data if file.is_shaped else ~data
        is_unsigned = data.dtype.kind == "u" and "PhotometricInterpretation" in page.tags
        return 2**page.bitspersample - 1 - data if is_unsigned else data
    if kind == PHOTOMETRIC.PALETTE and page.colormap is not None and page.samplesperpixel == 1:
        palette = page.colormap.T
        if file.is_imagej and np.ptp(palette, axis=1).any():
            return data  # false colour laid over measured intensities
        return _narrowed(palette)[data.astype(np.uint16)]
    if kind == PHOTOMETRIC.SEPARATED and page.samplesperpixel == 4:
        return appearance.from_cmyk(data, page.tags.valueof("InterColorProfile"))
    name = getattr(kind, "name", kind)
    raise Refusal(f"TIFF with the colour model {name} is not supported; save it as grey or RGB")


def _narrowed(palette: np.ndarray) -> np.ndarray:
    """TIFF palettes have 16 bits, into which writers put 8 in one of three ways."""
    for scale in (1, 256, 257):
        if not (palette % scale).any() and palette.max() <= 255 * scale:
            return (palette // scale).astype(np.uint8)
    return palette


def _geometry(
    page: tifffile.TiffPage,
    axes: str,
    imagej: dict[str, Any],
    xml: str | None,
    place: dict[int, Any],
) -> Geometry | None:
    """The pixel size. Where a stack does not state its depth, that is taken to be the width."""
    ome, native = ome_xml.pixels(xml), Native.of("OME-TIFF", xml, len(axes)) if xml else None
    unit = _unescaped(imagej.get("unit")) or _RESOLUTION_UNITS.get(page.resolutionunit)
    if place:
        (sizes, unit), native = (
            geotiff.pixel_size(place),
            Native.of(geotiff.FORMAT, place, len(axes)),
        )
    elif ome.get("PhysicalSizeX"):
        sizes, unit = ome_xml.sizes(ome)
    elif "XResolution" in page.tags and (unit or "spacing" in imagej):
        across, down = (1 / dots if dots else math.inf for dots in page.resolution)
        lengths, unit = in_one_unit(
            [abs(imagej.get("spacing", 1.0)), down, across],
            [_unescaped(imagej.get("zunit")), _unescaped(imagej.get("yunit")), unit],
        )
        sizes = dict(zip("ZYX", lengths, strict=True))
        if "spacing" not in imagej and not ("Z" in axes and imagej):
            del sizes["Z"]
    elif xml:
        sizes, unit = {"X": 1.0}, None
    else:
        return None
    spacing = [sizes.get(axis, sizes["X"]) for axis in axes if axis in SPACE]
    return Geometry.stated(spacing, unit, native=native)


def _unescaped(text: object) -> str:
    """ImageJ writes what is beyond ASCII as Java's escapes, which only a new tifffile undoes."""
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(text or ""))
