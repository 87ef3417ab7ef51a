"""Parallel-beam projections.

Rays that run down an image meet each of its rows at one spacing, so a projection is a sum of
shifted rows followed by one resampling onto the detector. That takes additions of whole rows and no
look-up for each pixel. The sum, called the comb here, has `PHASES` teeth to a pixel, and each row's
shift is rounded to a tooth. Rays nearer the horizontal do the same with columns.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from glmimaging._base import limits, validation, voice
from glmimaging._base.arrays import Array, Shape, device_of, like, namespace, to_device
from glmimaging.operators.base import Operator

if TYPE_CHECKING:
    from glmimaging.cpu.radon import RadonKernels

PHASES = 8
REACH = 2  # pixels along a row, to either side, from which a ray draws
TAPS = 2 * REACH * PHASES


class View(NamedTuple):
    """One angle. Positions count teeth along the comb."""

    by_columns: bool
    row_starts: np.ndarray  # where each row's first pixel falls
    ray_starts: np.ndarray  # where each ray's taps begin
    ray_weights: np.ndarray  # (rays, TAPS)
    length: int  # of the comb, in pixels
    rays: np.ndarray  # the entry of the flat sinogram to which each ray adds


class Beams(NamedTuple):
    """A scanner's rays, sorted into parallel views. A ray of a fan has a share in two of them."""

    angles: np.ndarray  # of the views, in radians
    first_rays: np.ndarray  # where each view's rays begin in the arrays below, and the last end
    distances: np.ndarray  # from the axis, with a sign
    shares: np.ndarray
    rays: np.ndarray  # the entry of the flat sinogram to which each ray adds


class Views:
    """The forms in which an operator's rays are used. Each is made when it is first needed."""

    def __init__(self, shape: Shape, beams: Beams) -> None:
        self.shape, self.beams = shape, beams
        self._copies: dict[str, list[View]] = {}

    @cached_property
    def on_host(self) -> list[View]:
        angles, first_rays, *of_rays = self.beams
        parts = (np.split(each, first_rays[1:-1]) for each in of_rays)
        return [_view(self.shape, *each) for each in zip(angles, *parts, strict=True)]

    @cached_property
    def kernels(self) -> "RadonKernels":
        from glmimaging.cpu.radon import RadonKernels  # Numba is slow to import

        return RadonKernels(self.shape, self.beams)

    def beside(self, x: Array) -> list[View]:
        if (device := device_of(x)) is None:
            return self.on_host
        if device not in self._copies:
            self._copies[device] = [
                View._make(to_device(v, device) if np.ndim(v) else v for v in cast(Any, view))
                for view in self.on_host
            ]
        return self._copies[device]

    def __reduce__(self) -> tuple[Any, ...]:
        return Views, (self.shape, self.beams)


class Projection(Operator):
    """What the parallel beam and the fan share. NumPy's float32 takes the compiled kernels."""

    angles: np.ndarray

    def __init__(self, shape: Shape, out_shape: Shape, beams: Beams) -> None:
        super().__init__(shape, out_shape)
        self._views = Views(shape, beams)

    def apply(self, x: Array) -> Array:
        if _suits_kernels(x):
            return self._views.kernels.apply(x, np.empty((len(x), *self.out_shape), np.float32))
        views = self._views.beside(x)
        sinograms = namespace(x).zeros(
            (len(x), math.prod(self.out_shape)), dtype=x.dtype, device=x.device
        )
        rays = namespace(x).concat([view.rays for view in views])
        _add_at(sinograms, rays, namespace(x).concat([project(x, view) for view in views], axis=1))
        return sinograms.reshape(-1, *self.out_shape)

    def apply_adjoint(self, y: Array) -> Array:
        rays = y.reshape(len(y), math.prod(self.out_shape))
        if _suits_kernels(y):
            total = np.zeros((len(y), *self.in_shape), np.float32)
            self._views.kernels.add_adjoint(rays, total)
            return total
        views = self._views.beside(y)
        return sum(back_project(rays[:, view.rays], view, self.in_shape) for view in views)

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        # Near the geometric mean of the diagonal and the largest eigenvalue, as for a blur.
        return 0.8 * math.sqrt(max(self.in_shape)) * self.apply_adjoint(weights)


class Radon(Projection):
    """Line integrals of the bilinearly interpolated image, as ``skimage.transform.radon``.

    The output has shape ``(detectors, len(angles))``. Detectors are one pixel apart, and the axis
    of rotation passes through index ``size // 2`` of the image's axes.

    Parameters
    ----------
    angles : array
        In degrees. At 0, the rays run down the columns.
    shape : tuple of two int
        Shape of the image.
    detectors : int, optional
        By default enough to see the whole image, as with scikit-image's ``circle=False``.
    rotation_axis : float, optional
        The detector, counted from 0, onto which the axis falls. By default ``detectors // 2``.
    """

    _settled = ("angles", "rotation_axis")

    def __init__(
        self,
        angles: Any,
        shape: Shape,
        *,
        detectors: int | None = None,
        rotation_axis: float | None = None,
    ) -> None:
        self.angles, shape, detectors, self.rotation_axis = checked_geometry(
            angles, shape, detectors, rotation_axis
        )
        count = len(self.angles)
        beams = Beams(
            np.deg2rad(self.angles),
            detectors * np.arange(count + 1),
            np.tile(np.arange(detectors) - self.rotation_axis, count),
            np.ones(detectors * count, np.float32),
            np.arange(detectors * count).reshape(detectors, count).T.ravel(),
        )
        super().__init__(shape, (detectors, count), beams)


def views_of(operator: Projection) -> list[View]:
    return operator._views.on_host


def kernels_of(operator: Projection) -> "RadonKernels":
    return operator._views.kernels


def _suits_kernels(array: Array) -> bool:
    return isinstance(array, np.ndarray) and array.dtype == np.float32


def checked_geometry(
    angles: Any, shape: Shape, detectors: int | None, rotation_axis: float | None
) -> tuple[np.ndarray, Shape, int, float]:
    shape, angles = validation.shape_tuple("shape", shape), checked_angles(angles)
    if len(shape) != 2:
        raise ValueError(f"tomography needs an image with two axes, got the shape {shape}")
    limits.at_most("each entry of shape", max(shape), limits.DETECTORS)
    if detectors is None:
        detectors = math.ceil(math.sqrt(2) * max(shape))
    detectors = validation.integer("detectors", detectors)
    limits.at_most("detectors", detectors, limits.DETECTORS)
    limits.at_most("the number of angles times detectors", len(angles) * detectors, limits.RAYS)
    return angles, shape, detectors, checked_rotation_axis(rotation_axis, detectors)


def checked_angles(angles: Any) -> np.ndarray:
    if isinstance(angles, range | np.ndarray):  # either may be huge and yet take no memory
        count = len(angles) if isinstance(angles, range) else angles.size
        limits.at_most("the number of angles", count, limits.ANGLES)
    angles = validation.finite_array("angles", angles)
    limits.at_most("the number of angles", angles.size, limits.ANGLES)
    if angles.ndim != 1:
        raise ValueError(
            "angles must be a list of angles in degrees, such as "
            f"numpy.linspace(0, 180, 30, endpoint=False), got an array of shape {angles.shape}"
        )
    return angles


def checked_rotation_axis(rotation_axis: Any, detectors: int) -> float:
    if rotation_axis is None:
        return float(detectors // 2)
    axis = validation.finite_array("rotation_axis", rotation_axis)
    if axis.ndim or not 0 <= axis <= detectors - 1:
        raise ValueError(
            f"{voice.option('rotation_axis')} must be one position on the detector, from 0 to "
            f"{detectors - 1}, got {rotation_axis!r:.80}"
        )
    return float(axis)


def slant(angle: float) -> tuple[bool, float, float]:
    """Whether a view sums columns, and the cosine and the tangent of its rays' tilt."""
    # The pixel i rows and j columns from the centre lies on the ray at j cos - i sin.
    along, across = math.cos(angle), -math.sin(angle)
    if by_columns := abs(across) > abs(along):
        along, across = across, along
    return by_columns, along, across / along


def first_teeth(rows: int, columns: int, slope: Any) -> np.ndarray:
    """Where each row's first pixel falls on the comb, counted from the axis."""
    return np.rint(PHASES * ((np.arange(rows) - rows // 2) * slope - columns // 2))


def _view(
    shape: Shape, angle: float, positions: np.ndarray, shares: np.ndarray, rays: np.ndarray
) -> View:
    by_columns, along, slope = slant(angle)
    rows, columns = shape[::-1] if by_columns else shape
    row_starts = first_teeth(rows, columns, slope)
    centres = PHASES * positions / along
    ray_starts = np.floor(centres) - (TAPS // 2 - 1)
    distances = (ray_starts[:, None] + np.arange(TAPS) - centres[:, None]) / PHASES
    first = min(row_starts.min(), ray_starts.min())
    last = max(row_starts.max() + PHASES * columns, ray_starts.max() + TAPS)
    return View(
        by_columns,
        (row_starts - first).astype(np.int64),
        (ray_starts - first).astype(np.int64),
        (_footprint(distances, abs(slope)) / abs(along)).astype(np.float32) * shares[:, None],
        math.ceil((last - first) / PHASES),
        rays,
    )


def _footprint(distance: np.ndarray, slope: float) -> np.ndarray:
    """A pixel's tent, integrated along a ray: triangles of half-widths 1 and `slope`, convolved."""

    def rounded_corner(t: np.ndarray) -> np.ndarray:
        # What convolving with the narrower triangle adds to max(t, 0).
        inside = np.maximum(slope - np.abs(t), 0)
        return inside * inside * inside / max(6 * slope**2, 1e-30)

    distance = np.abs(distance)
    corners = rounded_corner(distance - 1) - 2 * rounded_corner(distance)
    return np.maximum(1 - distance, 0) + corners


def project(x: Array, view: View) -> Array:
    xp = namespace(x)
    rows = x.mT if view.by_columns else x
    comb = xp.zeros((len(x), PHASES * view.length), dtype=x.dtype, device=x.device)
    _add_at(comb, _teeth(view, rows.shape[2]), rows)
    taps = comb[:, _runs(view.ray_starts, TAPS)]
    return xp.sum(taps * like(view.ray_weights, x), axis=2)


def back_project(y: Array, view: View, shape: Shape) -> Array:
    comb = namespace(y).zeros((len(y), PHASES * view.length), dtype=y.dtype, device=y.device)
    taps = y[:, :, None] * like(view.ray_weights, y)
    _add_at(comb, _runs(view.ray_starts, TAPS), taps)
    rows = comb[:, _teeth(view, shape[0] if view.by_columns else shape[1])]
    return rows.mT if view.by_columns else rows


def _teeth(view: View, columns: int) -> Array:
    return _runs(view.row_starts, columns, PHASES)


def _runs(starts: Array, length: int, step: int = 1) -> Array:
    return starts[:, None] + step * namespace(starts).arange(length, device=starts.device)


def _add_at(combs: Array, places: Array, values: Array) -> None:
    """``combs[:, places] += values``, where places may repeat."""
    places, values = places.ravel(), values.reshape(len(combs), -1)
    if isinstance(combs, np.ndarray):
        for comb, addends in zip(combs, values, strict=True):
            comb += np.bincount(places, addends, len(comb))
    else:
        # Unlike index_add_, this adds in a fixed order on a GPU.
        combs.T.index_put_((places,), values.T, accumulate=True)
