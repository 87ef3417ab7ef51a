"""HDF5, which is also what NeXus, Data Exchange and netCDF-4 files are."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging.io import extras
from glmimaging.io.containers import Container, Entry, plain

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
    return Entry(dataset.shape, is_numeric(dataset), partial(values_of, dataset), attributes)
