"""From a scanner's sinogram to the arguments of `TomographyProblem`."""

import math
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base import errors, limits, validation, voice
from glmimaging.instruments import faults, sinograms
from glmimaging.instruments.back_projection import filtered_back_projection, projector
from glmimaging.instruments.field_of_view import reach_of_shadow, side_around_object
from glmimaging.instruments.layouts import as_slices, find_layout
from glmimaging.instruments.ray_noise import ray_noise
from glmimaging.instruments.rotation_axis import find_rotation_axis
from glmimaging.instruments.summaries import robust_span
from glmimaging.instruments.turn import even_angles
from glmimaging.operators.radon import checked_angles, checked_rotation_axis
from glmimaging.plan import Choice

LEAST_VIEW = 0.9  # the share of the detector's width that an image of a given size must span


class PreparedScan(NamedTuple):
    y: np.ndarray
    arguments: dict[str, Any]
    mended: dict[str, Choice]  # the scanner's faults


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
    remove_rings: bool = True,
) -> tuple[np.ndarray, dict[str, Any]]:
    """Find the layout, the axis of rotation, the scale and the noise of a sinogram.

    Dead detectors become NaN, and the beam's drift and the detectors' gains are taken out.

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
        data says so or the beam is a fan. A last view that repeats the first ends the turn.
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
        For an object that is wider than the detector, it is up to twice as large as the view.
    remove_rings : bool
        Whether to find each detector's gain, if the sinogram has stripes.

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
    stated = sigma, layout, rotation_axis, source_distance, binning, size, remove_rings
    return prepared_scan(sinogram, angles, *stated)[:2]


def prepared_scan(
    sinogram: Any,
    angles: Any,
    sigma: Any,
    layout: str | None,
    rotation_axis: float | None,
    source_distance: float | None,
    binning: int | None,
    size: int | None,
    remove_rings: bool,
) -> PreparedScan:
    """`prepare_tomography`, with an account of what it mended."""
    values = _checked_sinogram(sinogram)
    angles = None if angles is None else checked_angles(angles)
    if sigma is not None:
        sigma = validation.positive_array("sigma", sigma)
        validation.require_broadcastable("sigma", sigma, values.shape)
    layout = layout or find_layout(values, angles)
    y = as_slices(values, layout)
    if source_distance is not None:
        source_distance = validation.positive_number("source_distance", source_distance)
    if angles is not None and y.shape[2] != len(angles):
        raise ValueError(
            f"sinogram has shape {values.shape}, which in the layout {layout} has {y.shape[2]} "
            f"angles, but {len(angles)} are given"
        )
    is_sized = size is not None
    binning, size = binning_and_size(y.shape[1], binning, size)
    y, angles, axis, mended = _in_order(y, angles, rotation_axis, source_distance, remove_rings)

    if sigma is not None:
        variances = as_slices(np.broadcast_to(sigma, values.shape), layout) ** 2
        sigma = np.sqrt(_binned(variances, binning) / binning)
    y, axis = _binned(y, binning), (axis - (binning - 1) / 2) / binning
    distance = None if source_distance is None else source_distance / binning
    around = side_around_object(sinograms.without_gaps(y), axis, sinograms.is_whole_turn(angles))
    size, of_slices = size if is_sized else around, 0 if values.ndim == 2 else slice(None)
    arguments: dict[str, Any] = {
        "angles": angles,
        "shape": (size, size),
        "detectors": y.shape[1],
        "rotation_axis": axis,
        "source_distance": distance,
        "pixel_means": True,
    }
    if remove_rings and (gains := faults.gains_in(y, around, angles, axis, distance)).errors.any():
        y, arguments["gain_errors"] = y - gains.offsets, gains.errors[:, of_slices]
        reason = f"stripes show that the detectors' gains are off by {gains.offsets.std():.2g}"
        logarithms = -gains.offsets[of_slices].mean(axis=-1)
        mended["gains"] = Choice(np.exp(logarithms.clip(-50, 50)), "found", reason)
    tight = size if sinograms.leaves_wedge(angles) else _tight_side(y, size, axis)
    sigma = ray_noise(y, sigma, projector(angles, tight, y.shape[1], axis, distance))
    arguments |= {"sigma": sigma[of_slices], "data_range": _span(y, size, angles, axis, distance)}
    if sinograms.leaves_wedge(angles):
        arguments |= _for_missing_wedge(y, sigma, sinograms.largest_gap(angles, 180))
    if values.ndim == 3:
        arguments["slice_axis"] = 0
    return PreparedScan(y[of_slices], arguments, mended)


def _in_order(
    y: np.ndarray,
    angles: np.ndarray | None,
    axis: float | None,
    source_distance: float | None,
    remove_rings: bool,
) -> tuple[np.ndarray, np.ndarray, float, dict[str, Choice]]:
    """The data without its gross faults, which would mislead the search for its geometry."""
    suspects = faults.Suspects.of(y)
    steady = faults.without(y, suspects.dead())
    steady -= (drifts := faults.drifts_in(steady))
    if angles is None:
        angles = even_angles(sinograms.without_gaps(steady).mean(axis=0), source_distance)
    axis = None if axis is None else checked_rotation_axis(axis, y.shape[1])
    first = _axis_of(steady, angles, source_distance) if axis is None else axis
    middle = (y.shape[1] - 1) / 2
    is_dead = suspects.dead(middle if first is None else first)
    if first is not None and abs(first - middle) > middle / 4 and not drifts.any():
        drifts = faults.drifts_in(steady, first)
    y = faults.without(y, is_dead) - drifts
    lone = remove_rings * faults.lone_offsets_in(y, middle if first is None else first)
    y -= lone
    if axis is None:
        axis = _axis_of(y, angles, source_distance) if lone.any() or drifts.any() else first
    if axis is None:
        axis = middle
        errors.warn(
            "These views cannot tell where the axis of rotation is, so it is taken to be at the "
            f"middle of the detector, {axis:g}. If it is not, pass "
            f"{voice.option('rotation_axis')}.",
            UserWarning,
        )

    mended = {}
    if drifts.any():
        light = np.exp(-drifts.mean().clip(-50, 50))
        reason = f"in the air, the beam has {light:.1%} of the light of the flats"
        mended["beam_drift"] = Choice(drifts[:, 0], "found", reason)
    for name, which, reason in [
        ("dead_detectors", is_dead, "they do not follow the object, and count as unobserved"),
        ("odd_detectors", lone[..., 0], "their gains stand out, and were levelled"),
    ]:
        if which.any():
            mended[name] = Choice(np.flatnonzero(which.any(axis=0)).tolist(), "found", reason)
    return y, angles, axis, mended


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


def _axis_of(y: np.ndarray, angles: np.ndarray, source_distance: float | None) -> float | None:
    mean_slice = sinograms.without_gaps(y).mean(axis=0)
    axis = find_rotation_axis(mean_slice, angles, source_distance=source_distance)
    return None if axis is None else checked_rotation_axis(axis, len(mean_slice))


def _binned(y: np.ndarray, binning: int) -> np.ndarray:
    """Any detectors that are left over at the far end are dropped."""
    count = y.shape[1] // binning
    return y[:, : count * binning].reshape(len(y), count, binning, -1).mean(axis=2)


def _tight_side(y: np.ndarray, size: int, axis: float) -> int:
    """Empty corners that leave the view would explain away what contradicts the object."""
    reach = max(reach_of_shadow(each, axis) for each in sinograms.without_gaps(y) if each.any())
    return min(size, 2 * math.ceil(reach) + 2) if reach < y.shape[1] / 2 - 2 else size


def _for_missing_wedge(y: np.ndarray, sigma: np.ndarray, gap: float) -> dict[str, Any]:
    """Only positivity then keeps the object out of the air, which is worth its cost."""
    errors.warn(
        f"The views leave a wedge of {gap:.0f} degrees unseen. Edges that no ray runs along come "
        "from the prior alone: they are blurred, and the std there is larger but may still be too "
        "small.",
        UserWarning,
    )
    return {"bounds": (0.0, None)} if np.mean(y < -3 * sigma) < 0.01 else {}


def _span(
    y: np.ndarray, size: int, angles: np.ndarray, axis: float, distance: float | None
) -> float:
    """From the densest slice's back-projection, smoothed so that streaks count for little."""
    from scipy.ndimage import gaussian_filter

    densest = max(sinograms.without_gaps(y), key=np.linalg.norm)
    image = gaussian_filter(filtered_back_projection(densest, size, angles, axis, distance), 1.0)
    return robust_span(image[np.hypot(*np.indices(image.shape) - size // 2) < 0.45 * size + 1])
