"""The order of a sinogram's axes, written as in "angles,slices,detectors"."""

import numpy as np

from glmimaging.instruments import opposite_views
from glmimaging.instruments.sinograms import without_gaps
from glmimaging.instruments.summaries import level_and_noise

NAMES = ("slices", "detectors", "angles")  # in the order that problems take


def checked_names(layout: str, ndim: int) -> list[str]:
    _require_axes(ndim)
    names = [name.strip() for name in str(layout).split(",")]
    if sorted(names) != sorted(NAMES[-ndim:]):
        raise ValueError(
            f"the layout of a sinogram with {ndim} axes must be {','.join(NAMES[-ndim:])} in some "
            f"order, got {layout!r:.80}"
        )
    return names


def as_slices(values: np.ndarray, layout: str) -> np.ndarray:
    """A view with the axes (slices, detectors, angles), also of a single slice."""
    names = checked_names(layout, values.ndim)
    ordered = values.transpose([names.index(name) for name in NAMES[-values.ndim :]])
    return ordered if values.ndim == 3 else ordered[None]


def find_layout(values: np.ndarray, angles: np.ndarray | None) -> str:
    """Every view has nearly the same sum, whereas some detectors see much more than others.

    Slices differ in their sums about as much as in anything else, and views do not.
    """
    _require_axes(values.ndim)
    values = without_gaps(np.where(np.isfinite(values), values, np.nan))
    free = list(range(values.ndim))
    places = {}
    fits = [axis for axis in free if angles is not None and values.shape[axis] == len(angles)]
    if len(fits) == 1:
        places["angles"] = free.pop(fits[0])

    def profile(axis: int) -> np.ndarray:
        return np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1).mean(axis=1)

    # A few slices may differ greatly, but detectors are many.
    long = [axis for axis in free if 4 * values.shape[axis] >= max(values.shape[a] for a in free)]
    candidates = long if values.ndim == 3 else free
    places["detectors"] = max(candidates, key=lambda axis: profile(axis).std())
    free.remove(places["detectors"])
    if "angles" not in places:
        places["angles"] = min(free, key=lambda axis: _change_of_sum(values, axis, profile(axis)))
        free.remove(places["angles"])
    if free:
        places["slices"] = free[0]
    return ",".join(sorted(places, key=places.__getitem__))


def _change_of_sum(values: np.ndarray, axis: int, profile: np.ndarray) -> float:
    """The share of the variance along `axis` that lies in the sums. Few entries prove little."""
    variance = float(values.var(axis=axis).mean())
    return (profile.var() / variance if variance else 1.0) + 1 / values.shape[axis]


def open_beam(values: np.ndarray, layout: str) -> np.ndarray | None:
    """The level of the air, if `values` are intensities, which are brightest around the object."""
    stack = as_slices(values, layout)
    width = max(3, stack.shape[1] // 16)
    # A dead detector may be the outermost.
    ends = np.stack([np.median(end, axis=1) for end in (stack[:, :3], stack[:, -3:])])
    for each in (stack[:, [0, -1]], ends):
        if (level := _level_of_air(stack, each)) is not None:
            return level
    for each in (stack, stack[:, ::-1]):
        if (level := _level_of_air(each, each[:, :width])) is not None:
            return level if _begins_in_air(each, width, level) else None
    return None


def _begins_in_air(stack: np.ndarray, width: int, level: np.ndarray) -> bool:
    """Whether a bright first end is air, and not the deepest shadow beside an axis at the edge."""
    _, detectors, views = stack.shape
    whole_turn = np.linspace(0, 360, views, endpoint=False)
    if match := opposite_views.match(without_gaps(stack).mean(axis=0), whole_turn):
        return match.axis > detectors / 2
    # The air of line integrals is zero, and that of light is steady.
    is_lit = np.nanquantile(stack[:, -1], 0.05) > 0.02 * level
    return bool(is_lit and np.nanstd(stack[:, :width].mean(axis=1)) < 0.03 * level)


def _level_of_air(stack: np.ndarray, ends: np.ndarray) -> np.ndarray | None:
    if np.isfinite(ends).mean() < 0.9:
        return None
    # Dead pixels, and the noise of a dark frame that was taken off, leave a few values below zero.
    level, noise = level_and_noise(ends[np.isfinite(ends)])
    least, dark, bright = np.nanquantile(stack, [0.01, 0.05, 0.95])
    is_air = np.nanquantile(ends, 0.05) > 0.8 * level and level > 0.9 * bright
    has_shadow = -0.1 * level < least and dark < level - 5 * noise
    return np.asarray(level) if is_air and has_shadow else None


def _require_axes(ndim: int) -> None:
    if ndim not in (2, 3):
        raise ValueError(f"a sinogram must have two axes, or three with slices, but has {ndim}")
