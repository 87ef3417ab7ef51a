"""An array in a file as a Dask array, of which only the parts that are asked for are read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmimaging.io import extras

Window = tuple[slice, ...]

_CHUNK = "16 MiB"


@dataclass(frozen=True)
class _Parts:
    read: Callable[[Window], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, index: tuple[slice | int, ...]) -> np.ndarray:
        """Dask may join a user's steps and single entries to the slices of a chunk."""
        spans = [range(size)[each] for each, size in zip(index, self.shape, strict=True)]
        ranges = [span if isinstance(span, range) else range(span, span + 1) for span in spans]
        if all(ranges):
            ends = (sorted((each[0], each[-1])) for each in ranges)
            box = self.read(tuple(slice(first, last + 1) for first, last in ends))
            part = box[tuple(slice(None, None, each.step) for each in ranges)]
        else:
            part = np.empty([len(each) for each in ranges])
        kept = [len(span) for span in spans if isinstance(span, range)]
        return np.array(part, self.dtype).reshape(kept)


def lazy_array(
    read: Callable[[Window], np.ndarray], shape: tuple[int, ...], chunks: tuple[int, ...] | None
) -> Any:
    """`read` gives a box, and must pickle. The file's own `chunks` are not split needlessly."""
    array = extras.require("dask.array", extra="lazy")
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
