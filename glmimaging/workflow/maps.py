"""The mean and the std map as image files, with the axes and the geometry of the input."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base.arrays import Shape, to_numpy
from glmimaging.image import SPACE, Image
from glmimaging.io.writing import write_map, write_png
from glmimaging.results.result import Samples, data_range_of

MOST_ROUNDING = 0.05  # of a pixel's std
CLIPPED = 0.001  # of the values, at each end of a preview's scale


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
    maps = {"mean": to_numpy(result.mean), "std": to_numpy(result.std)}
    if np.iscomplexobj(maps["mean"]):
        maps |= {"mean": np.abs(maps["mean"]), "phase": np.angle(maps["mean"])}
    floats = dtype if dtype in ("float32", "float64") else _precision(maps["mean"], maps["std"])
    for name, values in maps.items():
        image = layout.holding(values).with_channels_last()
        image = replace(image, unit="rad") if name == "phase" else image
        write_map(folder / name, image, "input" if (name, dtype) == ("mean", "input") else floats)
        if (
            image.is_colour
            and image.ndim == 3
            and set(image.axes[:2]) <= set(SPACE)
            and name != "phase"
        ):
            # Few viewers open colour in floating point.
            black, white = (0.0, float(values.max()))
            if name == "mean":
                black, white = _black_and_white(values, data_range_of(result))
            profile = image.profile if name == "mean" else None
            write_png(folder / f"{name}.png", image.data, white, black, profile)


def _precision(mean: np.ndarray, std: np.ndarray) -> str:
    """Single, unless its rounding would matter beside the error bars."""
    with np.errstate(over="ignore", under="ignore"):
        rounding = np.maximum(*(np.abs(each.astype(np.float32) - each) for each in (mean, std)))
    return "float64" if np.any((rounding > MOST_ROUNDING * std) & (std > 0)) else "float32"


def _black_and_white(mean: np.ndarray, data_range: float) -> tuple[float, float]:
    """A range is a span, which starts at zero only if the image lies there."""
    low, high = np.quantile(mean, [CLIPPED, 1 - CLIPPED])
    if low > -0.1 * data_range and high < 1.1 * data_range:
        return 0.0, data_range
    return float(low), float(high)
