"""Point spread functions from a microscope's optics, as the options or else its file state them."""

from typing import Any

import numpy as np

from glmimaging._base import voice
from glmimaging._base.optics import MICROSCOPES, Optics
from glmimaging.image import MILLIMETRES, SPACE, Image
from glmimaging.instruments.microscope import microscope_psf
from glmimaging.workflow.inputs import space_of
from glmimaging.workflow.options import OPTICS_OPTIONS, Options

# The greatest apertures of objectives in air and in water. A picture hardly shows the medium.
_USUAL_IMMERSIONS = ((0.96, "air"), (1.3, "water"), (np.inf, "oil"))
_ONLY_OIL = 1.41


def computed_kernels(image: Image, count: int, options: Options) -> tuple[list[np.ndarray], str]:
    """One for each of `count` channels, and what they were computed from."""
    letters = "".join(letter for letter in image.axes if letter in SPACE)
    if len(letters) not in (2, 3):
        raise ValueError(f"optics need two or three axes of space, but the axes are {image.axes}")
    # A scan along the depth and one side is a section through the spot.
    letters = letters if letters in ("ZX", "ZY") else "ZYX"[-len(letters) :]
    factor = options.factor or 1
    sizes = np.divide(_micrometres(image, options), 1 if options.simulate else factor).tolist()
    shape = [side * (1 if options.simulate else factor) for side in space_of(image)]
    is_section = len(letters) == 2 and "Z" in letters
    if is_section:
        sizes, shape = [*sizes, sizes[-1]], [*shape, 1]
    channels = [
        _of_channel(image, number, count, len(sizes) == 3, options) for number in range(count)
    ]
    kernels = []
    for optics in channels:
        stated: dict[str, Any] = {k: v for k, v in optics._asdict().items() if v is not None}
        kernel = microscope_psf(sizes, shape=shape, **stated)
        kernels.append(kernel[..., 0] if is_section else kernel)
    return kernels, "computed for " + "; ".join(dict.fromkeys(map(_in_words, channels)))


def _micrometres(image: Image, options: Options) -> tuple[float, ...]:
    named = voice.option("spacing")
    if options.spacing and len(options.spacing) == len(space_of(image)):
        return options.spacing
    if options.spacing or image.spacing_unit not in MILLIMETRES.keys() - {"inch"}:
        raise ValueError(f"optics need a size in micrometres for each axis of space; pass {named}")
    return tuple(1000 * MILLIMETRES[str(image.spacing_unit)] * s for s in image.spacing or ())


def _of_channel(image: Image, number: int, count: int, has_depth: bool, options: Options) -> Optics:
    optics = image.optics[number] if image.optics and len(image.optics) == count else Optics()
    for name in options.stated().keys() & set(OPTICS_OPTIONS):
        value = getattr(options, name)
        if isinstance(value, tuple) and len(value) not in (1, count):
            raise ValueError(f"{voice.option(name)} has {len(value)} values for {count} channels")
        optics = optics._replace(
            **{name: value[number % len(value)] if isinstance(value, tuple) else value}
        )
    if options.kernel in MICROSCOPES:
        optics = optics._replace(microscope=options.kernel)
    where = f" of channel {number}" * (count > 1)
    if optics.microscope not in MICROSCOPES:
        found = f"is {optics.microscope}" if optics.microscope else "is not stated"
        raise ValueError(
            f"the kind of microscope{where} {found}; a PSF is computed only for fluorescence, as "
            f"with {voice.option('kernel', 'widefield')}, or confocal or two-photon"
        )
    if (
        optics.immersion is None
        and optics.aperture
        and (not has_depth or optics.aperture > _ONLY_OIL)
    ):
        medium: Any = next(name for most, name in _USUAL_IMMERSIONS if optics.aperture < most)
        optics = optics._replace(immersion=medium)
    if optics.microscope == "two-photon":  # whose emission makes no difference
        optics = optics._replace(wavelength=optics.wavelength or optics.excitation)
    if missing := [
        n for n in ("aperture", "wavelength", "immersion") if getattr(optics, n) is None
    ]:
        raise ValueError(
            f"the input does not state the {' or '.join(missing)}{where}; pass "
            + " and ".join(map(voice.option, missing))
        )
    if optics.microscope != "confocal":
        if options.pinhole:
            raise ValueError(f"{voice.option('pinhole')} is for a confocal microscope")
        return optics._replace(pinhole=None)
    return optics._replace(pinhole=optics.pinhole or 1.0)


def _in_words(optics: Optics) -> str:
    microscope, *numbers = optics._asdict().items()
    words = (f"{k} {v if isinstance(v, str) else format(v, '.4g')}" for k, v in numbers if v)
    return f"a {microscope[1]} microscope with {', '.join(words)}"
