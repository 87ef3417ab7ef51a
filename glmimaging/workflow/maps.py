"""The mean and the std map as image files, with the axes and the geometry of the input."""

import math
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base import errors
from glmimaging._base.arrays import Shape, to_numpy
from glmimaging._base.boxes import Box
from glmimaging.image import SPACE, Image
from glmimaging.image.image import channels_last
from glmimaging.io.growing import Put
from glmimaging.io.lazy import loaded
from glmimaging.io.writing import begin_map, end_map, write_map, write_png
from glmimaging.results.figures import needs_double
from glmimaging.results.result import Samples, data_range_of
from glmimaging.tiles.layers import Layer
from glmimaging.tiles.record import FADED
from glmimaging.tiles.result import TiledSamples
from glmimaging.tiles.store import TileStore

CLIPPED = 0.001  # of the values, at each end of a preview's scale
LARGEST_PREVIEW, MOST_FOR_QUANTILES = 2**28, 2**23  # values
_FLOATS = ("float32", "float64")


def layout_of_result(data: Image, shape: Shape, arguments: Mapping[str, Any]) -> Image:
    """For a result of `shape` from `data` that has its axes, by a problem with `arguments`."""
    values, geometry = np.broadcast_to(np.zeros((), data.dtype), shape), data.geometry
    if len(shape) != data.ndim:  # its first axis counts coils
        return Image(values, data.axes[1:])
    if geometry is not None and (factor := arguments.get("factor")):
        centres = [(factor - 1) / 2] * len(geometry.spacing)
        if (kernel := arguments.get("kernel")) is not None:
            # SciPy centres an even kernel half a pixel further on.
            centres = [(1 - side % 2) / 2 for side in kernel.shape]
        geometry = geometry.refined(factor, centres)
    return replace(data, values=values, geometry=geometry)


def write_maps(folder: Path, result: Samples, layout: Image, dtype: str | None) -> None:
    if isinstance(result, TiledSamples):
        growing = GrowingMaps(folder, result.store, layout, dtype, result.needs_double)
        for number in range(len(result.tiles)):
            growing.add(number)
        growing.finish(result)
        return
    maps = {"mean": to_numpy(result.mean), "std": to_numpy(result.std)}
    if np.iscomplexobj(maps["mean"]):
        maps |= {"mean": np.abs(maps["mean"]), "phase": np.angle(maps["mean"])}
    is_fine = dtype not in _FLOATS and needs_double(maps["mean"], maps["std"])
    for name, values in maps.items():
        image = layout.holding(values).with_channels_last()
        image = replace(image, unit="rad") if name == "phase" else image
        write_map(folder / name, image, _type_of(name, dtype, is_fine))
        _write_preview(folder / f"{name}.png", image, data_range_of(result))


class GrowingMaps:
    """A tile's box is written as soon as the tiles that fade into it are finished too."""

    def __init__(
        self,
        folder: Path,
        store: TileStore,
        layout: Image,
        dtype: str | None,
        is_fine: bool = False,
    ) -> None:
        self._folder, self._store, self._layout, self._dtype = folder, store, layout, dtype
        self._is_fine, self._order = is_fine, channels_last(layout.axes)
        self._finished: set[int] = set()
        self._puts: dict[str, Put] = {}
        self._clipped: list[Warning] = []

    def add(self, number: int) -> None:
        tiling = self._store.tiling
        self._finished.add(number)
        for each in tiling.neighbourhood(number):
            if self._finished.issuperset(tiling.neighbourhood(each)):
                with errors.unspoken(), errors.recorded_warnings() as given:
                    self._write(tiling.own(each))
                self._clipped += given

    def finish(self, result: TiledSamples) -> None:
        if result.needs_double and not (self._is_fine or self._dtype in _FLOATS):
            shutil.rmtree(self._folder)  # only now is single precision known to be too coarse
            write_maps(self._folder, result, self._layout, self._dtype)
            return
        for name, values in {"mean": result.mean, "std": result.std}.items():
            image = self._layout.holding(values).with_channels_last()
            end_map(self._folder / name, image, _type_of(name, self._dtype, self._is_fine))
            _write_preview(self._folder / f"{name}.png", image, data_range_of(result))
        if self._clipped:
            errors.warn(
                f"In {len(self._clipped)} tiles, such as one where {self._clipped[0]}", UserWarning
            )

    def _write(self, box: Box) -> None:
        for name in FADED:
            values = Layer(self._store, name, np.float64).read(box)
            if name not in self._puts:
                self._folder.mkdir(exist_ok=True)
                image = self._layout.holding(self._layout.values).with_channels_last()
                step = tuple(self._store.tiling.core[axis] for axis in self._order)
                dtype = _type_of(name, self._dtype, self._is_fine)
                self._puts[name] = begin_map(self._folder / name, image, dtype, step)
            self._puts[name](tuple(box[at] for at in self._order), values.transpose(self._order))


def _type_of(name: str, dtype: str | None, is_fine: bool) -> str:
    """Single, unless another is stated or its rounding would matter beside the error bars."""
    if dtype in _FLOATS or (name, dtype) == ("mean", "input"):
        return str(dtype)
    return "float64" if is_fine else "float32"


def _write_preview(path: Path, image: Image, data_range: float) -> None:
    """Few viewers open colour in floating point."""
    size = math.prod(image.shape)
    is_picture = image.is_colour and image.ndim == 3 and set(image.axes[:2]) <= set(SPACE)
    if is_picture and path.stem == "mean" and size <= LARGEST_PREVIEW:
        step = math.ceil(math.sqrt(size / MOST_FOR_QUANTILES))
        black, white = _black_and_white(loaded(image.values[::step, ::step]), data_range)
        write_png(path, image.values, white, black, image.profile)
    elif is_picture and path.stem == "std" and size <= LARGEST_PREVIEW:
        write_png(path, image.values, float(loaded(image.values.max())))


def _black_and_white(mean: np.ndarray, data_range: float) -> tuple[float, float]:
    """A range is a span, which starts at zero only if the image lies there."""
    low, high = np.quantile(mean, [CLIPPED, 1 - CLIPPED])
    if low > -0.1 * data_range and high < 1.1 * data_range:
        return 0.0, data_range
    return float(low), float(high)
