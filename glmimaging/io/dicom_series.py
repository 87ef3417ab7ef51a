"""A folder of DICOM slices, as one volume for each series in it."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging.image import Image
from glmimaging.io import dicom
from glmimaging.io.containers import Container, Entry
from glmimaging.io.refusal import Refusal

SUFFIXES = ".dcm .dicom .ima"


def slices_in(folder: Path) -> list[Path]:
    return [path for path in sorted(folder.iterdir()) if is_slice(path)]


def is_slice(path: Path) -> bool:
    """Scanners name their files freely, so the content is asked too."""
    if path.name.startswith(".") or path.name == "DICOMDIR" or not path.is_file():
        return False
    if path.suffix.lower() in SUFFIXES.split():
        return True
    try:
        with path.open("rb") as file:
            return file.read(132)[128:] == b"DICM"
    except OSError:
        return False


@contextmanager
def open_series(folder: Path) -> Iterator[Container]:
    """A series is named by its number, or by its identifier where numbers do not tell."""
    series = defaultdict(list)
    for path in slices_in(folder):
        try:
            with _blaming(path):
                header = dicom.read_header(path)
        except Refusal:
            if dicom.is_other_object(path):
                continue
            raise
        series[str(header.get("SeriesInstanceUID"))].append(header)
    numbers = [headers[0].get("SeriesNumber") for headers in series.values()]
    entries = {}
    for number, (identifier, headers) in zip(numbers, series.items(), strict=True):
        name = identifier if number is None or numbers.count(number) > 1 else str(number)
        shape = (len(headers), headers[0].Rows, headers[0].Columns)
        entries[name] = Entry(shape, True, partial(list, headers), interpret=_volume)
    yield Container(entries)


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except Refusal as refusal:
        raise Refusal(f"{path.name}: {refusal}") from None
    except Exception as error:
        raise ValueError(f"{path.name}: {error}") from error


def _volume(headers: list[Any]) -> Image:
    if any(dicom.frame_count(header) > 1 for header in headers):
        raise Refusal("its files have many frames each, so give them one by one")
    if len({(header.Rows, header.Columns, dicom.plane(header, 0)) for header in headers}) > 1:
        raise Refusal("the slices of the series differ in size or in orientation")
    headers.sort(key=lambda header: int(header.get("InstanceNumber") or 0))
    if any(dicom.depth(header, 0) is None for header in headers):
        if len({header.get("InstanceNumber") for header in headers}) < len(headers):
            raise Refusal("the slices state neither their positions nor their numbers")
        return _stacked(headers)
    depths = np.array([dicom.depth(header, 0) for header in headers])
    return dicom.in_time_and_depth(_stacked(headers), depths)


def _stacked(headers: list[Any]) -> Image:
    slices = []
    for header in headers:
        with _blaming(Path(header.filename)):
            slices.append(dicom.decoded(header))
    span = max(image.data_range or 0 for image in slices) or None
    data = np.concatenate([image.data for image in slices])
    dtype = np.result_type(*(image.stored_dtype or image.dtype for image in slices))
    is_magnitude = all(image.is_magnitude for image in slices)
    return replace(
        slices[0], values=data, data_range=span, stored_dtype=dtype, is_magnitude=is_magnitude
    )
