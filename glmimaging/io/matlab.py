"""MATLAB's files: version 7.3, which is HDF5, and the earlier ones.

Arrays have the shapes that MATLAB shows. A struct's field is ``struct/field``, and the elements of
a cell or of an array of structs are ``cell/1``, ``cell/2`` and so on, as MATLAB counts them.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging.io import hdf5
from glmimaging.io.containers import Container, Entry, plain

Named = Iterator[tuple[str, Entry]]

_NUMERIC_CLASSES = {
    *("double", "single", "logical"),
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}


@contextmanager
def open_matlab(path: Path) -> Iterator[Container]:
    import scipy.io

    if scipy.io.matlab.matfile_version(str(path), appendmat=False)[0] == 2:
        with hdf5.open_file(path) as file:
            names = [name for name in file if not name.startswith("#")]
            yield Container(dict(pair for name in names for pair in _in_hdf5(name, file[name])))
        return
    entries = {}
    for name, shape, kind in scipy.io.whosmat(str(path), appendmat=False):
        if kind in _NUMERIC_CLASSES:
            entries[name] = Entry(shape, True, partial(_load_one, path, name))
        elif not name.startswith("__"):
            entries.update(_load(path, name))
    yield Container(entries)


def _load_one(path: Path, name: str) -> np.ndarray:
    return _load(path, name)[name].load()


def _load(path: Path, name: str) -> dict[str, Entry]:
    """The entries within one variable.

    MATLAB stores whole doubles as small integers. SciPy restores their class on request, but then
    drops imaginary parts, so a variable that has any is read a second time for them.
    """
    import scipy.io

    def leaves(restores_class: bool) -> dict[str, Any]:
        options = {"variable_names": [name], "mat_dtype": restores_class, "appendmat": False}
        return dict(_leaves(name, scipy.io.loadmat(str(path), **options)[name]))

    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        values = leaves(restores_class=True)
        if any(warning.category is np.exceptions.ComplexWarning for warning in seen):
            stored = leaves(restores_class=False)
            values |= {key: value for key, value in stored.items() if np.iscomplexobj(value)}
    return {
        key: Entry(value.shape, value.dtype.kind in "biufc", partial(_dense, value))
        for key, value in values.items()
    }


def _dense(value: Any) -> np.ndarray:
    return value.toarray() if hasattr(value, "toarray") else value


def _leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(value, "dtype"):
        return
    if value.dtype.names:
        for number, element in enumerate(value.ravel(order="F"), 1):
            prefix = name if value.size == 1 else f"{name}/{number}"
            for field in value.dtype.names:
                yield from _leaves(f"{prefix}/{field}", element[field])
    elif value.dtype == object:
        for number, element in enumerate(value.ravel(order="F"), 1):
            yield from _leaves(f"{name}/{number}", element)
    else:
        yield name, value


def _in_hdf5(name: str, item: Any) -> Named:
    """HDF5 lists the axes of MATLAB's column-major arrays in reverse."""
    kind = plain(item.attrs.get("MATLAB_class"))
    if "MATLAB_empty" in item.attrs or "MATLAB_sparse" in item.attrs:
        return
    if hasattr(item, "keys"):
        for field, member in item.items():
            if "MATLAB_class" in member.attrs or hasattr(member, "keys") or member.dtype != object:
                yield from _in_hdf5(f"{name}/{field}", member)
                continue
            for number, reference in enumerate(member[()].ravel(), 1):  # an array of structs
                yield from _in_hdf5(f"{name}/{number}/{field}", item.file[reference])
    elif kind == "cell":
        for number, reference in enumerate(item[()].ravel(), 1):
            yield from _in_hdf5(f"{name}/{number}", item.file[reference])
    elif kind == "char":
        yield name, Entry((), False, lambda: item[()].T.astype("<u2").tobytes().decode("utf-16-le"))
    elif kind == "logical":
        yield name, Entry(item.shape[::-1], True, lambda: item[()].T != 0)
    elif kind in _NUMERIC_CLASSES:
        yield name, Entry(item.shape[::-1], True, lambda: hdf5.values_of(item).T)
