"""Zarr folders, with the axes and the pixel sizes of OME-Zarr where they have them."""

import copy
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging._base.boxes import Box, shape_of, whole_box
from glmimaging.image import SPACE, Geometry, Image, Native, letters_for
from glmimaging.image.named import Axis, with_named_axes
from glmimaging.image.units import in_one_unit, seconds
from glmimaging.io.containers import Container, Entry
from glmimaging.io.growing import Put
from glmimaging.io.refusal import Refusal

_NEWEST = (0, 6)
_TRANSFORMS = "coordinateTransformations"


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


@contextmanager
def open_zarr(path: Path) -> Iterator[Container]:
    """With no name, the finest level of the image is read, and not its labels."""
    import zarr

    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    if isinstance(root, zarr.Array):
        yield Container({"array": _entry(root)})
        return
    nodes = {"": root} | dict(sorted(root.members(max_depth=None), key=lambda pair: pair[0]))
    entries = {name: _entry(node) for name, node in nodes.items() if isinstance(node, zarr.Array)}
    finest = []
    for prefix, node in nodes.items():
        attributes: Any = node.attrs.asdict()
        ome = attributes.get("ome", attributes)
        for pyramid in ome.get("multiscales", []):
            _check_version(str(ome.get("version", "")))
            names = [f"{prefix}/{level['path']}".strip("/") for level in pyramid["datasets"]]
            for name, level in zip(names, pyramid["datasets"], strict=True):
                header = {key: ome[key] for key in ("version", "omero") if key in ome}
                header["multiscales"] = [pyramid | {"datasets": [level]}]
                entries[name] = _entry(nodes[name], header)
            if "labels" not in prefix.split("/"):
                finest.append(names[0])
    yield Container(entries, images=finest)


def _check_version(version: str) -> None:
    if tuple(map(int, re.findall(r"\d+", version)[:2])) > _NEWEST:
        newest = ".".join(map(str, _NEWEST))
        raise Refusal(
            f"it is of version {version:.20} of OME-Zarr, and the newest known is {newest}"
        )


def _entry(array: Any, ome: dict[str, Any] | None = None) -> Entry:
    attributes = array.attrs.asdict()
    names = attributes.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    axes = [Axis(str(name)) for name in names or ()]
    interpret = partial(with_named_axes, axes=axes) if ome is None else partial(_image, ome)
    is_numeric, load = array.dtype.kind in "biufc", lambda: array[...]
    return Entry(
        array.shape, is_numeric, load, attributes, interpret, array.__getitem__, array.chunks
    )


def _axes(pyramid: dict[str, Any]) -> list[dict[str, str]]:
    """From version 0.6 they belong to the system of coordinates that the levels map to.

    Before 0.4 an axis was only a name, and before 0.3 there were always five.
    """
    if systems := pyramid.get("coordinateSystems"):
        output = pyramid["datasets"][0][_TRANSFORMS][0].get("output")
        name = output.get("name") if isinstance(output, dict) else output
        return next((system for system in systems if system["name"] == name), systems[0])["axes"]
    return [a if isinstance(a, dict) else {"name": a} for a in pyramid.get("axes", "tczyx")]


def _scale_and_shift(steps: list[Any], ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """What a list of transformations comes to."""
    scale, shift = np.ones(ndim), np.zeros(ndim)
    for step in steps:
        factor, offset = step.get("scale", 1), step.get("translation", 0)
        if step["type"] == "sequence":
            factor, offset = _scale_and_shift(step["transformations"], ndim)
        scale, shift = scale * factor, shift * factor + offset
    return scale, shift


def _letter(axis: dict[str, str]) -> str:
    kind, by_name = axis.get("type"), letters_for([axis["name"]])
    if kind == "space":
        return by_name if by_name in SPACE else "Q"
    return {"time": "T", "channel": "C"}.get(kind or "", by_name.replace("Q", "P"))


def _image(ome: dict[str, Any], stored: np.ndarray) -> Image:
    (pyramid,) = ome["multiscales"]
    axes, steps = _axes(pyramid), pyramid["datasets"][0].get(_TRANSFORMS, [])
    if "coordinateSystems" not in pyramid:  # where these lead on to other systems
        steps = steps + pyramid.get(_TRANSFORMS, [])
    scale = np.abs(_scale_and_shift(steps, stored.ndim)[0]).tolist()
    letters, units = "".join(map(_letter, axes)), [axis.get("unit") for axis in axes]
    space = [index for index, letter in enumerate(letters) if letter in SPACE]
    spacing, unit = in_one_unit([scale[i] for i in space], [units[i] for i in space])
    time = letters.find("T")
    names = tuple(each.get("label") for each in ome.get("omero", {}).get("channels", []))
    image = Image(
        stored,
        letters,
        frame_seconds=seconds(scale[time], units[time]) if time >= 0 else None,
        channel_names=names if names and all(names) else None,
        geometry=Geometry.stated(spacing, unit, native=Native.of("OME-Zarr", ome, stored.ndim)),
    )
    return image.squeezed().with_channels_last()


def write_zarr(path: Path, image: Image, native: Native) -> None:
    """Write one level, in the input's version and with its axes and coordinates."""
    begin_zarr(path, image, native)(whole_box(image.shape), image.data)


def begin_zarr(path: Path, image: Image, native: Native, step: Shape | None = None) -> Put:
    """With a `step`, a chunk is one plane of a box of that size."""
    import zarr

    ome, data = _metadata(image, native), native.as_stored(image.data)
    options: dict[str, Any] = {}
    if step is not None:
        sizes = shape_of(native.box_as_stored(whole_box(step)))
        options["chunks"] = (1,) * (len(sizes) - 2) + sizes[-2:]
    if is_nested := "version" in ome:  # from 0.5, which is built on version 3 of Zarr
        options["dimension_names"] = [axis["name"] for axis in _axes(ome["multiscales"][0])]
    else:
        options["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    group = zarr.create_group(
        zarr.storage.LocalStore(path),
        zarr_format=3 if is_nested else 2,
        attributes={"ome": ome} if is_nested else ome,
    )
    array = group.create_array("0", shape=data.shape, dtype=data.dtype, **options)

    def put(box: Box, values: np.ndarray) -> None:
        array[native.box_as_stored(box)] = native.as_stored(values)

    return put


def _metadata(image: Image, native: Native) -> dict[str, Any]:
    """That of the input, without its names and its notes."""
    old = copy.deepcopy(native.header)
    (pyramid,) = old["multiscales"]
    level: dict[str, Any] = {"path": "0", **_only(pyramid["datasets"][0], _TRANSFORMS)}
    pyramid = _only(pyramid, "version", "axes", "coordinateSystems", _TRANSFORMS)
    if _TRANSFORMS in level:
        level[_TRANSFORMS] = _of_the_result(level[_TRANSFORMS], image, native)
    if _TRANSFORMS in pyramid:  # but not those that other arrays of the input hold
        pyramid[_TRANSFORMS] = [s for s in pyramid[_TRANSFORMS] if '"path"' not in json.dumps(s)]
    pyramid = {key: value for key, value in pyramid.items() if value} | {"datasets": [level]}
    ome = _only(old, "version") | {"multiscales": [pyramid]}
    channels = old.get("omero", {}).get("channels", [])
    letters = "".join(map(_letter, _axes(ome["multiscales"][0])))
    first = native.starts[letters.index("C")] if "C" in letters else 0
    count = image.shape[image.axes.index("C")] if "C" in image.axes else 1
    is_mixed = "C" in letters and "C" not in image.axes and not image.channel_names
    if (channels := channels[first : first + count]) and not is_mixed:
        ome["omero"] = {
            "channels": [_only(c, "label", "color", "window", "active") for c in channels]
        }
    return ome


def _only(record: dict[str, Any], *keys: str) -> dict[str, Any]:
    return {key: record[key] for key in keys if key in record}


def _of_the_result(steps: list[Any], image: Image, native: Native) -> list[Any]:
    scale, shift = _scale_and_shift(steps, len(native.starts))
    factors, shifts = np.transpose(native.moves(image.axes))
    scale /= factors
    shift -= scale * shifts
    new = [{"type": "scale", "scale": scale.tolist()}]
    new += [{"type": "translation", "translation": shift.tolist()}] * bool(shift.any())
    if "output" not in steps[0]:
        return new
    start = {"path": "0"} if isinstance(steps[0]["output"], dict) else "0"
    whole = new[0] if len(new) == 1 else {"type": "sequence", "transformations": new}
    return [whole | {"input": start, "output": steps[0]["output"]}]
