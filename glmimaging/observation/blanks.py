"""Values that stand for no measurement: markers, the padding around a frame, and blank frames."""

from dataclasses import replace

import numpy as np

from glmimaging.image import SPACE
from glmimaging.observation.observation import Observation
from glmimaging.observation.pictures import Pictures

FAR = 20  # times the span of all other values, for a marker
ABSURD = 1e6  # so many times; no bright object is as far
MOST_MARKERS = 3  # different ones at each end
RARE = 0.1  # a share of a line of pixels


def without_blanks(
    observation: Observation, may_be_padded: bool = True, fills_frames: bool = False
) -> Observation:
    """For data that is pictures plus noise. Only the denoising network `fills_frames`."""
    shape = observation.values.shape
    planes, observed = (a.reshape(-1, *shape[-2:]) for a in (observation.values, observation.mask))
    padding, markers = np.zeros((2, *planes.shape), bool)
    for index, (plane, seen) in enumerate(zip(planes, observed, strict=True)):
        padding[index] = may_be_padded and padding_of(plane) & seen
        if (counted := seen & ~padding[index]).any():
            markers[index] = _markers(plane, plane[counted]) & seen
    padding, markers = (padding & ~markers).reshape(shape), markers.reshape(shape)
    if fills_frames:
        _mark_blank_frames(observation, padding, markers)
    if padding.any():
        observation = replace(observation, padding=np.where(padding, observation.values, np.nan))
    return observation.without(padding | markers)


def _mark_blank_frames(observation: Observation, padding: np.ndarray, markers: np.ndarray) -> None:
    """Frames of one value, which those nearest to them mostly lack, as a dark ground's would not.

    At the ends of a volume they are padding.
    """
    pictures = Pictures.of(observation)
    if pictures.linking is None:
        return
    planes = pictures.together(observation.values, observation.mask, padding, markers)
    for line in pictures.lines:
        is_varied = np.array([np.ptp(planes[index][0], (1, 2)).any() for index in line])
        places = np.flatnonzero(is_varied)
        for place in np.flatnonzero(~is_varied) if len(places) else ():
            values, seen, as_padding, as_markers = planes[line[place]]
            nearest = planes[line[places[abs(places - place).argmin()]]][0]
            if np.mean(nearest == values) < 0.5 and np.mean(np.diff(nearest) == 0) < 0.5:
                is_outside = str(pictures.linking) in SPACE and not places[0] < place < places[-1]
                (as_padding if is_outside else as_markers)[:] = seen


def _markers(plane: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """A far value may be a scale bar or a shadow, unless it is negative, absurd or alone."""
    high, low = _limit(counted), -_limit(-counted)
    is_far = (plane > high) | (plane < low)
    if not is_far.any():
        return is_far
    from scipy.ndimage import uniform_filter

    is_alone = uniform_filter(is_far.astype(np.float32), 3, mode="constant") < 1.5 / 9
    return np.asarray(
        is_far & (is_alone | (plane < min(low, 0)) | (plane > high + ABSURD * (high - low)))
    )


def _limit(values: np.ndarray) -> float:
    """The greatest value that is no marker."""
    low, limit = np.median(values[:: 1 + len(values) // 2**16]), float(values.max())
    top = limit
    for _ in range(MOST_MARKERS):
        below = float(values.max(initial=-np.inf, where=values < top))
        # Among a few distinct values, as in a drawing or in faint counts, no gap means anything.
        if below > low and top - below > FAR * (below - low) and np.mean(values == low) < 0.5:
            limit = below
        top = below
    return limit


def padding_of(plane: np.ndarray) -> np.ndarray:
    """Whole rows and columns of one value at the edges, which the noisy picture inside lacks.

    The margin of a clean page and a ground that is clipped have their value inside too.
    """
    padding = np.zeros(plane.shape, bool)
    for value in {plane[0, 0], plane[-1, -1]}:
        differs = plane != value
        rows, columns = (np.flatnonzero(differs.any(axis)) for axis in (1, 0))
        if len(rows) < 2 or len(columns) < 2:
            continue
        box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        inside = plane[box]
        if inside.size == plane.size:
            continue
        rim = np.concatenate([inside[0], inside[-1], inside[:, 0], inside[:, -1]])
        if np.mean(rim == value) < RARE and np.mean(np.diff(rim) == 0) < 0.5:
            outside = np.ones(plane.shape, bool)
            outside[box] = False
            padding |= outside
    return padding
