"""Finding where the axis of rotation falls on the detector."""

from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging.instruments import opposite_views, sinograms
from glmimaging.operators.radon import checked_angles

# Standard errors of an orbit's axis, in detector pixels: beyond doubt, and still counting as found.
PRECISE, GOOD_ENOUGH = 0.05, 0.25
STEP = 0.25  # of the search, in detector pixels


def find_rotation_axis(
    sinogram: Any, angles: Any, *, source_distance: float | None = None
) -> float | None:
    """The detector, counted from 0, onto which the axis falls, or None if the data cannot tell.

    If the object stays in view, its centre of mass circles the axis. Otherwise views half a turn
    apart are matched as mirror images, which finds an axis anywhere over a whole turn, and in the
    middle half of the detector over half of one. A fan needs a whole turn.

    Parameters
    ----------
    sinogram : array
        Line integrals, of shape ``(detectors, angles)``. NaN is unobserved.
    angles : array
        In degrees.
    source_distance : float, optional
        That of a fan beam, as in `TomographyProblem`.
    """
    sinogram, angles = validation.numeric_array("sinogram", sinogram), checked_angles(angles)
    if sinogram.shape[1:] != angles.shape:
        raise ValueError(
            f"sinogram has shape {sinogram.shape}, but needs a column for each of {len(angles)} "
            "angles"
        )
    sinogram = sinograms.without_gaps(sinogram)
    orbit = sinograms.orbit(sinogram, angles, source_distance)
    if orbit is not None and orbit.error < PRECISE:
        return round(orbit.axis, 2)
    # Stripes and uneven air move the centres of mass, but hardly the edges.
    match = opposite_views.match(sinogram, angles, source_distance)
    axis = match.axis if match else None
    if axis is None and source_distance is None:
        axis = _axis_of_mirror_images(sinogram, angles)
    if orbit is None or (axis is not None and abs(axis - orbit.axis) < 4 * orbit.error):
        return axis
    return round(orbit.axis, 2) if orbit.error < GOOD_ENOUGH else axis


def _axis_of_mirror_images(sinogram: np.ndarray, angles: np.ndarray) -> float | None:
    """The axis about which the views, with their mirror images, turn most smoothly."""
    from scipy.ndimage import gaussian_filter1d

    size, count = sinogram.shape
    if size < 16 or sinograms.largest_gap(angles, 180) > sinograms.WIDEST_GAP:
        return None
    turn = np.concatenate([angles, angles + 180]) % 360
    order = np.argsort(turn, stable=True)
    triples = np.stack([np.roll(order, shift) for shift in (1, 0, -1)])
    is_mirrored = triples >= count
    is_mixed = is_mirrored.any(axis=0) & ~is_mirrored.all(axis=0)
    triples, is_mirrored = triples[:, is_mixed], is_mirrored[:, is_mixed]
    before, after = np.diff(turn[triples], axis=0) % 360 + 1e-9
    # The middle view less the line through its neighbours.
    weights = np.stack([-after, before + after, -before]) / (before + after)
    # Interpolation would smooth the noise more at some shifts than at others.
    views = gaussian_filter1d(sinogram, 1.0, axis=0)[:, triples % count] * weights
    direct, mirrored = ((views * (is_mirrored == kind)).sum(axis=1) for kind in (False, True))

    def roughness(axis: float) -> float:
        places = 2 * axis - np.arange(size)
        inside = (places >= 0) & (places < size - 1)
        index, fraction = np.divmod(places[inside, None], 1)
        low, high = (mirrored[index[:, 0].astype(int) + step] for step in (0, 1))
        mismatch = direct[inside] + low + fraction * (high - low)
        return float(np.mean(mismatch**2) / (direct[inside].var(axis=0).mean() or np.nan))

    coarse = np.arange(size // 4, size - size // 4, max(STEP, size // 128))
    scores = np.nan_to_num([roughness(axis) for axis in coarse], nan=np.inf)
    best = int(np.argmin(scores))
    if best in (0, len(coarse) - 1) or not scores[best] < 0.5 * np.median(scores):
        return None
    return round(float(min(np.linspace(coarse[best - 1], coarse[best + 1], 41), key=roughness)), 2)
