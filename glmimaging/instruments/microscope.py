"""The point spread function of an ideal fluorescence microscope."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from glmimaging._base import limits, validation, voice
from glmimaging._base.optics import AIRY_UNIT, IMMERSIONS, MICROSCOPES
from glmimaging.instruments.kernels import disk_kernel
from glmimaging.instruments.psf import cropped, resampled

# Lengths across the axis are in wavelengths over the aperture, of which Nyquist's step is 0.25.
REACH_IN_FOCUS, REACH_IN_STACK, REACH_OF_SPOT = 8.0, 16.0, 4.0
RADIAL_STEP, FINEST_PIXEL = 0.2, 0.125
SPOTS_IN_DEPTH = 2.5  # of a scanned spot, in distances from its focus to its first dark plane
STOKES_SHIFT = 0.93  # a dye's usual excitation over its emission
WAVELENGTHS, WIDEST_PINHOLE = (200.0, 2000.0), 10.0


def microscope_psf(
    spacing: Sequence[float],
    aperture: float,
    wavelength: float,
    immersion: float | str,
    *,
    microscope: str = "widefield",
    pinhole: float = 1.0,
    excitation: float | None = None,
    shape: Sequence[int] | None = None,
) -> np.ndarray:
    """A kernel from the vectorial theory of Richards and Wolf. It needs ``glmimaging[optics]``.

    The objective has no aberration, and the sample has the index of the immersion. Each pixel gets
    the light that falls on it. A widefield kernel ends 16 wavelengths over the aperture from its
    axis (8 in a picture), and where its cone leaves that, so haze from further away is taken for
    the object's.

    Parameters
    ----------
    spacing : two or three floats
        Of the pixels, or of the voxels with the depth first, in micrometres. A picture gets the
        plane of focus.
    aperture : float
        The objective's numerical aperture.
    wavelength : float
        Of the emitted light, in nanometres.
    immersion : float or {"air", "water", "silicone", "glycerol", "oil"}
        The medium, or its refractive index.
    microscope : {"widefield", "confocal", "two-photon"}
    pinhole : float
        The diameter of a confocal microscope's, in Airy units of the emitted light. At most 10.
    excitation : float, optional
        In nanometres. Two photons need it, and a confocal's is 0.93 times `wavelength` by default.
    shape : tuple of int, optional
        The image's. The kernel is then no larger.
    """
    sizes = validation.positive_array(voice.option("spacing"), spacing)
    if sizes.shape not in ((2,), (3,)):
        raise ValueError(f"{voice.option('spacing')} must have two or three sizes, got {spacing}")
    validation.one_of("microscope", microscope, MICROSCOPES)
    lens = _lens(aperture, immersion)
    emitted = _micrometres("wavelength", wavelength)
    if excitation is None and microscope == "two-photon":
        raise ValueError(f"a two-photon microscope needs {voice.option('excitation')}")
    exciting = (
        STOKES_SHIFT * emitted if excitation is None else _micrometres("excitation", excitation)
    )
    pinhole = validation.positive_number(voice.option("pinhole"), pinhole)
    limits.at_most(voice.option("pinhole"), pinhole, WIDEST_PINHOLE)

    light = exciting if microscope == "two-photon" else emitted
    unit, cosine = light / lens[0], math.sqrt(1 - (lens[0] / lens[1]) ** 2)
    if microscope == "widefield":  # as deep as the cone of light stays within the kernel
        reach = unit * (REACH_IN_STACK if len(sizes) == 3 else REACH_IN_FOCUS)
        depth = reach * cosine * lens[1] / lens[0]
    else:
        opening = max(pinhole, 1.0) if microscope == "confocal" else 1.0
        reach = unit * (REACH_OF_SPOT + opening)
        depth = SPOTS_IN_DEPTH * opening * light / (lens[1] * (1 - cosine))
    halves = _halves(np.array([depth, reach, reach])[-len(sizes) :], sizes, shape, unit)

    parts = [2 * int(size / (FINEST_PIXEL * unit) / 2 + 0.5) + 1 for size in sizes[-2:]]
    hole = pinhole * AIRY_UNIT * unit / 2 if microscope == "confocal" else 0.0
    steps = sizes[-2:] / parts
    margins = np.ceil(hole / steps).astype(int) + 1
    counts = (2 * halves[-2:] + 1) * parts // 2 + margins
    radii = np.hypot(
        *np.ix_(*(s * np.arange(-n, n + 1) for s, n in zip(steps, counts, strict=True)))
    )
    planes = []
    for height in sizes[0] * np.arange(halves[0] + 1 if len(sizes) == 3 else 1):
        plane = _intensity(radii, height, light, lens, reach + hole)
        if microscope == "confocal":
            plane = _through(plane, hole / steps) * _intensity(radii, height, exciting, lens, reach)
        plane = (plane**2 if microscope == "two-photon" else plane)[
            *(slice(m, -m) for m in margins)
        ]
        planes.append(plane.reshape(-1, parts[0], 2 * halves[-1] + 1, parts[1]).sum(axis=(1, 3)))
    kernel = cropped(np.stack(planes[:0:-1] + planes) if len(sizes) == 3 else planes[0])
    return kernel / kernel.sum()


def _lens(aperture: float, immersion: float | str) -> tuple[float, float]:
    """The aperture and the refractive index."""
    if isinstance(immersion, str):
        immersion = IMMERSIONS[validation.one_of(voice.option("immersion"), immersion, IMMERSIONS)]
    index = validation.positive_number(voice.option("immersion"), immersion)
    if not 1 <= index <= 2:
        raise ValueError(f"{voice.option('immersion')} must be an index from 1 to 2, got {index:g}")
    if (aperture := validation.positive_number(voice.option("aperture"), aperture)) >= index:
        raise ValueError(
            f"{voice.option('aperture', aperture)} must be below the refractive index of "
            f"{voice.option('immersion')}, {index:g}"
        )
    return aperture, index


def _micrometres(name: str, nanometres: float) -> float:
    least, most = WAVELENGTHS
    if not least <= (given := validation.positive_number(voice.option(name), nanometres)) <= most:
        raise ValueError(
            f"{voice.option(name)} must be from {least:g} to {most:g} nm, got {given:g}"
        )
    return given / 1000


def _halves(
    reaches: np.ndarray, sizes: np.ndarray, shape: Sequence[int] | None, unit: float
) -> np.ndarray:
    """The kernel's entries on each side of its centre."""
    if not unit / 100 < sizes[-2:].min() <= sizes[-2:].max() < 20 * unit:
        raise ValueError(
            f"pixels of {sizes[-1]:.3g} µm do not suit optics whose spot is {unit:.3g} µm wide; "
            f"give their size in micrometres as {voice.option('spacing')}"
        )
    halves = np.ceil(reaches / sizes - 0.5)
    if shape is not None:
        halves = np.minimum(halves, (np.array(shape) - 1) // 2)
    limits.at_most(
        "the entries of a computed PSF", np.prod(2 * halves + 1), limits.COMPUTED_PSF_ENTRIES
    )
    return halves.astype(int)


def _through(plane: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The light of a point at each place that passes a pinhole with these half axes."""
    from scipy.signal import fftconvolve

    hole = resampled(disk_kernel(radii.max()), radii.max() / radii)
    return np.maximum(fftconvolve(plane, hole, "same"), 0)


def _intensity(
    radii: np.ndarray, height: float, wavelength: float, lens: tuple[float, float], reach: float
) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    known, values = _profile(height, wavelength, *lens, reach)
    # The profile is even, and so smoother in the square of the radius.
    within = CubicSpline(known**2, values)(np.minimum(radii, reach) ** 2)
    return np.where(radii <= reach, np.maximum(within, 0), 0)


@lru_cache(256)
def _profile(
    height: float, wavelength: float, aperture: float, index: float, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Radii out to `reach` and the intensity at each, `height` from the focus."""
    try:
        from psf_generator.propagators import VectorialSphericalPropagator
    except ImportError:
        remedy = 'pip install "glmimaging[optics]"'
        raise ValueError(f"computing a PSF needs psf-generator: {remedy}") from None

    # The library fills a square, whose corners have all the radii that are needed.
    step = RADIAL_STEP * wavelength / aperture
    side = 2 * math.ceil(reach / step / math.sqrt(2)) + 3
    cycles = (reach * aperture + height * (index - math.sqrt(index**2 - aperture**2))) / wavelength
    propagator = VectorialSphericalPropagator(
        n_pix_pupil=2 * math.ceil(4 * cycles) + 33,
        n_pix_psf=side,
        pix_size=1000 * step,
        # Of two planes, one lies this far before the focus and one as far behind it.
        defocus_step=round(1000 * height),
        n_defocus=2,
        wavelength=1000 * wavelength,
        na=aperture,
        n_i=index,
        n_i0=index,
        apod_factor=True,
        e0y=1j,  # circular polarisation has the intensity of unpolarised light
    )
    values = propagator.compute_focus_field()[-1].abs().square().sum(0).double().numpy()
    squares = np.sum((np.indices((side, side)) - side // 2) ** 2, axis=0)
    squares, first = np.unique(squares, return_index=True)
    return np.sqrt(squares) * float(propagator.xx.max()) / (side // 2) / 1000, values.ravel()[first]
