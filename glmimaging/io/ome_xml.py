"""What OME's XML says about one of the images in a TIFF."""

from xml.etree import ElementTree

from glmimaging._base.optics import Optics, for_channels, index_of, microscope_of, stated_number
from glmimaging.image.units import MILLIMETRES, in_one_unit, seconds, standard_unit


def of_image(xml: str, number: int) -> str:
    """The document without the other images."""
    root = ElementTree.fromstring(xml)
    images = [
        each for each in root.findall("{*}Image") if each.find("{*}Pixels/{*}TiffData") is not None
    ]
    if len(root.findall("{*}Image")) < 2 or number >= len(images):
        return xml
    for other in root.findall("{*}Image"):
        if other is not images[number]:
            root.remove(other)
    return ElementTree.tostring(root, encoding="unicode")


def pixels(xml: str | None) -> ElementTree.Element:
    """The element that describes the pixels, which is empty if there is none."""
    found = ElementTree.fromstring(xml).find(".//{*}Pixels") if xml else None
    return ElementTree.Element("Pixels") if found is None else found


def sizes(element: ElementTree.Element) -> tuple[dict[str, float], str | None]:
    """The size of a voxel along the axes for which it is stated, and the unit of all."""
    stated = [axis for axis in "ZYX" if element.get(f"PhysicalSize{axis}")]
    lengths, unit = in_one_unit(
        [float(element.attrib[f"PhysicalSize{axis}"]) for axis in stated],
        [element.get(f"PhysicalSize{axis}Unit", "um") for axis in stated],
    )
    return dict(zip(stated, lengths, strict=True)), unit


def frame_seconds(element: ElementTree.Element) -> float | None:
    return seconds(float(element.get("TimeIncrement") or 0), element.get("TimeIncrementUnit", "s"))


def channel_names(element: ElementTree.Element) -> tuple[str, ...] | None:
    names = tuple(channel.get("Name", "") for channel in element.findall("{*}Channel"))
    return names if names and all(names) else None


def optics(xml: str | None) -> tuple[Optics, ...] | None:
    """The pinhole is left out: its size in the sample depends on lenses that are not stated."""
    if not xml:
        return None
    root = ElementTree.fromstring(xml)
    settings = root.find("{*}Image/{*}ObjectiveSettings")
    used = {} if settings is None else settings.attrib
    lenses = [each.attrib for each in root.findall("{*}Instrument/{*}Objective")]
    lenses = [each for each in lenses if each.get("ID") == used.get("ID", each.get("ID"))]
    lens = lenses[0] if len(lenses) == 1 else {}
    index = index_of(lens.get("Immersion")) or stated_number(used.get("RefractiveIndex"))

    def nanometres(channel: ElementTree.Element, name: str) -> float | None:
        unit = standard_unit(channel.get(f"{name}WavelengthUnit", "nm")) or ""
        length = stated_number(channel.get(f"{name}Wavelength"))
        return length and stated_number(round(length * MILLIMETRES.get(unit, 0) * 1e6, 3))

    found = [
        Optics(
            microscope_of(channel.get("AcquisitionMode"), channel.get("IlluminationType")),
            stated_number(lens.get("LensNA")),
            index or index_of(used.get("Medium")),
            nanometres(channel, "Emission"),
            nanometres(channel, "Excitation"),
        )
        for channel in pixels(xml).findall("{*}Channel")
    ]
    return for_channels(found, len(found))
