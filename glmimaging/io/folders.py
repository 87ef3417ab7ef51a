"""Finding the images among the files and folders that a user names."""

import os
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from glmimaging.io import dicom, dicom_series, ome_zarr, sources
from glmimaging.io.formats import FORMATS, format_of, open_container

_MOST_NAMED = 10
_OF_THE_SYSTEM = ("thumbs.db", "desktop.ini", "dicomdir")


def holds_many(source: Path) -> bool:
    """Whether `source` is a folder of files, and not itself an image as a Zarr folder is."""
    path = sources.file_of(source)
    return path.is_dir() and not ome_zarr.is_zarr(path)


def find_images(
    paths: Iterable[str | os.PathLike[str]], *, leaving_out: Collection[Path] = ()
) -> list[Path]:
    """The named files, and the images directly inside the named folders in order of name.

    ``FOLDER:NAME`` stands for that array of each file. Otherwise each scene of a file in a folder
    is an image. A warning names what else a folder holds, unless it is among the resolved paths
    ``leaving_out``.
    """
    found: list[Path] = []
    for source in map(Path, paths):
        if not holds_many(source):
            found.append(source)
            continue
        folder, name = sources.split(source)
        inside = [path for path in visible_in(folder) if path.resolve() not in leaving_out]
        images = [path for path in inside if _looks_like_image(path)]
        if not images:
            raise ValueError(f"{folder}: the folder holds no image in a supported format")
        _warn_of_skipped(folder, sorted(set(inside) - set(images)))
        for path in images:
            found += [Path(f"{path}:{name}")] if name else _scenes(path)
    return list(dict.fromkeys(found))


def visible_in(folder: Path) -> list[Path]:
    """Without hidden files, and without the header that is the other half of a .cfl."""
    return [
        path
        for path in sorted(folder.iterdir())
        if not (path.name.startswith(".") or path.name.lower() in _OF_THE_SYSTEM)
        and not (path.suffix.lower() == ".hdr" and sources.bart_pair(path)[0].exists())
    ]


def _scenes(path: Path) -> list[Path]:
    """The file, or each of its scenes if it has several."""
    with suppress(ValueError):  # reading it will say what is wrong
        kind = format_of(path)
        if kind is not None and kind.has_scenes:
            with open_container(path) as container:
                names = container.images if container else []
            if len(names) > 1:
                return [Path(f"{path}:{name}") for name in names]
    return [path]


def _looks_like_image(path: Path) -> bool:
    if path.is_dir():
        return ome_zarr.is_zarr(path)
    if dicom_series.is_slice(path):
        return not dicom.is_other_object(path)
    return path.is_file() and any(kind.names(path) for kind in FORMATS)


def _warn_of_skipped(folder: Path, skipped: list[Path]) -> None:
    if not skipped:
        return
    names = ", ".join(path.name + "/" * path.is_dir() for path in skipped[:_MOST_NAMED])
    more = f" and {len(skipped) - _MOST_NAMED} more" * (len(skipped) > _MOST_NAMED)
    warnings.warn(
        f"{folder}: skipped {len(skipped)} of its entries, which are folders or not named as "
        f"images of a supported format: {names}{more}",
        stacklevel=3,
    )
