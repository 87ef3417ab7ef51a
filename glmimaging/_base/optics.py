"""What a microscope's file says of the light path of one channel."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

MICROSCOPES = ("widefield", "confocal", "two-photon")
# Refractive indices for green light.
IMMERSIONS = {"air": 1.0, "water": 1.333, "silicone": 1.406, "glycerol": 1.46, "oil": 1.518}
AIRY_UNIT = 1.22  # the diameter of the Airy disk, in wavelengths over the aperture

# OME and Zeiss name the ways of imaging alike.
_MODES = {
    "widefield": "widefield",
    "totalinternalreflection": "widefield",
    "laserscanningconfocalmicroscopy": "confocal",
    "spinningdiskconfocal": "confocal",
    "multiphotonmicroscopy": "two-photon",
}


class Optics(NamedTuple):
    """Whatever the file does not say is None."""

    microscope: str | None = None  # one of MICROSCOPES, or the file's own word for another kind
    aperture: float | None = None
    immersion: float | None = None  # its refractive index
    wavelength: float | None = None  # of the emitted light, in nanometres
    excitation: float | None = None
    pinhole: float | None = None  # its diameter, in Airy units of the emitted light


def stated_number(value: Any) -> float | None:
    """Files hold zero, -1 or any text for what was not set."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def microscope_of(mode: str | None, illumination: str | None) -> str | None:
    if illumination == "Transmitted":
        return "transmitted light"
    return _MODES.get(mode.lower(), mode) if mode else None


def index_of(medium: str | None) -> float | None:
    return IMMERSIONS.get((medium or "").lower().removesuffix("dipping"))


def for_channels(optics: Sequence[Optics], count: int) -> tuple[Optics, ...] | None:
    """None unless something is known, and it is plain which channel each belongs to."""
    return tuple(optics) if len(optics) == count and any(map(any, optics)) else None
