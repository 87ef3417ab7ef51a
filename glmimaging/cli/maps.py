"""Writing the mean and the std map as image files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.io.record import ImageFile
from glmimaging.io.writing import write_nifti, write_tiff
from glmimaging.results.result import Samples


def write_maps(folder: Path, posterior: Samples, layout: ImageFile) -> None:
    maps = {"mean": to_numpy(posterior.mean), "std": to_numpy(posterior.std)}
    if np.iscomplexobj(maps["mean"]):
        maps |= {"mean": np.abs(maps["mean"]), "phase": np.angle(maps["mean"])}
    for name, values in maps.items():
        write_tiff(folder / f"{name}.tif", replace(layout, data=values))
        if layout.geometry is not None and layout.geometry.affine is not None:
            write_nifti(folder / f"{name}.nii.gz", values, layout.geometry)
