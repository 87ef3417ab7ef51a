"""Writing the mean and the std map as image files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.image import Image
from glmimaging.io.writing import write_map, write_png
from glmimaging.results.result import Samples


def write_maps(folder: Path, posterior: Samples, layout: Image) -> None:
    maps = {"mean": to_numpy(posterior.mean), "std": to_numpy(posterior.std)}
    if np.iscomplexobj(maps["mean"]):
        maps |= {"mean": np.abs(maps["mean"]), "phase": np.angle(maps["mean"])}
    for name, values in maps.items():
        image = replace(layout.holding(values), unit="rad" if name == "phase" else layout.unit)
        write_map(folder / name, image)
        if image.is_colour and values.ndim == 3 and layout.folding is None and name != "phase":
            # Few viewers open colour in floating point.
            white = posterior.settings["data_range"] if name == "mean" else values.max()
            write_png(folder / f"{name}.png", values, float(white), profile=image.profile)
