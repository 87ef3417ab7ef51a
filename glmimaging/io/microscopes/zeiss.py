"""Zeiss's CZI, through its own pylibCZIrw, which lays the tiles of a mosaic side by side."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from glmimaging.image import Image
from glmimaging.image.units import seconds
from glmimaging.io import extras
from glmimaging.io.containers import Container, Entry
from glmimaging.io.microscopes.scene import scene

_PLANE_AXES = "BVIRHTZC"  # before time: blocks, views, illuminations, rotations and phases


@contextmanager
def open_czi(path: Path) -> Iterator[Container]:
    czi = extras.require("pylibCZIrw.czi", extra="czi")
    with czi.open_czi(str(path)) as file:
        metadata, bounds = ElementTree.fromstring(file.raw_metadata), file.total_bounding_box
        sizes = {a: bounds[a][1] for a in _PLANE_AXES if a in bounds and bounds[a][1] > 1}
        places = file.scenes_bounding_rectangle_no_pyramid
        places = places or {None: file.total_bounding_rectangle_no_pyramid}
        listed = metadata.findall("Metadata/Information/Image/Dimensions/S/Scenes/Scene")
        names = {each.get("Index"): each.get("Name") for each in listed}
        scenes = []
        for number, place in sorted(places.items()):
            load = partial(_load, file, sizes, number, place)
            interpret = partial(_image, file, metadata, sizes, number, place)
            entry = Entry((*sizes.values(), place.h, place.w), True, load, {}, interpret)
            scenes.append((names.get(str(number)), entry))
        yield Container.of_scenes(scenes)


def _load(
    file: Any, sizes: dict[str, int], number: int | None, place: Any, ground: float = 0.0
) -> np.ndarray:
    """The planes, with a last axis of samples. `ground` fills what no tile covers."""
    planes = [
        file.read(place, dict(zip(sizes, at, strict=True)), number, background_pixel=(ground,) * 3)
        for at in np.ndindex(*sizes.values())
    ]
    stack = np.stack(np.broadcast_arrays(*planes))[..., ::-1]  # blue is stored first
    return stack.reshape(*sizes.values(), *stack.shape[1:])


def _image(
    file: Any,
    metadata: ElementTree.Element,
    sizes: dict[str, int],
    number: int | None,
    place: Any,
    values: np.ndarray,
) -> Image:
    scales = metadata.findall("Metadata/Scaling/Items/Distance")
    about = "Metadata/Information/Image/"
    step = metadata.findtext(about + "Dimensions/T/Positions/Interval/Increment")
    bits = metadata.findtext(about + "ComponentBitCount")
    channels = metadata.findall(about + "Dimensions/Channels/Channel")
    image = Image(values, "".join(letter if letter in "TZC" else "P" for letter in sizes) + "YXS")
    if not values.all():
        # What changes with the ground was not imaged: gaps in a mosaic, and planes left out.
        image = image.with_blanks(values != _load(file, sizes, number, place, ground=1.0))
    return scene(
        image,
        micrometres={s.get("Id", ""): float(s.findtext("Value") or 0) * 1e6 for s in scales},
        bits=int(bits) if bits else None,
        channel_names=[channel.get("Name") for channel in channels],
        frame_seconds=seconds(float(step or 0), "s"),
    )
