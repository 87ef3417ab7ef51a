"""From a scanner's sinogram to the arguments of `TomographyProblem`."""

import math
from typing import Any

import numpy as np

from glmimaging._base import errors, limits, validation, voice
from glmimaging.instruments import sinograms
from glmimaging.instruments.back_projection import filtered_back_projection
from glmimaging.instruments.field_of_view import reach_of_overhang, reach_of_shadow
from glmimaging.instruments.layouts import as_slices, find_layout
from glmimaging.instruments.ray_noise import ray_noise
from glmimaging.instruments.rotation_axis import find_rotation_axis
from glmimaging.instruments.summaries import robust_span
from glmimaging.operators import FanBeam, Operator, Radon
from glmimaging.operators.radon import checked_angles, checked_rotation_axis

LEAST_VIEW = 0.9  # the share of the detector's width that an image of a given size must span
NARROWEST_WEDGE = 45.0  # degrees with no view, from which whole edges go unseen
MOST_WITH_AIR = 256  # pixels along the side of an image that shows the whole field of view
OVERHANG_MARGIN = 1.08  # on the radius of an object that is wider than the detector


def prepare_tomography(
    sinogram: Any,
    angles: Any = None,
    *,
    sigma: Any = None,
    layout: str | None = None,
    rotation_axis: float | None = None,
    source_distance: float | None = None,
    binning: int | None = None,
    size: int | None = None,
) -> tuple[np.ndarray, dict[str, Any]]:
    """Find the layout, the axis of rotation, the scale and the noise of a sinogram.

    The image is centred on the axis. Its pixels are as wide as a binned detector appears there, and
    its values are the attenuation across one pixel. If the views leave a wedge of over 45 degrees
    unseen, the image is kept positive, with a warning.

    Parameters
    ----------
    sinogram : array
        Line integrals, as from `line_integrals`. It may have a third axis, of slices. NaN is
        unobserved.
    angles : array, optional
        In degrees. By default they are spread evenly over half a turn, or over a whole one if the
        data says so or the beam is a fan.
    sigma : float or array, optional
        The noise of the measurement, if it is known. What the data shows beyond it is added.
    layout : str, optional
        What the axes count, such as "detectors,angles" or "angles,slices,detectors".
    rotation_axis, source_distance : float, optional
        As in `TomographyProblem`, in detector pixels before binning.
    binning : int, optional
        So many neighbouring detectors are averaged. By default 1, or what suits `size`.
    size : int, optional
        The image's side. By default it is the number of binned detectors. If they are over 256, the
        air around the object is left out, since the time grows faster than the number of pixels.
        For an object that is wider than the detector, it is up to twice as large.

    Returns
    -------
    y : array
        Of shape ``(detectors, angles)``, after any axis of slices.
    arguments : dict
        For ``TomographyProblem(**arguments).posterior_samples(y)``.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.pad(np.full((12, 12), 0.8), 10)
    >>> scanner = gi.TomographyProblem(np.arange(0, 180, 9), rotation_axis=13.5, sigma=0.05)
    >>> y, arguments = gi.instruments.prepare_tomography(scanner.simulate(x, seed=0).T)
    >>> y.shape, round(arguments["rotation_axis"], 1)
    ((32, 20), 13.5)
    """
    values = _checked_sinogram(sinogram)
    angles = None if angles is None else checked_angles(angles)
    if sigma is not None:
        sigma = validation.positive_array("sigma", sigma)
        validation.require_broadcastable("sigma", sigma, values.shape)
    layout = layout or find_layout(values, angles)
    y = as_slices(values, layout)
    if source_distance is not None:
        source_distance = validation.positive_number("source_distance", source_distance)
    mean_slice = sinograms.without_gaps(y).mean(axis=0)
    if angles is None:
        angles = _even_angles(mean_slice, is_fan=source_distance is not None)
    if y.shape[2] != len(angles):
        raise ValueError(
            f"sinogram has shape {values.shape}, which in the layout {layout} has {y.shape[2]} "
            f"angles, but {len(angles)} are given"
        )
    if rotation_axis is None:
        rotation_axis = _found_axis(mean_slice, angles, source_distance)
    rotation_axis = checked_rotation_axis(rotation_axis, y.shape[1])

    is_sized = size is not None
    binning, size = binning_and_size(y.shape[1], binning, size)
    if sigma is not None:
        variances = as_slices(np.broadcast_to(sigma, values.shape), layout) ** 2
        sigma = np.sqrt(_binned(variances, binning) / binning)
    y = _binned(y, binning)
    axis = (rotation_axis - (binning - 1) / 2) / binning
    size = size if is_sized else _side_around_object(y, axis)
    detector: dict[str, Any] = {"detectors": y.shape[1], "rotation_axis": axis}
    distance = None if source_distance is None else source_distance / binning
    operator: Operator = (
        Radon(angles, (size, size), **detector)
        if distance is None
        else FanBeam(angles, (size, size), distance, **detector)
    )
    sigma = ray_noise(y, sigma, operator)
    arguments = {
        "angles": angles,
        "shape": (size, size),
        **detector,
        "source_distance": distance,
        "pixel_means": True,
        "data_range": _span(y, size, angles, axis, distance),
    }
    if (gap := sinograms.largest_gap(angles, 180)) > NARROWEST_WEDGE:
        arguments |= _for_missing_wedge(y, sigma, gap)
    if values.ndim == 2:
        return y[0], arguments | {"sigma": sigma[0]}
    return y, arguments | {"sigma": sigma, "slice_axis": 0}


def binning_and_size(detectors: int, binning: int | None, size: int | None) -> tuple[int, int]:
    if size is not None:
        limits.at_most("size", validation.integer("size", size), limits.DETECTORS)
    if binning is None and size is not None:
        binning = max(1, detectors // size)
        binning += binning * size < LEAST_VIEW * detectors
    binning = validation.integer("binning", 1 if binning is None else binning)
    limits.at_most(f"the binning of {detectors} detectors", binning, max(1, detectors // 4))
    if size is not None:  # finer pixels need finer detectors, and more of them only add air
        limits.at_most(
            f"size, for {detectors // binning} detectors,", size, 2 * detectors // binning
        )
    return binning, size or detectors // binning


def _checked_sinogram(sinogram: Any) -> np.ndarray:
    if np.ma.isMaskedArray(sinogram):
        sinogram = np.ma.filled(sinogram.astype(np.float64), np.nan)
    values = validation.numeric_array("sinogram", sinogram).astype(np.float64)
    values[np.isinf(values)] = np.nan  # the logarithm of no counts
    if not np.nan_to_num(values).any():
        raise ValueError("sinogram is zero or NaN everywhere")
    return values


def _even_angles(sinogram: np.ndarray, *, is_fan: bool) -> np.ndarray:
    half_turn = np.linspace(0, 180, sinogram.shape[1], endpoint=False)
    is_whole = is_fan or sinograms.better_angle_factor(sinogram, half_turn) == 2
    return 2 * half_turn if is_whole else half_turn


def _found_axis(sinogram: np.ndarray, angles: np.ndarray, source_distance: float | None) -> float:
    found = find_rotation_axis(sinogram, angles, source_distance=source_distance)
    if found is not None:
        return found
    middle = (len(sinogram) - 1) / 2
    errors.warn(
        "These views cannot tell where the axis of rotation is, so it is taken to be at the middle "
        f"of the detector, {middle:g}. If it is not, pass {voice.option('rotation_axis')}.",
        UserWarning,
    )
    return middle


def _binned(y: np.ndarray, binning: int) -> np.ndarray:
    """Any detectors that are left over at the far end are dropped."""
    count = y.shape[1] // binning
    return y[:, : count * binning].reshape(len(y), count, binning, -1).mean(axis=2)


def _for_missing_wedge(y: np.ndarray, sigma: np.ndarray, gap: float) -> dict[str, Any]:
    """Only positivity then keeps the object out of the air, which is worth its cost."""
    errors.warn(
        f"The views leave a wedge of {gap:.0f} degrees unseen. Edges that no ray runs along come "
        "from the prior alone: they are blurred, and the std there is larger but may still be too "
        "small.",
        UserWarning,
    )
    return {"bounds": (0.0, None)} if np.mean(y < -3 * sigma) < 0.01 else {}


def _side_around_object(y: np.ndarray, axis: float) -> int:
    """Of a square about the axis that holds the object in every slice."""
    detectors, filled = y.shape[1], sinograms.without_gaps(y)
    if overhangs := [reach for each in filled if (reach := reach_of_overhang(each, axis))]:
        # What the image leaves out would be heaped on its rim, and would lift its middle.
        return 2 * math.ceil(min(OVERHANG_MARGIN * max(overhangs), detectors))
    if detectors <= MOST_WITH_AIR:
        return detectors
    reach = max(reach_of_shadow(each, axis) for each in filled if each.any())
    return min(detectors, max(MOST_WITH_AIR, 16 * math.ceil(reach / 8)))


def _span(
    y: np.ndarray, size: int, angles: np.ndarray, axis: float, distance: float | None
) -> float:
    """From the densest slice's back-projection, smoothed so that streaks count for little."""
    from scipy.ndimage import gaussian_filter

    densest = max(sinograms.without_gaps(y), key=np.linalg.norm)
    image = gaussian_filter(filtered_back_projection(densest, size, angles, axis, distance), 1.0)
    return robust_span(image[np.hypot(*np.indices(image.shape) - size // 2) < 0.45 * size + 1])
