"""Which files are the inputs, and which file of a folder goes with each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from glmimaging.io import dicom_series, folders, sources
from glmimaging.workflow.options import Options


def stem(source: Path) -> str:
    """The file's name without an extension such as .png, .ome.tif or .nii.gz."""
    name = sources.file_of(source).name
    return re.sub(r"(?i)(\.ome|\.nii|\.fits?|\.fts|\.mrc|\.map)?\.[a-z]\w*$", "", name) or name


def is_batch(inputs: Sequence[Path], volume: bool) -> bool:
    first, *others = inputs
    return bool(others) or (folders.holds_many(first) and not volume)


def batch_sources(inputs: Sequence[Path], options: Options) -> list[Path]:
    """A mask, a kernel or the results that lie among the images are not images."""
    if options.volume:
        return list(dict.fromkeys(inputs))
    others = [path for path in (*options.files().values(), options.out, options.checkpoint) if path]
    # A file whose array is named may hold an image beside it, if the inputs name that too.
    picks_arrays = any(sources.split(source)[1] for source in inputs)
    leaving_out = {(path if picks_arrays else sources.file_of(path)).resolve() for path in others}
    return folders.find_images(inputs, leaving_out=leaving_out)


def matched_to(source: Path, options: Options) -> Options:
    """Where an option names a folder, it then names the file there with the stem of `source`."""
    matches = {}
    for option, given in options.files().items():
        if not (folders.holds_many(given) and hasattr(options, option)):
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
        matches[option] = folder / (f"{names[0]}:{array}" if array else names[0])
    if options.checkpoint and options.checkpoint.is_dir():
        matches["checkpoint"] = options.checkpoint / f"{stem(source)}.npz"
    return replace(options, **matches)  # type: ignore[arg-type]
