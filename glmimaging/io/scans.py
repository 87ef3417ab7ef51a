"""Tomography files that hold their own geometry: Data Exchange, NXtomo, and Helsinki's."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glmimaging.io import sources
from glmimaging.io.containers import Container, plain
from glmimaging.io.formats import open_container
from glmimaging.io.images import left_in_file
from glmimaging.io.refusal import Refusal

Stored = Callable[[str], Any]

_EXCHANGE_AXES = {"theta": "angles", "y": "slices", "x": "detectors"}


class Scan(NamedTuple):
    """Whatever the file does not say is None."""

    values: np.ndarray  # counts if there are flats, and otherwise line integrals
    layout: str | None = None
    angles: np.ndarray | None = None  # in degrees
    flats: np.ndarray | None = None  # frames along the first axis, like `darks`
    darks: np.ndarray | None = None
    source_distance: float | None = None  # to the detector, in its pixels
    pixel_size: float | None = None  # of a detector as it appears at the axis
    unit: str | None = None


def read_scan(source: Path, most_loaded: float = math.inf) -> Scan | None:
    """None for any other file, and for ``FILE:NAME`` where that is not the scan's own data.

    Frames with more values than `most_loaded` are left in the file.
    """
    file, name = sources.split(source)
    if file.is_dir():
        return None
    with open_container(source) as container:
        if container is None:
            return None

        def stored(name: str) -> Any:
            entry = container.chosen(name)
            is_left = math.prod(entry.shape) > most_loaded and entry.part is not None
            return left_in_file(file, name, entry) if is_left else container.array(name)

        if "exchange/data" in container and (name or "data").strip("/") in (
            "data",
            "exchange/data",
        ):
            return _data_exchange(container, stored)
        if group := _nxtomo_group(container, name):
            return _nxtomo(container, group, stored)
        structs = [
            full.removesuffix("sinogram")
            for full in container
            if full.endswith("sinogram") and f"{full[:-8]}parameters/angles" in container
        ]
        if name is not None:
            wanted = name.replace(".", "/").removesuffix("sinogram").strip("/")
            structs = [each for each in structs if wanted in ("", each.strip("/"))]
        return _helsinki(container, structs[0]) if len(structs) == 1 else None


def _data_exchange(container: Container, stored: Stored) -> Scan:
    values = stored("exchange/data")
    names = _axis_names(container, "data")
    if values.ndim == 2:
        names = [name for name in names if name != "y"]
    if len(names) != values.ndim or not {"theta", "x"} <= set(names) <= set(_EXCHANGE_AXES):
        raise Refusal(f"exchange/data has shape {values.shape} and axes {':'.join(names)}")
    flats, darks = (_frames(container, name, stored) for name in ("data_white", "data_dark"))
    layout = ",".join(_EXCHANGE_AXES[name] for name in names)
    return Scan(values, layout, _degrees(container, "exchange/theta"), flats, darks)


def _axis_names(container: Container, name: str) -> list[str]:
    stated = plain(container[f"exchange/{name}"].attributes.get("axes", "theta:y:x"))
    return [each.strip().partition("_")[0] for each in str(stated).split(":")]


def _frames(container: Container, name: str, stored: Stored) -> np.ndarray | None:
    if f"exchange/{name}" not in container:
        return None
    frames, names = stored(f"exchange/{name}"), _axis_names(container, name)
    if frames.ndim == 3 and sorted(names) == sorted(_EXCHANGE_AXES):
        return frames.transpose([names.index(axis) for axis in _EXCHANGE_AXES])
    return frames


def _degrees(container: Container, name: str) -> np.ndarray | None:
    if name not in container:
        return None
    theta = container.array(name).astype(np.float64).ravel()
    unit = str(plain(container[name].attributes.get("units", ""))).lower()
    is_radians = unit.startswith("rad") if unit else np.ptp(theta) <= 2 * math.pi + 1e-3
    return np.rad2deg(theta) if is_radians else theta


def _nxtomo_group(container: Container, name: str | None) -> str | None:
    """The detector whose frames are meant. An entry's NXdata group has links to the same."""
    frames = [full for full in container if f"/{full}".endswith("/data")]
    keyed = {
        full.partition("/")[0]: full.removesuffix("data")
        for full in sorted(frames, key=lambda full: "detector" in full)
        if f"{full.removesuffix('data')}image_key" in list(container)
    }
    meant = frames if name is None else container.matches(name)
    groups = {keyed.get(full.partition("/")[0]) for full in meant if full in frames} - {None}
    if len(groups) > 1:
        listed = ", ".join(sorted(f"{group}data" for group in groups))
        raise Refusal(f"it holds {len(groups)} scans; choose one as FILE:NAME from {listed}")
    return groups.pop() if groups else None


def _nxtomo(container: Container, group: str, stored: Stored) -> Scan:
    """One stack holds projections, flats, darks and invalid frames, under the keys 0 to 3."""
    frames, keys = stored(f"{group}data"), container.array(f"{group}image_key").ravel()
    if f"{group}image_key_control" in container:  # which marks views for alignment with -1
        keys = container.array(f"{group}image_key_control").ravel()
    entry = group.partition("/")[0]
    angles = _degrees(container, f"{entry}/sample/rotation_angle")
    angles = _degrees(container, f"{entry}/data/rotation_angle") if angles is None else angles
    if frames.ndim not in (2, 3) or len(keys) != len(frames) or not (keys == 0).any():
        raise Refusal(
            f"{group}image_key must have a key for each frame of the shape {frames.shape}, and 0 "
            f"for the projections; it has {len(keys)}, of which {np.sum(keys == 0)} are 0"
        )
    if angles is not None and len(angles) == len(keys):
        angles = angles[keys == 0]
    flats, darks = (frames[keys == key] if key in keys else None for key in (1, 2))
    layout = "angles,slices,detectors" if frames.ndim == 3 else "angles,detectors"
    size, unit = container.scalar(pitch := f"{group}x_pixel_size"), None
    if size is not None:
        unit = container[pitch].attributes.get("units")
    return Scan(frames[keys == 0], layout, angles, flats, darks, None, size, unit)


def _helsinki(container: Container, struct: str) -> Scan:
    def stated(*names: str) -> float | None:
        values = (container.scalar(f"{struct}parameters/{name}") for name in names)
        return next((float(value) for value in values if isinstance(value, int | float)), None)

    values = container.array(f"{struct}sinogram")
    angles = container.array(f"{struct}parameters/angles").astype(np.float64).ravel()
    pitch, distance = stated("pixelSizePost", "pixelSize"), stated("distanceSourceDetector")
    if values.ndim != 2 or not pitch or not distance:
        raise Refusal(
            f"{struct}sinogram must have two axes, and its parameters must give the pixel size and "
            "distanceSourceDetector"
        )
    to_axis = stated("distanceSourceOrigin")
    return Scan(
        values,
        "angles,detectors",
        angles,
        source_distance=distance / pitch,
        pixel_size=to_axis and pitch * to_axis / distance,
        unit=container.scalar(f"{struct}parameters/distanceUnit"),
    )
