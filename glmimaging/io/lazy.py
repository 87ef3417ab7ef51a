"""An array in a file as a Dask array, of which only the parts that are asked for are read."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from glmimaging._base.boxes import Box, read_strided

_CHUNK = "16 MiB"


@dataclass(frozen=True)
class _Parts:
    read: Callable[[Box], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple[slice | int, ...]) -> np.ndarray:
        return read_strided(self.read, index, self.shape, self.dtype)


def lazy_array(
    read: Callable[[Box], np.ndarray], shape: tuple[int, ...], chunks: tuple[int, ...] | None
) -> Any:
    """`read` gives a box, and must pickle. The file's own `chunks` are not split needlessly."""
    from dask import array

    dtype = read((slice(0, 1),) * len(shape)).dtype.newbyteorder("=")
    sizes = array.core.normalize_chunks(_CHUNK, shape, dtype=dtype, previous_chunks=chunks)
    # The libraries' filters for warnings are not safe in threads, hence the lock.
    options = {
        "lock": True,
        "fancy": False,
        "name": False,
        "meta": np.empty((0,) * len(shape), dtype),
    }
    return array.from_array(_Parts(read, shape, dtype), sizes, **options)


def lies_elsewhere(values: Any) -> bool:
    """Whether it is an array of Dask, Zarr, h5py or xarray, which may be larger than memory."""
    return hasattr(values, "chunks")


def in_chunks(values: Any) -> Any:
    """Any array as Dask's, so that arithmetic on it takes no memory until a part is asked for."""
    if hasattr(values, "dask"):
        return values
    return lazy_array(partial(_box_of, values), tuple(values.shape), None)


def _box_of(values: Any, box: Box) -> np.ndarray:
    return np.asarray(values[box])


def loaded(values: Any) -> np.ndarray:
    """Files are read here, even if a cluster is Dask's default. Its workers may not see them."""
    if not hasattr(values, "dask"):
        return np.asarray(values)
    distributed = sys.modules.get("distributed")
    is_on_a_cluster = distributed is not None and distributed.futures_of(values)
    return np.asarray(values.compute(scheduler=None if is_on_a_cluster else "synchronous"))
