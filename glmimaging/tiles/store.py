"""A folder with a file for each finished tile."""

import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import safe_open

from glmimaging._base.arrays import Shape
from glmimaging._base.atomic import atomic_write
from glmimaging._base.boxes import shape_of
from glmimaging.tiles.record import Header
from glmimaging.tiles.tiling import Tiling


class TileStore:
    """A tile's file is whole or absent, so that whatever is there after a crash can be trusted."""

    def __init__(self, folder: Path, tiling: Tiling) -> None:
        self.folder, self.tiling = folder.absolute(), tiling
        self._headers: dict[int, Header] = {}

    @classmethod
    def temporary(cls, tiling: Tiling) -> "TileStore":
        """Its folder lasts for as long as anything can read it."""
        store = cls(Path(tempfile.mkdtemp(prefix="glmimaging-tiles-")), tiling)
        weakref.finalize(store, shutil.rmtree, store.folder, ignore_errors=True)
        return store

    def __reduce__(self) -> tuple[Any, ...]:
        return TileStore, (self.folder, self.tiling)

    def path(self, number: int) -> Path:
        return self.folder / f"{number}.safetensors"

    def finished(self) -> set[int]:
        return {number for number in range(len(self.tiling)) if self.path(number).exists()}

    def put(self, number: int, content: bytes) -> None:
        with atomic_write(self.path(number)) as file:
            file.write(content)

    def header(self, number: int) -> Header:
        if number not in self._headers:
            with safe_open(self.path(number), "np") as file:
                self._headers[number] = Header.from_text(file.metadata()["header"])
        return self._headers[number]

    def entries(self, number: int) -> dict[str, np.ndarray]:
        """All the arrays of one tile, and those of its plan."""
        return safetensors.numpy.load_file(self.path(number))

    def data_shape(self) -> Shape:
        """Of all the data, as the first tile tells it."""
        own, wide = self.header(0).data_shape, shape_of(self.tiling.wide(0))
        return tuple(n * size // m for n, m, size in zip(own, wide, self.tiling.shape, strict=True))
