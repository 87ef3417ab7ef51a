"""The angles of views that are evenly spread, when nothing states them."""

import numpy as np

from glmimaging.instruments import opposite_views, sinograms
from glmimaging.instruments.rotation_axis import find_rotation_axis

CLEAR = 3.0  # standard deviations
CLOSE_MATCH = 0.1  # by chance, half a turn of a smooth object comes as near as 0.17
ODD_MATCH = 0.2  # half a turn of a lopsided object comes as near as 0.36


def even_angles(sinogram: np.ndarray, source_distance: float | None) -> np.ndarray:
    """Over half a turn or a whole one, and with or without a last view that repeats the first."""
    count = sinogram.shape[1]
    half_turn = np.linspace(0, 180, count, endpoint=False)
    if source_distance is not None or angle_factor(sinogram, half_turn) == 2:
        is_closed = opposite_views.last_view_repeats(sinogram, source_distance)
        return np.linspace(0, 360, count, endpoint=is_closed)
    axis = find_rotation_axis(sinogram, half_turn)
    is_closed = axis is not None and _ends_in_mirror_image(sinogram, axis)
    return np.linspace(0, 180, count, endpoint=is_closed)


def angle_factor(sinogram: np.ndarray, angles: np.ndarray) -> float | None:
    """2 or 1/2, if the views of a parallel beam call for `angles` to be so multiplied."""
    if factor := sinograms.better_angle_factor(sinogram, angles):
        return factor
    # An object that leaves the view has no orbit, and one in a fan only a rough one.
    stated, doubled = (sinograms.orbit(sinogram, each) for each in (angles, 2 * angles))
    if np.ptp(angles) > 180 or (stated and doubled and stated.scatter <= doubled.scatter):
        return None
    match, middle = opposite_views.match(sinogram, 2 * angles), len(sinogram) / 2
    # The views of a square repeat within half a turn, but only a whole one mirrors their odd part.
    is_close = match and match.mismatch < CLOSE_MATCH
    if (
        match
        and is_close
        and (match.of_odd_part < ODD_MATCH or abs(match.axis - middle) > middle / 2)
    ):
        return 2.0
    return 2.0 if opposite_views.better_source_distance(sinogram, 2 * angles, None) else None


def _ends_in_mirror_image(sinogram: np.ndarray, axis: float) -> bool:
    """Whether the last view clearly mirrors the first, and is not a step short of that.

    The views on both sides of the joint show which way the object moves there, and how fast.
    """
    from scipy.ndimage import gaussian_filter1d, shift

    size, count = sinogram.shape
    places = 2 * axis - np.arange(size)
    is_seen = (places >= 0) & (places <= size - 1)
    if count < 16 or is_seen.sum() < 16:
        return False
    joint = min(max(count // 15, 4), 16)
    last = shift(sinogram[::-1, -joint - 1 :], (places[0] - size + 1, 0), order=1, mode="nearest")
    views = np.concatenate([last, sinogram[:, : joint + 1]], axis=1)[is_seen]
    width = max(1.0, 1.5 * size / count)  # the most that a view moves, over which it must be smooth
    views = gaussian_filter1d(views, width, axis=0)
    motion = views[:, joint - 1] - views[:, 0] + views[:, -1] - views[:, joint + 2]
    # The beam may have drifted, and an error of the axis shifts a mirror image.
    others = np.stack([np.ones(len(views)), np.gradient(views[:, joint] + views[:, joint + 1])], 1)
    motion -= others @ np.linalg.lstsq(others, motion)[0]
    steps = motion @ np.diff(views, axis=1)
    usual = np.delete(steps, joint)
    of_stripes = sinograms.stripe_level(sinogram) * np.linalg.norm(gaussian_filter1d(motion, width))
    chance = np.sqrt(np.var(np.diff(usual)) / 2 + 2 * of_stripes**2)
    # An object whose edges lie along the first view's rays stands still on both sides of the joint.
    speed = min(usual.mean(), usual[joint - 2 : joint + 2].mean())
    return bool(speed - steps[joint] > max(abs(speed) / 2, CLEAR * chance))
