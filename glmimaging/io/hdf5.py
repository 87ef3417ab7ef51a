"""HDF5, which is also what NeXus, Data Exchange and netCDF-4 files are."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging.image import Image
from glmimaging.image.named import Axis, with_named_axes
from glmimaging.io import extras
from glmimaging.io.containers import Container, Entry, plain
from glmimaging.io.refusal import Refusal
from glmimaging.io.stored import occupied_span, rescaled

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i")}
_NO_COORDINATES = "This is a netCDF dimension but not a netCDF variable"


def has_signature(path: Path) -> bool:
    """It follows a block of the user's, which may be 512 bytes long or any double of that."""
    with path.open("rb") as file:
        for power in range(9, path.stat().st_size.bit_length()):
            file.seek(2**power)
            if file.read(len(_SIGNATURE)) == _SIGNATURE:
                return True
    return False


@contextmanager
def open_hdf5(path: Path) -> Iterator[Container]:
    """With no name, what NeXus calls the signal is read, or the one array that is not an axis."""
    with open_file(path) as file:
        entries: dict[str, Entry] = {}
        signals: list[str] = []
        others: list[str] = []
        for name, group, dataset in _datasets(file, "", ()):
            attributes = _attributes(dataset)
            is_signal = plain(group.attrs.get("signal")) == name.rpartition("/")[2]
            interpret = partial(_image, attributes, dataset, group if is_signal else None)
            load = partial(values_of, dataset)
            part = None if _has_gaps(dataset) else load
            entries[name] = Entry(
                dataset.shape,
                is_numeric(dataset),
                load,
                attributes,
                interpret,
                part,
                dataset.chunks,
            )
            if entries[name].is_array and attributes.get("CLASS") != "DIMENSION_SCALE":
                (signals if is_signal else others).append(name)
        yield Container(entries, images=signals or others)


def open_file(path: Path) -> Any:
    # Reading needs no lock, and many network file systems refuse one.
    return extras.require("h5py", extra="hdf5").File(path, "r", locking="best-effort")


def is_numeric(dataset: Any) -> bool:
    return dataset.dtype.kind in "biufc" or dataset.dtype.names in _COMPLEX_FIELDS


def values_of(dataset: Any, box: tuple[slice, ...] = ()) -> np.ndarray:
    """The content, with pairs of a real and an imaginary part joined."""
    _prepare(dataset)
    values = np.asarray(dataset[box])
    if values.dtype.names in _COMPLEX_FIELDS:
        real, imaginary = (values[part] for part in values.dtype.names or ())
        return real + np.complex64(1j) * imaginary
    return values


def _prepare(dataset: Any) -> None:
    """Load the filters that it needs. Refuse it if HDF5 would make up values for a missing file."""
    import h5py

    settings = dataset.id.get_create_plist()
    filters = (settings.get_filter(n)[0] for n in range(settings.get_nfilters()))
    if not all(map(h5py.h5z.filter_avail, filters)):
        extras.require("hdf5plugin", extra="hdf5")
    sources = dataset.virtual_sources() if dataset.is_virtual else ()
    own = Path(dataset.file.filename)
    for file_name, name in {(source.file_name, source.dset_name) for source in sources}:
        if "%b" in file_name + name:  # a pattern, which takes as many files as there are
            extras.require("hdf5plugin", extra="hdf5")
            continue
        given = own if file_name == "." else Path(file_name.replace("%%", "%"))
        places = (own.parent / given, own.parent / given.name, given)  # in HDF5's order
        if (path := next(filter(Path.is_file, places), None)) is None:
            raise Refusal(f"part of its values lie in {given.name}, which is missing")
        with open_file(path) as file:
            if name not in file:
                raise Refusal(f"part of its values lie in {given.name}:{name}, which is missing")
            _prepare(file[name])


def _has_gaps(dataset: Any) -> bool:
    if not dataset.is_virtual or dataset.maxshape != dataset.shape:
        return False
    return (
        sum(each.vspace.get_select_npoints() for each in dataset.virtual_sources()) < dataset.size
    )


def _unmapped(dataset: Any) -> np.ndarray:
    """Where no source of a virtual dataset lies, such as between the modules of a detector."""
    gaps = np.ones(dataset.shape, bool)
    for source in dataset.virtual_sources():
        if bounds := source.vspace.get_select_bounds():
            gaps[tuple(slice(first, last + 1) for first, last in zip(*bounds, strict=True))] = False
    return gaps


def _datasets(group: Any, prefix: str, above: tuple[Any, ...]) -> Iterator[tuple[str, Any, Any]]:
    """Each with its group. Links are followed, unless broken or leading back to a group `above`."""
    for key in group:
        item = group.get(key)
        if hasattr(item, "keys") and item not in (group, *above):
            yield from _datasets(item, f"{prefix}{key}/", (group, *above))
        elif getattr(item, "shape", None) is not None:
            yield f"{prefix}{key}", group, item


def _attributes(item: Any) -> dict[str, Any]:
    attributes = {}
    for key in item.attrs:
        with suppress(OSError, TypeError):  # NumPy lacks some of HDF5's types
            attributes[key] = plain(item.attrs[key])
    return attributes


def _axes(attributes: dict[str, Any], dataset: Any, nexus: Any) -> list[Axis]:
    """Named by HDF5's labels, by NeXus or Data Exchange, or by netCDF's dimension scales."""
    listed = attributes.get("DIMENSION_LABELS", attributes.get("axes", ()))
    listed = listed if nexus is None else _attributes(nexus).get("axes", listed)
    names = re.split("[:,]", listed) if isinstance(listed, str) else map(plain, np.ravel(listed))
    named, axes = dict(enumerate(map(str, names))), []
    if len(named) != dataset.ndim:
        named = {}
    for number, size in enumerate(dataset.shape):
        name, scale = named.get(number, "").strip(), None
        if "DIMENSION_LIST" in dataset.attrs and len(dataset.dims[number]):
            scale = dataset.dims[number][0]
            name = name or scale.name.rpartition("/")[2]
        elif nexus is not None and name:
            scale = nexus.get(name)
        axes.append(_axis(name, scale, size))
    return axes


def _axis(name: str, scale: Any, size: int) -> Axis:
    if getattr(scale, "shape", None) not in ((size,), (size + 1,)):  # NeXus may give the edges
        return Axis(name)
    attributes = _attributes(scale)
    if str(attributes.get("NAME")).startswith(_NO_COORDINATES):
        return Axis(name)
    unit = attributes.get("units")
    return Axis(name, values_of(scale), unit if isinstance(unit, str) else None)


def _image(attributes: dict[str, Any], dataset: Any, nexus: Any, stored: np.ndarray) -> Image:
    """With its axes, and with the packing and the blanks of netCDF."""
    marks = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    blank = np.isin(stored, np.hstack(marks)) if marks else None
    if _has_gaps(dataset):
        blank = _unmapped(dataset) | (blank is not None and blank)
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    is_packed = stored.dtype.kind in "iu" and (scale, offset) != (1, 0)
    image = Image(stored, data_range=occupied_span(stored, blank) if is_packed else None)
    image, unit = rescaled(image, scale, offset).with_blanks(blank), attributes.get("units")
    named = with_named_axes(image.values, _axes(attributes, dataset, nexus))
    if attributes.get("IMAGE_SUBCLASS") == "IMAGE_TRUECOLOR":
        is_planar = attributes.get("INTERLACE_MODE") == "INTERLACE_PLANE"
        named = named.with_channels_on(0 if is_planar else -1)
    unit = unit if isinstance(unit, str) else None
    return replace(named, data_range=image.data_range, stored_dtype=image.stored_dtype, unit=unit)
