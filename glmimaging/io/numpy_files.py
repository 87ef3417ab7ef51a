"""NumPy's .npy and .npz. Nothing in them is unpickled."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from glmimaging.io.containers import Container, Entry
from glmimaging.io.refusal import Refusal


@contextmanager
def open_npy(path: Path) -> Iterator[Container]:
    with path.open("rb") as file:
        shape, dtype = _header(file)
    if dtype.kind not in "biufc" or not shape:
        raise Refusal(f"it holds no array of numbers, but {dtype} of shape {shape}")
    load = partial(np.load, path, allow_pickle=False)
    yield Container.of_one(Entry(shape, True, load, part=lambda box: load(mmap_mode="r")[box]))


@contextmanager
def open_npz(path: Path) -> Iterator[Container]:
    with zipfile.ZipFile(path) as archive:
        entries = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _header(file)
                load = partial(_load, archive, member)
                entries[member.removesuffix(".npy")] = Entry(shape, dtype.kind in "biufc", load)
        yield Container(entries)


def _load(archive: zipfile.ZipFile, member: str) -> np.ndarray:
    with archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return shape, dtype
