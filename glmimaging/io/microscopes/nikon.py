"""Nikon's ND2, through the nd2 package. Each position of the stage is a scene."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base.optics import AIRY_UNIT, Optics, stated_number
from glmimaging.image import Image
from glmimaging.image.units import seconds
from glmimaging.io import extras
from glmimaging.io.containers import Container, Entry
from glmimaging.io.microscopes.scene import scene

_MOST_TIMED = 64
# The first of these flags that a channel has decides its kind.
_KINDS = dict.fromkeys(
    ("brightfield", "phaseContrast", "diContrast", "transmitDetector"), "transmitted light"
)
_KINDS |= {
    flag: flag for flag in ("SIM", "iSIM", "sora", "liveSR", "RCM", "sweptFieldConfocalSlit")
}
_KINDS |= {"multiphoton": "two-photon"}
_KINDS |= dict.fromkeys(
    ("laserScanConfocal", "spinningDiskConfocal", "sweptFieldConfocalPinhole", "dsdConfocal"),
    "confocal",
)
_KINDS |= {"fluorescence": "widefield"}


@contextmanager
def open_nd2(path: Path) -> Iterator[Container]:
    nd2 = extras.require("nd2", extra="nd2")
    with path.open("rb") as handle, nd2.ND2File(handle) as file:
        sizes = {letter: size for letter, size in file.sizes.items() if letter != "P"}
        stages = (loop.parameters.points for loop in file.experiment if loop.type == "XYPosLoop")
        names = dict(enumerate(point.name for point in next(stages, ())))
        shape, axes = (*sizes.values(),), "".join(a if a in "TZCYXS" else "P" for a in sizes)
        scenes = [
            (
                names.get(n),
                Entry(shape, True, partial(file.asarray, n), {}, partial(_image, file, axes, n)),
            )
            for n in range(file.sizes.get("P", 1))
        ]
        yield Container.of_scenes(scenes)


def _image(file: Any, axes: str, position: int, values: np.ndarray) -> Image:
    # The library gives zeros for the frames that a run which was stopped did not reach.
    loops = [1 if letter in "CYXS" else size for letter, size in file.sizes.items()]
    untaken = np.arange(np.prod(loops)).reshape(loops) >= file.attributes.sequenceCount
    if "P" in file.sizes:
        stage = list(file.sizes).index("P")
        values, untaken = values.squeeze(stage), untaken.take(position, stage)
    if "S" in axes and not file.is_legacy:  # the file has blue first, and the library leaves it so
        values = values[..., ::-1]
    channels = getattr(file.metadata, "channels", None) or []
    volume = channels[0].volume if channels else None
    sizes = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True) if volume else ()
    return scene(
        Image(values, axes).with_blanks(untaken),
        micrometres={letter: size for letter, size, is_known in sizes if is_known},
        bits=file.attributes.bitsPerComponentSignificant,
        channel_names=[each.channel.name for each in channels],
        frame_seconds=_frame_seconds(file),
        optics=[_optics(each.microscope, each.channel) for each in channels],
    )


def _optics(microscope: Any, channel: Any) -> Optics:
    kinds = (kind for flag, kind in _KINDS.items() if flag in microscope.modalityFlags)
    aperture = stated_number(microscope.objectiveNumericalAperture)
    wavelength, pinhole = stated_number(channel.emissionLambdaNm), None
    hole, enlargement = map(
        stated_number, (microscope.pinholeDiameterUm, microscope.objectiveMagnification)
    )
    if aperture and wavelength and hole and enlargement:
        pinhole = hole / enlargement / (AIRY_UNIT * wavelength / 1000 / aperture)
    index, excitation = map(
        stated_number, (microscope.immersionRefractiveIndex, channel.excitationLambdaNm)
    )
    return Optics(next(kinds, None), aperture, index, wavelength, excitation, pinhole)


def _frame_seconds(file: Any) -> float | None:
    """From the times of the frames: the period that was asked for is 0 for "as fast as can be"."""
    if "T" not in file.sizes or file.is_legacy:
        return None
    starts = [next(n for n, at in enumerate(file.loop_indices) if at["T"] == t) for t in (0, 1)]
    numbers = range(0, file.attributes.sequenceCount, starts[1] - starts[0])[:_MOST_TIMED]
    times = [file.frame_metadata(n).channels[0].time.relativeTimeMs for n in numbers]
    return seconds(np.median(np.diff(times)), "ms") if len(times) > 1 else None
