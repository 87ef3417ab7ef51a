"""The files that go with an input, such as its mask or its ground truth."""

import argparse
import re
from pathlib import Path

from glmimaging.io import sources

_FLAGS = (
    "ground_truth",
    "sigma",
    "background",
    "exposure",
    "mask",
    "holes",
    "kernel",
    "angles",
    "coil_maps",
    "flats",
    "darks",
)


def companions(options: argparse.Namespace) -> dict[str, Path]:
    """The files and folders that the flags name, by flag."""
    values = {flag: getattr(options, flag, None) for flag in _FLAGS}
    return {flag: value for flag, value in values.items() if isinstance(value, Path)}


def stem(source: Path) -> str:
    """The file's name without an extension such as .png, .ome.tif or .nii.gz."""
    name = sources.file_of(source).name
    return re.sub(r"(?i)(\.ome|\.nii|\.fits?|\.fts|\.mrc|\.map)?\.[a-z]\w*$", "", name) or name


def choose_companions(source: Path, options: argparse.Namespace) -> None:
    """Where a flag names a folder, make it name the file there that has the stem of ``source``."""
    from glmimaging.io import dicom_series, folders

    for flag, given in companions(options).items():
        if not folders.holds_many(given):
            continue
        folder, array = sources.split(given)
        names = [path.name for path in folders.visible_in(folder) if stem(path) == stem(source)]
        if sources.file_of(source).name in names:
            names = [sources.file_of(source).name]
        if not names and options.volume and dicom_series.slices_in(folder):
            continue
        if len(names) != 1:
            raise ValueError(
                f"{folder} must hold one file named {stem(source)}.*; it has {len(names)}"
            )
        setattr(options, flag, folder / (f"{names[0]}:{array}" if array else names[0]))
