"""Arrays of a tiled result's shape, of which only what is asked for is read."""

import uuid
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from safetensors import safe_open

from glmimaging._base import validation
from glmimaging._base.boxes import Box, overlap, read_strided, shape_of, within
from glmimaging.image import Image
from glmimaging.results.truth import precise_truth, require_shape
from glmimaging.tiles.record import FADED, OF_THE_DATA, stored_box
from glmimaging.tiles.store import TileStore
from glmimaging.tiles.tiling import Tiling


class InTiles(ABC):
    """An index is of whole numbers, and either slices or arrays."""

    def __init__(self, tiling: Tiling, dtype: Any) -> None:
        self.tiling, self.dtype = tiling, np.dtype(dtype)
        self.shape, self.ndim = tiling.shape, len(tiling.shape)
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    @abstractmethod
    def read(self, box: Box) -> np.ndarray: ...

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        index = tuple(each for each in index if each is not Ellipsis)
        if any(isinstance(each, np.ndarray) for each in index):
            places = np.array(np.broadcast_arrays(*index))
            # A report asks twice for its overview, which takes a pass over all tiles.
            if self._last is None or not np.array_equal(places, self._last[0]):
                self._last = places, self._at(places)
            return self._last[1]
        return read_strided(self.read, index, self.shape, self.dtype)

    def _at(self, places: np.ndarray) -> np.ndarray:
        flat = places.reshape(self.ndim, -1)
        owners = self.tiling.owner_of(flat)
        values, order = np.empty(len(owners), self.dtype), np.argsort(owners, kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            first, last = flat[:, chosen].min(axis=1), flat[:, chosen].max(axis=1)
            box = tuple(map(slice, first.tolist(), (last + 1).tolist()))
            values[chosen] = self.read(box)[tuple(flat[:, chosen] - first[:, None])]
        return values.reshape(places[0].shape)


class Truth(InTiles):
    """The user's ground truth. An array that is not in memory stays where it is."""

    def __init__(self, given: Any, tiling: Tiling) -> None:
        super().__init__(tiling, np.float64)
        values = given.values if isinstance(given, Image) else given
        is_lazy = getattr(values, "chunks", None) is not None
        self._values = values if is_lazy else validation.numeric_array("ground_truth", values)
        require_shape(self._values, self.shape)

    def read(self, box: Box) -> np.ndarray:
        return precise_truth(self._values[box], shape_of(box))


class Layer(InTiles):
    """One of the arrays that the tiles hold, such as "mean"."""

    def __init__(self, store: TileStore, name: str, dtype: Any) -> None:
        is_of_data = name in OF_THE_DATA
        super().__init__(store.tiling.of(store.data_shape()) if is_of_data else store.tiling, dtype)
        self._store, self._name = store, name

    def as_dask(self) -> Any:
        """With a chunk for each tile."""
        import dask.array

        sizes, meta = self.tiling.core, np.empty((0,) * self.ndim, self.dtype)
        name = f"{self._name}-{uuid.uuid4().hex}"
        return dask.array.from_array(self, sizes, name, fancy=False, meta=meta)

    def read(self, box: Box) -> np.ndarray:
        tiling = self.tiling
        fades = tiling.fades if self._name in FADED else (0,) * self.ndim
        values = np.zeros(shape_of(box), np.float64 if any(fades) else self.dtype)
        for number in tiling.owners(tiling.grown(box, fades)):
            part = overlap(box, tiling.grown(tiling.own(number), fades))
            own = self._of_tile(number, part)
            values[within(part, box)] += own * tiling.weights(number, part) if any(fades) else own
        return values.astype(self.dtype, copy=False)

    def _of_tile(self, number: int, box: Box) -> np.ndarray:
        name = self._name
        with safe_open(self._store.path(number), "np") as file:
            names = file.keys()
            if name == "naive" and name not in names:
                name = "observation"
            if name not in names:  # as a blank tile has no residual
                return np.full(1, np.nan)
            stored = file.get_slice(name)
            if stored.get_shape() == [1]:
                return np.asarray(file.get_tensor(name))
            return np.asarray(stored[within(box, stored_box(name, self.tiling, number))])
