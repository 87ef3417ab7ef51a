"""What the ends of the detector show: air, a beam that has drifted, or more of the object.

Sinograms here have the shape (detectors, angles), and no gaps.
"""

import math

import numpy as np

from glmimaging.instruments import sinograms

CLEAR = 6.0  # standard deviations that chance does not reach anywhere in a sinogram
LEAST_DRIFT, LARGEST_DRIFT = 0.01, 0.35  # of the deepest shadow, and as an attenuation
FLAT = 0.15  # of the depth: how far the ends' slope may lead over half the detector
LEAST_OVERHANG = 1.1  # an object that just fills the view needs no larger image
OVERHANG_MARGIN = 1.08  # on the radius of an object that is wider than the detector
MOST_WITH_AIR = 256  # pixels along the side of an image that shows the whole field of view
FAINT_RIM = 6  # detectors over which a faint shadow may go on unseen
FAINTEST_TUBE = 0.01  # of the deepest shadow; the stripes and the tilt of real air stay below it


def beam_drift(sinogram: np.ndarray, axis: float | None = None) -> np.ndarray | None:
    """The attenuation that each view shows in air, if the beam has changed since the flats.

    An object that overhangs the detector raises the ends too, but it makes them slope. Given an
    `axis`, only the end that is far from it need see air.
    """
    size = len(sinogram)
    if size < 16:
        return None
    width = max(3, size // 16)
    ends = np.stack([sinogram[:width], sinogram[: -width - 1 : -1]])
    ends = ends if axis is None else ends[[int(axis < size / 2)]]
    profiles, levels = ends.mean(axis=2), ends.mean(axis=(0, 1))
    level = float(np.median(profiles))  # which the object's faint rim does not lift
    levels += level - levels.mean()
    depth = float(np.quantile(sinogram.mean(axis=1), 0.95)) - level
    # The noise of the flats is the same in every view, so only the profile itself shows it.
    noise = sinograms.white_noise(sinogram.mean(axis=1))
    slope = np.polyfit(np.arange(width), profiles.mean(axis=0), 1)[0]
    chance = 3 * noise * np.sqrt(12 / len(ends) / width**3)
    is_flat = abs(slope) < FLAT * depth / (size / 2) + chance
    is_even = np.ptp(profiles.mean(axis=1)) < FLAT * depth
    if not (is_flat and is_even and level < LARGEST_DRIFT):
        return None
    error = sinograms.white_noise(ends.transpose(2, 0, 1)) / np.sqrt(len(ends) * width)
    if levels.std() > max(3 * error, LEAST_DRIFT * depth):
        return levels
    is_offset = abs(level) > max(LEAST_DRIFT * depth, 3 * noise / np.sqrt(len(ends) * width))
    return np.full_like(levels, level) if is_offset else None


def side_around_object(stack: np.ndarray, axis: float, is_whole_turn: bool) -> int:
    """Of a square about the axis that holds the object in every slice of `stack`."""
    detectors = stack.shape[1]
    seen = max(axis, detectors - 1 - axis) if is_whole_turn else detectors / 2
    if overhang := max(reach_of_overhang(each, axis, is_whole_turn) or 0 for each in stack):
        # What the image leaves out would be heaped on its rim, and would lift its middle.
        return 2 * math.ceil(min(OVERHANG_MARGIN * overhang, 2 * seen))
    reach = max(reach_of_shadow(each, axis) for each in stack if each.any())
    if reach > LEAST_OVERHANG * detectors / 2 and is_whole_turn:
        return 2 * math.ceil(min(OVERHANG_MARGIN * reach, seen + 1))
    return min(detectors, max(MOST_WITH_AIR, 16 * math.ceil(reach / 8)))


def reach_of_shadow(sinogram: np.ndarray, axis: float) -> float:
    """How far from the axis anything casts a shadow."""
    return float(np.abs(np.flatnonzero(~empty_air(sinogram)) - axis).max())


def empty_air(sinogram: np.ndarray) -> np.ndarray:
    """True for the detectors on which no shadow falls, however faint beside the deepest."""
    from scipy.ndimage import binary_dilation, uniform_filter1d

    is_air = sinograms.air(sinogram)
    if is_air.sum() >= 16:
        index, smooth = np.arange(len(sinogram)), uniform_filter1d(sinogram, 5, axis=0)
        # Stripes stay on their detectors and drift takes whole views, but an object moves.
        steady = np.median(smooth, axis=1)
        moving = smooth - steady[:, None]
        moving -= np.median(moving[is_air], axis=0)
        # A shadow only adds, so the values below zero show how far the air itself wanders.
        is_passed = moving.max(axis=1) > CLEAR * -np.quantile(moving[is_air], 0.025) / 2
        ends, levels = index[[0, -1]], np.array([steady[:5].mean(), steady[-5:].mean()])
        steady -= np.interp(index, ends[is_air[ends]], levels[is_air[ends]])
        stripes = sinograms.white_noise(np.median(sinogram, axis=1))
        is_tube = steady > max(CLEAR * stripes, FAINTEST_TUBE * np.quantile(sinogram, 0.99))
        is_air &= ~binary_dilation(is_passed | is_tube, iterations=FAINT_RIM)
    return is_air


def reach_of_overhang(
    sinogram: np.ndarray, axis: float, is_whole_turn: bool = False
) -> float | None:
    """How far from the axis an object reaches, if that is clearly beyond the detector.

    Near the rim of a disk, the square of the shadow falls in a straight line with the square of the
    distance. That line is followed to zero, in the views where the end of the detector is darkest.
    """
    size, reach = len(sinogram), 0.0
    if size < 16:
        return None
    floor = sinograms.EMPTY_ENDS * np.quantile(sinogram, 0.99)
    floor += 3 * sinograms.white_noise(sinogram)
    width, distances = max(4, size // 8), np.abs(np.arange(size) - axis)
    ends = [slice(width), slice(-1, -width - 1, -1)]
    # Over a whole turn, the far end sees what lies beyond the near one.
    for end in [ends[int(axis < size / 2)]] if is_whole_turn else ends:
        views = sinogram[end]
        depths = views.mean(axis=0)  # to choose by one detector would lift it by its own noise
        profile = views[:, depths >= np.quantile(depths, 0.75)].mean(axis=1)
        if profile[0] > floor:
            slope, top = np.polyfit(distances[end] ** 2, profile**2, 1)
            reach = max(reach, np.sqrt(top / -slope) if slope < 0 else np.inf)
    return float(reach) if reach > LEAST_OVERHANG * size / 2 else None
