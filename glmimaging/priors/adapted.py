"""A Gaussian prior whose roughness and direction change from place to place."""

import base64
import itertools
import math
import zlib
from typing import Any

import numpy as np

from glmimaging import factors
from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.model import Term
from glmimaging.operators import FilterBank
from glmimaging.priors.base import Prior

# A standard deviation is held in one byte, as one of these. They lie 9% apart.
STDS = 2.0 ** (np.arange(256) / 8 - 20)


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
    strength : float or "auto"
        The prior f(x) becomes f(strength * x), so larger values smooth more.
    boundary : {"free"}
        The filters stop at the border.
    """

    def __init__(
        self,
        shape: Shape,
        stds: Any,
        axes: int = 2,
        step: int = 1,
        *,
        peaks: Any = None,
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

    def unit_terms(self, shape: Shape, plane_axes: int) -> list[Term]:
        if shape != self.shape or len(shape) - plane_axes != self.axes:
            raise ValueError(
                f"this AdaptedPrior belongs to a scene of shape {self.shape}, but this one has "
                f"{shape}; use prior='auto' to adapt one to it"
            )
        filters = _filters(self.axes)
        logs = np.log(STDS, dtype=np.float32)[self._stds]
        for axis in range(-self.axes, 0):
            logs = _interpolated(logs, axis, shape[axis], self.step)
        variances = np.exp(2 * logs)
        if self._peaks is not None:
            squares = FilterBank(filters**2, shape, boundary="reflect")
            variances += squares(np.where(self._peaks, STDS[self._peaks] ** 2, 0))
        weights = variances**-0.5
        for taps, own in zip(filters, weights, strict=True):
            for axis, end in itertools.product(range(-self.axes, 0), (0, -1)):
                if taps.take(end, axis).any():  # the filter overhangs the border there
                    np.moveaxis(own, axis, 0)[end] = 0
        bank = FilterBank(filters, shape, boundary="reflect")
        return [Term(bank, factors.Normal(1.0), weights=weights)]

    def parameters(self) -> dict[str, Any]:
        return {
            "shape": list(self.shape),
            "stds": _packed(self._stds),
            "axes": self.axes,
            "step": self.step,
            "peaks": None if self._peaks is None else _packed(self._peaks),
        }

    def __repr__(self) -> str:
        return f"<AdaptedPrior for a scene of shape {self.shape}, strength={self.strength!r}>"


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


def _codes(name: str, value: Any, shape: Shape) -> np.ndarray:
    """The indices in `STDS` of an array's values, or those that a string holds."""
    if not isinstance(value, str):
        values = validation.finite_array(name, value)
        if values.shape != shape or values.min() < 0:
            raise ValueError(f"{name} must have the shape {shape} and no negative entry")
        return np.rint(8 * np.log2(values.clip(STDS[0], STDS[-1]) / STDS[0])).astype(np.uint8)
    try:
        content = zlib.decompressobj().decompress(base64.b64decode(value), math.prod(shape) + 1)
        return np.frombuffer(content, np.uint8).reshape(shape)
    except (ValueError, OverflowError, zlib.error) as error:
        raise ValueError(f"{name} is not a packed array of the shape {shape} ({error})") from error
