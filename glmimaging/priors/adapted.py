"""A Gaussian prior whose roughness and direction change from place to place."""

import base64
import itertools
import math
import zlib
from typing import Any

import numpy as np

from glmimaging import factors
from glmimaging._base import validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.model import Term
from glmimaging.operators import FilterBank
from glmimaging.priors.base import Prior
from glmimaging.system.restriction import PointLaw, Sky

# A standard deviation is held in one byte, as one of these. They lie 9% apart.
STDS = 2.0 ** (np.arange(256) / 8 - 20)
# A level is held in two, since the steps between levels would show in the image.
LEVELS = 2.0 ** (np.arange(2**16) / 1024 - 44)


def directions(axes: int) -> np.ndarray:
    """Steps to a pixel's neighbours, one of each opposite pair: along the axes, then diagonals."""
    unit = np.eye(axes, dtype=int)
    diagonals = [a + sign * b for a, b in itertools.combinations(unit, 2) for sign in (1, -1)]
    return np.array([*unit, *diagonals])


class AdaptedPrior(Prior):
    """A Gaussian on slopes and curvatures, with a map of the standard deviation of each.

    ``prior="auto"`` makes one for a smooth image, such as a microscope's, and for a sky. Its maps
    belong to that one scene, so it suits another exposure of it, and no other image.

    Parameters
    ----------
    shape : tuple of int
        Of the scene: any channels first, then its axes with the margins that a blur adds.
    stds : array or str
        Of shape ``(filters, *channels, *nodes)``, for intensities that span 0 to 1. The filters are
        the slope along each axis, and then the curvature along each axis and each diagonal.
        A string is the packed form that a saved prior holds.
    axes : int
        How many of the last entries of `shape` are axes of space.
    step : int
        A node stands for so many pixels along each axis. Between nodes the maps are interpolated.
    peaks : array or str, optional
        Of the scene's shape: zero, or how far a pixel may stand out from its neighbours, as a star
        does. Each filter's variance grows by that of its response to so large a value.
    levels : array or str, optional
        Of shape ``(*channels, *nodes)``, for faint photon counts. The image is then
        ``levels * u + points``, and the filters act on u, which is positive and close to 1.
    points : tuple of float, optional
        With `levels` and a blur: the odds that a pixel holds a point, the least flux of one, and
        the power of the flux at which the share of brighter ones falls. The sampler draws them.
    strength : float or "auto"
        The prior f(x) becomes f(strength * x), so larger values smooth more.
    boundary : {"free"}
        The filters stop at the border.

    Notes
    -----
    A packed map is base64 of zlib-compressed bytes, in C order. A byte k of `stds` or `peaks`
    stands for ``2**(k / 8 - 20)``, and a little-endian pair of `levels` for ``2**(k / 1024 - 44)``.
    """

    def __init__(
        self,
        shape: Shape,
        stds: Any,
        axes: int = 2,
        step: int = 1,
        *,
        peaks: Any = None,
        levels: Any = None,
        points: Any = None,
        strength: float | str = 1.0,
        boundary: str = "free",
    ) -> None:
        super().__init__(strength, validation.one_of("boundary", boundary, ("free",)))
        self.shape = validation.shape_tuple("shape", shape)
        self.axes = validation.integer("axes", axes, maximum=min(3, len(self.shape)))
        self.step = validation.integer("step", step)
        axes = self.axes
        nodes = (*self.shape[:-axes], *(-(-size // self.step) for size in self.shape[-axes:]))
        self._stds = _codes("stds", stds, (axes + axes**2, *nodes))
        self._peaks = None if peaks is None else _codes("peaks", peaks, self.shape)
        if levels is None and points is not None:
            raise ValueError("points need levels, which say how bright the sky between them is")
        self._levels = None if levels is None else _codes("levels", levels, nodes, LEVELS)
        self._law = None if points is None else _checked_law(points)

    def unit_terms(self, shape: Shape, plane_axes: int) -> list[Term]:
        if shape != self.shape or len(shape) - plane_axes != self.axes:
            raise ValueError(
                f"this AdaptedPrior belongs to a scene of shape {self.shape}, but this one has "
                f"{shape}; use {voice.option('prior', 'auto')} to adapt one to it"
            )
        filters = _filters(self.axes)
        variances = self._at_pixels(STDS, self._stds) ** 2
        if self._peaks is not None:
            squares = FilterBank(filters**2, shape, boundary="reflect")
            variances += squares(np.where(self._peaks, STDS[self._peaks] ** 2, 0))
        weights = variances**-0.5
        for taps, own in zip(filters, weights, strict=True):
            for axis, end in itertools.product(range(-self.axes, 0), (0, -1)):
                if taps.take(end, axis).any():  # the filter overhangs the border there
                    np.moveaxis(own, axis, 0)[end] = 0
        # A filter that is as loose as can be everywhere does nothing but cost time.
        tightest = self._stds.reshape(len(filters), -1).min(axis=1)
        is_kept = (tightest < len(STDS) - 1) | (np.arange(len(filters)) < self.axes)
        bank = FilterBank(filters[is_kept], shape, boundary="reflect")
        return [Term(bank, factors.Normal(1.0), weights=weights[is_kept])]

    def _sky(self) -> Sky | None:
        if self._levels is None:
            return None
        return Sky(self._at_pixels(LEVELS, self._levels).astype(np.float64), self._law)

    def _at_pixels(self, table: np.ndarray, codes: np.ndarray) -> np.ndarray:
        logs = np.log(table, dtype=np.float32)[codes]
        for axis in range(-self.axes, 0):
            logs = _interpolated(logs, axis, self.shape[axis], self.step)
        return np.asarray(np.exp(logs))

    def parameters(self) -> dict[str, Any]:
        of_sky = {}
        if self._levels is not None:
            of_sky = {"levels": _packed(self._levels), "points": self._law and list(self._law)}
        return {
            "shape": list(self.shape),
            "stds": _packed(self._stds),
            "axes": self.axes,
            "step": self.step,
            "peaks": None if self._peaks is None else _packed(self._peaks),
            **of_sky,
        }

    def __repr__(self) -> str:
        return f"<AdaptedPrior for a scene of shape {self.shape}, strength={self.strength!r}>"


def avoids_solves(prior: Prior) -> bool:
    """The CPU has no quick solver for filters on three axes."""
    return isinstance(prior, AdaptedPrior) and prior.axes == 3


def _filters(axes: int) -> np.ndarray:
    """Slopes and then curvatures, each for a step of unit length."""
    steps, centre = directions(axes), np.ones(axes, int)
    filters = np.zeros((axes + len(steps), *[3] * axes))
    for taps, step in zip(filters, steps[:axes], strict=False):
        taps[*centre], taps[*centre + step] = -1, 1
    for taps, step in zip(filters[axes:], steps, strict=True):
        taps[*centre - step], taps[*centre], taps[*centre + step] = 1, -2, 1
        taps /= step @ step
    return filters


def _interpolated(maps: np.ndarray, axis: int, size: int, step: int) -> np.ndarray:
    last = maps.shape[axis] - 1
    place = np.clip((np.arange(size) + 0.5) / step - 0.5, 0, last)
    before = place.astype(int)
    share = (place - before).astype(maps.dtype).reshape(-1, *[1] * (-axis - 1))
    after = maps.take(np.minimum(before + 1, last), axis)
    return np.asarray((1 - share) * maps.take(before, axis) + share * after)


def _packed(codes: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(codes.tobytes())).decode()


def _checked_law(points: Any) -> PointLaw:
    values = validation.finite_array("points", points)
    if values.shape != (3,) or values.min() <= 0 or values[0] > 1:
        raise ValueError(
            "points must be three positive numbers: odds of at most 1, the least flux and a power; "
            f"got {points!r:.80}"
        )
    return PointLaw(*map(float, values))


def _codes(name: str, value: Any, shape: Shape, table: np.ndarray = STDS) -> np.ndarray:
    """The indices in `table` of an array's values, or those that a string holds."""
    dtype = np.min_scalar_type(len(table) - 1).newbyteorder("<")
    if not isinstance(value, str):
        values = validation.finite_array(name, value)
        if values.shape != shape or values.min() < 0:
            raise ValueError(f"{name} must have the shape {shape} and no negative entry")
        logs = np.log(values.clip(table[0], table[-1]) / table[0])
        return np.rint(logs / np.log(table[1] / table[0])).astype(dtype)
    try:
        length = math.prod(shape) * dtype.itemsize
        content = zlib.decompressobj().decompress(base64.b64decode(value), length + 1)
        return np.frombuffer(content, dtype).reshape(shape)
    except (ValueError, OverflowError, zlib.error) as error:
        raise ValueError(f"{name} is not a packed array of the shape {shape} ({error})") from error
