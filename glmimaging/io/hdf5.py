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
from glmimaging.io import extras
from glmimaging.io.containers import Container, Entry, named_axes, plain
from glmimaging.io.stored import occupied_span, rescaled

_COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i")}


@contextmanager
def open_hdf5(path: Path) -> Iterator[Container]:
    with open_file(path) as file:
        yield Container({name: _entry(dataset) for name, dataset in _datasets(file, "", ())})


def open_file(path: Path) -> Any:
    # Reading needs no lock, and many network file systems refuse one.
    return extras.require("h5py", extra="hdf5").File(path, "r", locking="best-effort")


def is_numeric(dataset: Any) -> bool:
    return dataset.dtype.kind in "biufc" or dataset.dtype.names in _COMPLEX_FIELDS


def values_of(dataset: Any) -> np.ndarray:
    """The content, with pairs of a real and an imaginary part joined."""
    values = np.asarray(dataset[()])
    if values.dtype.names in _COMPLEX_FIELDS:
        real, imaginary = (values[part] for part in values.dtype.names or ())
        return real + np.complex64(1j) * imaginary
    return values


def _datasets(group: Any, prefix: str, above: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    """Links are followed, unless they are broken or lead back to a group `above`."""
    for key in group:
        item = group.get(key)
        if hasattr(item, "keys") and item not in (group, *above):
            yield from _datasets(item, f"{prefix}{key}/", (group, *above))
        elif getattr(item, "shape", None) is not None:
            yield f"{prefix}{key}", item


def _entry(dataset: Any) -> Entry:
    attributes = {}
    for key in dataset.attrs:
        with suppress(OSError, TypeError):  # NumPy lacks some of HDF5's types
            attributes[key] = plain(dataset.attrs[key])
    load, interpret = partial(values_of, dataset), partial(_image, attributes)
    return Entry(dataset.shape, is_numeric(dataset), load, attributes, interpret)


def _image(attributes: dict[str, Any], stored: np.ndarray) -> Image:
    """With the axes of HDF5, NeXus or Data Exchange, and the packing and blanks of netCDF."""
    names = attributes.get("DIMENSION_LABELS", attributes.get("axes", ()))
    names = re.split("[:,]", names) if isinstance(names, str) else map(plain, np.ravel(names))
    image = named_axes(list(names), stored)
    if attributes.get("IMAGE_SUBCLASS") == "IMAGE_TRUECOLOR":
        is_planar = attributes.get("INTERLACE_MODE") == "INTERLACE_PLANE"
        image = image.with_channels_on(0 if is_planar else -1)
    marks = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    blank = np.isin(image.data, np.hstack([[], *marks]))
    scale, offset = attributes.get("scale_factor", 1), attributes.get("add_offset", 0)
    if (scale, offset) != (1, 0):
        is_packed = stored.dtype.kind in "iu"
        span = occupied_span(image.data[~blank]) * abs(scale) if is_packed else None
        image = replace(image, values=rescaled(image.data, scale, offset), data_range=span)
    unit = attributes.get("units")
    return replace(image, unit=unit if isinstance(unit, str) else None).with_blanks(blank)
