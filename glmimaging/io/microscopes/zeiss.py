"""Zeiss's CZI, through its own pylibCZIrw, which lays the tiles of a mosaic side by side."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from glmimaging._base.optics import Optics, index_of, microscope_of, stated_number
from glmimaging.image import Image
from glmimaging.image.units import seconds
from glmimaging.io import extras
from glmimaging.io.containers import Container, Entry
from glmimaging.io.microscopes.scene import scene

_ABOUT = "Metadata/Information/Image/"
_PLANE_AXES = "BVIRHTZC"  # before time: blocks, views, illuminations, rotations and phases


class _Tile(NamedTuple):
    plane: dict[str, int]
    pixel_type: str
    top: int
    left: int
    bottom: int
    right: int


class _Mosaic:
    """The tiles of one scene at full resolution. Its planes need not be counted from 0."""

    def __init__(self, number: int | None, tiles: list[_Tile]) -> None:
        self.number, self.tiles = number, tiles
        seen = {axis: {tile.plane.get(axis, 0) for tile in tiles} for axis in _PLANE_AXES}
        self.indices = {axis: range(min(each), max(each) + 1) for axis, each in seen.items()}
        self.top, self.left = min(t.top for t in tiles), min(t.left for t in tiles)
        height = max(tile.bottom for tile in tiles) - self.top
        width = max(tile.right for tile in tiles) - self.left
        self.shape = (*map(len, self.indices.values()), height, width)

    def position(self, tile: _Tile) -> tuple[int, ...]:
        return tuple(tile.plane.get(axis, 0) - each.start for axis, each in self.indices.items())

    def read(self, file: Any) -> np.ndarray:
        """The planes, with a last axis of samples."""
        box = (self.left, self.top, self.shape[-1], self.shape[-2])
        planes = {
            at: file.read(box, tile.plane, self.number, pixel_type=tile.pixel_type)
            for at, tile in {self.position(tile): tile for tile in self.tiles}.items()
        }
        samples = max(plane.shape[-1] for plane in planes.values())
        values = np.zeros(
            (*self.shape, samples), np.result_type(*{p.dtype for p in planes.values()})
        )
        for at, plane in planes.items():
            values[at] = plane[..., ::-1]  # blue is stored first
        return values

    def gaps(self) -> np.ndarray:
        gaps = np.ones((*self.shape, 1), bool)
        for tile in self.tiles:
            rows = slice(tile.top - self.top, tile.bottom - self.top)
            gaps[self.position(tile)][rows, tile.left - self.left : tile.right - self.left] = False
        return gaps


@contextmanager
def open_czi(path: Path) -> Iterator[Container]:
    czi = extras.require("pylibCZIrw.czi", extra="czi")
    tiles = defaultdict(list)

    def note(_: int, block: Any) -> bool:
        plane, box = block.coordinate.to_dict(), block.logicalRect
        tile = _Tile(plane, block.pixelType.name, box.y, box.x, box.y + box.h, box.x + box.w)
        tiles[plane.get("S")].append(tile)
        return True

    with czi.open_czi(str(path)) as file:
        file.enumerate_subblocks_subset(note, only_layer0=True)
        metadata = ElementTree.fromstring(file.raw_metadata)
        listed = metadata.findall(_ABOUT + "Dimensions/S/Scenes/Scene")
        names, scenes = {each.get("Index"): each.get("Name") for each in listed}, []
        for number in sorted(tiles, key=lambda number: number or 0):
            mosaic = _Mosaic(number, tiles[number])
            shape = (*(size for size in mosaic.shape[:-2] if size > 1), *mosaic.shape[-2:])
            load, interpret = partial(mosaic.read, file), partial(_image, metadata, mosaic)
            scenes.append((names.get(str(number)), Entry(shape, True, load, {}, interpret)))
        yield Container.of_scenes(scenes)


def _image(metadata: ElementTree.Element, mosaic: _Mosaic, values: np.ndarray) -> Image:
    scales = metadata.findall("Metadata/Scaling/Items/Distance")
    step = metadata.findtext(_ABOUT + "Dimensions/T/Positions/Interval/Increment")
    bits = metadata.findtext(_ABOUT + "ComponentBitCount")
    channels = metadata.findall(_ABOUT + "Dimensions/Channels/Channel")
    channels = channels[mosaic.indices["C"].start : mosaic.indices["C"].stop]
    axes = "".join(letter if letter in "TZC" else "P" for letter in _PLANE_AXES) + "YXS"
    return scene(
        Image(values, axes).with_blanks(mosaic.gaps()),
        micrometres={s.get("Id", ""): float(s.findtext("Value") or 0) * 1e6 for s in scales},
        bits=int(bits) if bits else None,
        channel_names=[each.get("Name") for each in channels],
        optics=[_optics(metadata, each) for each in channels],
        frame_seconds=seconds(float(step or 0), "s"),
    )


def _optics(metadata: ElementTree.Element, channel: ElementTree.Element) -> Optics:
    used = metadata.find(_ABOUT + "ObjectiveSettings/ObjectiveRef")
    lenses = metadata.findall("Metadata/Information/Instrument/Objectives/Objective")
    lenses = [each for each in lenses if used is None or each.get("Id") == used.get("Id")]
    lens = lenses[0] if len(lenses) == 1 else ElementTree.Element("Objective")
    index = stated_number(metadata.findtext(_ABOUT + "ObjectiveSettings/RefractiveIndex"))
    index = index or stated_number(lens.findtext("ImmersionRefractiveIndex"))
    names = "EmissionWavelength", "ExcitationWavelength", "PinholeSizeAiry"
    return Optics(
        microscope_of(channel.findtext("AcquisitionMode"), channel.findtext("IlluminationType")),
        stated_number(lens.findtext("LensNA")),
        index or index_of(lens.findtext("Immersion")),
        *(stated_number(channel.findtext(name)) for name in names),
    )
