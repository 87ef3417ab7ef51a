"""Leica's LIF, through liffile. Each image of the project is a scene."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging.image import MILLIMETRES, Image
from glmimaging.image.units import seconds, standard_unit
from glmimaging.io import extras
from glmimaging.io.containers import Container, Entry
from glmimaging.io.microscopes.scene import scene
from glmimaging.io.refusal import Refusal

_LETTERS = {letter: letter for letter in "TZCYXS"} | dict.fromkeys("λΛ", "E")
_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_DESCRIPTION = "Data/Image/ImageDescription/"


@contextmanager
def open_lif(path: Path) -> Iterator[Container]:
    liffile = extras.require("liffile", extra="lif")
    with extras.unlogged("liffile"), liffile.LifFile(path) as file:
        # Lifetime data is a stream of photons in a closed format, and no image.
        images = [image for image in file.images if isinstance(image, liffile.LifImage)]
        ends = [block.offset + block.size for block in file.memory_blocks.values()]
        if max(ends, default=0) > path.stat().st_size:
            raise Refusal("the LIF file is truncated: pixels are missing")
        yield Container.of_scenes(
            [(i.path, Entry(i.shape, True, i.asarray, {}, partial(_image, i))) for i in images]
        )


def _image(image: Any, values: np.ndarray) -> Image:
    micrometres, step = {}, None
    for axis in image.xml_element.findall(_DESCRIPTION + "Dimensions/DimensionDescription"):
        # The length runs from the first centre to the last.
        size = abs(float(axis.get("Length"))) / (int(axis.get("NumberOfElements")) - 1 or np.inf)
        letter, unit = _DIMENSIONS.get(axis.get("DimID"), ""), standard_unit(axis.get("Unit")) or ""
        if letter == "T":
            step = seconds(size, unit)
        else:
            micrometres[letter] = size * MILLIMETRES.get(unit, 0) * 1e3
    channels = image.xml_element.findall(_DESCRIPTION + "Channels/ChannelDescription")
    channels.sort(key=lambda channel: int(channel.get("BytesInc")))
    return scene(
        Image(values, "".join(_LETTERS.get(name, "P") for name in image.dims)),
        micrometres=micrometres,
        bits=max(int(channel.get("Resolution")) for channel in channels),
        channel_names=[each.get("ChannelName") or each.get("LUTName") for each in channels],
        frame_seconds=step,
    )
