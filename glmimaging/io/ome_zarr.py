"""Zarr folders, with the axes and the pixel sizes of OME-Zarr where they have them."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging.image import MILLIMETRES, SPACE, Geometry, Image, Native, letters_for
from glmimaging.image.geometry import standard_unit
from glmimaging.io import extras
from glmimaging.io.containers import Container, Entry, named_axes

_SECONDS = {"millisecond": 1e-3, "second": 1.0, "minute": 60.0, "hour": 3600.0}
_TRANSFORMS = "coordinateTransformations"


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


@contextmanager
def open_zarr(path: Path) -> Iterator[Container]:
    """With no name, the finest level of the image is read, and not its labels."""
    zarr = extras.require("zarr", extra="zarr")
    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    if isinstance(root, zarr.Array):
        yield Container({"array": _entry(root)})
        return
    nodes = {"": root} | dict(sorted(root.members(max_depth=None), key=lambda pair: pair[0]))
    entries = {name: _entry(node) for name, node in nodes.items() if isinstance(node, zarr.Array)}
    finest = []
    for prefix, node in nodes.items():
        attributes = node.attrs.asdict()
        ome = attributes.get("ome", attributes)
        for pyramid in ome.get("multiscales", []):
            names = [f"{prefix}/{level['path']}".strip("/") for level in pyramid["datasets"]]
            for name, level in zip(names, pyramid["datasets"], strict=True):
                header = {key: ome[key] for key in ("version", "omero") if key in ome}
                header["multiscales"] = [pyramid | {"datasets": [level]}]
                entries[name] = _entry(nodes[name], header)
            if "labels" not in prefix.split("/"):
                finest.append(names[0])
    yield Container(entries, images=finest)


def _entry(array: Any, ome: dict[str, Any] | None = None) -> Entry:
    attributes = array.attrs.asdict()
    names = attributes.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    interpret = partial(named_axes, names) if ome is None else partial(_image, ome)
    return Entry(
        array.shape, array.dtype.kind in "biufc", lambda: array[...], attributes, interpret
    )


def _axes(pyramid: dict[str, Any]) -> list[dict[str, str]]:
    """Before version 0.4 an axis was only a name, and before 0.3 there were always five."""
    return [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx")]


def _letter(axis: dict[str, str]) -> str:
    kind, by_name = axis.get("type"), letters_for([axis["name"]])
    if kind == "space":
        return by_name if by_name in SPACE else "Q"
    return {"time": "T", "channel": "C"}.get(kind or "", by_name.replace("Q", "P"))


def _image(ome: dict[str, Any], stored: np.ndarray) -> Image:
    (pyramid,) = ome["multiscales"]
    axes, scale = _axes(pyramid), np.ones(stored.ndim)
    for transform in pyramid["datasets"][0].get(_TRANSFORMS, []) + pyramid.get(_TRANSFORMS, []):
        scale *= transform.get("scale", 1)
    letters = "".join(map(_letter, axes))
    space = [index for index, letter in enumerate(letters) if letter in SPACE]
    spacing, units = scale[space], [standard_unit(axes[i].get("unit")) or "" for i in space]
    if set(units) <= MILLIMETRES.keys():
        spacing *= [MILLIMETRES[unit] / MILLIMETRES[units[-1]] for unit in units]
    native = Native.of("OME-Zarr", ome, stored.ndim)
    geometry = Geometry.stated(spacing.tolist(), units[-1] or None, native=native)
    time = letters.find("T")
    seconds = float(scale[time]) * _SECONDS.get(axes[time].get("unit", ""), 0) if time >= 0 else 0
    image = Image(stored, letters, geometry=geometry, frame_seconds=seconds or None)
    return image.squeezed().with_channels_last()


def write_zarr(path: Path, image: Image, native: Native) -> None:
    """Write one level of float32 values, in the input's version and with its axes."""
    import zarr

    ome = copy.deepcopy(native.header)
    (pyramid,) = ome["multiscales"]
    (level,) = pyramid["datasets"]
    level["path"] = "0"
    data = native.as_stored(np.asarray(image.data, np.float32))
    if "C" not in image.axes:  # which leaves no channels for these settings to describe
        ome.pop("omero", None)
    if native.factor != 1 and _TRANSFORMS in level:
        pairs = zip(native.stored_axes, image.axes, strict=True)
        space = [axis for axis, letter in pairs if letter in SPACE]
        level[_TRANSFORMS] = _refined(level[_TRANSFORMS], space, native)
    options: dict[str, Any] = {}
    if is_nested := "version" in ome:  # from 0.5, which is built on version 3 of Zarr
        options["dimension_names"] = [axis["name"] for axis in _axes(pyramid)]
    else:
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    group = zarr.create_group(
        zarr.storage.LocalStore(path),
        zarr_format=3 if is_nested else 2,
        attributes={"ome": ome} if is_nested else ome,
    )
    group.create_array("0", shape=data.shape, dtype=data.dtype, **options)[...] = data


def _refined(transforms: list[Any], space: list[int], native: Native) -> list[Any]:
    given = {step["type"]: np.array(step[step["type"]], float) for step in transforms}
    scale = given["scale"]
    shift = given.get("translation", np.zeros_like(scale))
    scale[space] /= native.factor
    shift[space] -= scale[space] * native.centres
    return [
        {"type": "scale", "scale": scale.tolist()},
        {"type": "translation", "translation": shift.tolist()},
    ]
