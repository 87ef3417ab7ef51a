"""Leica's LIF, through liffile. Each image of the project is a scene."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base.optics import Optics, stated_number
from glmimaging.image import MILLIMETRES, Image
from glmimaging.image.units import seconds, standard_unit
from glmimaging.io import extras
from glmimaging.io.containers import Container, Entry
from glmimaging.io.microscopes.scene import scene
from glmimaging.io.refusal import Refusal

_LETTERS = {letter: letter for letter in "TZCYXS"} | dict.fromkeys("λΛ", "E")
_DIMENSIONS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_HARDWARE = "Data/Image/Attachment[@Name='HardwareSetting']/"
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
        optics=_optics(image.xml_element, len(channels)),
    )


def _optics(image: Any, count: int) -> list[Optics]:
    """Where the channels cannot be told apart, each still has the objective."""
    confocal = image.find(_HARDWARE + "ATLConfocalSettingDefinition")
    setting = image.find(_HARDWARE + "ATLCameraSettingDefinition") if confocal is None else confocal
    if setting is None:
        return []
    aperture, index = (
        stated_number(setting.get(n)) for n in ("NumericalAperture", "RefractionIndex")
    )
    lens = Optics("widefield" if confocal is None else "confocal", aperture, index)
    if confocal is None:
        found = [_of_camera(lens, each) for each in setting.findall(".//WideFieldChannelInfo")]
    else:
        scans = image.findall(_HARDWARE + "LDM_Block_Sequential/LDM_Block_Sequential_List/*")
        found = [optics for scan in scans or [setting] for optics in _of_scan(lens, scan, setting)]
    return found if len(found) == count else [lens] * count


def _of_camera(lens: Optics, channel: Any) -> Optics:
    if channel.get("ContrastingMethodName", "").startswith("TL"):
        return lens._replace(microscope="transmitted light")
    return lens._replace(wavelength=stated_number(channel.get("EmissionWavelength")))


def _of_scan(lens: Optics, scan: Any, main: Any) -> Iterator[Optics]:
    """A detector takes the middle of its band, and the nearest laser line below that."""
    bands = {
        band.get("Channel"): band
        for each in (main, scan)
        for band in each.findall("Spectro/MultiBand")
    }
    lines = scan.findall(".//LaserLineSetting")
    lit = [
        stated_number(e.get("LaserLine")) or 0
        for e in lines
        if stated_number(e.get("IntensityDev"))
    ]
    airy = stated_number(scan.get("PinholeAiry", main.get("PinholeAiry")))
    of_airy = stated_number(main.get("EmissionWavelengthForPinholeAiryCalculation"))
    for detector in scan.findall("DetectorList/Detector[@IsActive='1']"):
        if (band := bands.get(detector.get("Channel"))) is None:
            yield lens._replace(
                microscope="transmitted light" if detector.get("Channel") == "100" else None
            )
            continue
        low, high = (stated_number(band.get(name)) for name in ("LeftWorld", "RightWorld"))
        middle = (low + high) / 2 if low and high else None
        excitation = max((line for line in lit if middle and line < middle), default=None)
        pinhole = airy * (of_airy or middle) / middle if airy and middle else airy
        yield lens._replace(wavelength=middle, excitation=excitation or None, pinhole=pinhole)
