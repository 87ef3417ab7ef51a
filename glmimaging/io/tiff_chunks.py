"""Reading a part of a TIFF whose tiles or strips lie apart or are compressed."""

from typing import Any

import numpy as np
import tifffile
import zarr
from zarr.storage import WrapperStore


class _WholeChunks(WrapperStore[Any]):
    """Zarr may ask for a range of a chunk's bytes, which tifffile's store refuses."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        whole = await super().get(key, prototype)
        if whole is None or byte_range is None:
            return whole
        return whole[byte_range.start : byte_range.end]


def box_in_chunks(series: tifffile.TiffPageSeries, box: tuple[slice, ...]) -> np.ndarray:
    with series.aszarr(level=0) as store:
        return np.asarray(zarr.open_array(_WholeChunks(store), mode="r")[box])
