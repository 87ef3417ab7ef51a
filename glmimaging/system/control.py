"""Control variates, which take most of the Monte Carlo error out of the moments under TV.

Let g be the gradient of the energy at x. By Stein's identity, z = S g has the mean zero, and the
covariance S_ii with x at pixel i, for any fixed matrix S. If S is near the posterior's covariance,
z follows x closely. So the errors that a run makes in those two known figures tell the errors that
it makes in the mean and the variance of x. A poor S gains less, but biases nothing.

The constants were tuned on scikit-image's astronaut.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging._base.arrays import Array, Constant, Shape, namespace
from glmimaging.factors import Laplace
from glmimaging.operators import DCT, Convolution, Fourier, Operator
from glmimaging.system.local import LocalModel
from glmimaging.system.majorant import one_channel
from glmimaging.system.spectra import FREQUENCIES, data_spectrum, laplacian_spectrum
from glmimaging.system.terms import Coupling, FrozenTerm

CURVATURE = 0.75  # the mean second derivative of |u| under a typical posterior
LEAST_SIDE = 8
MOST_SIZE = 2**22  # a larger image needs the memory more
VISITS = 4  # in a sweep; more would cost as much as they gain
MOST_TAPS = 49  # of a stencil
AMPLE_SHARE, LEAST_SHARE = 0.9, 0.7  # of the variance that a stencil accounts for
# With pointwise data that is this many times stiffer than the prior, conditional moments do better.
STIFFEST_DATA = 10.0


class Visits(NamedTuple):
    """Some of the states that a sweep went through. The shapes are (visits, chains, ...)."""

    x: Array
    z: Array
    covariance: Array  # that of x and z at each pixel, as a batch of one


class CosineFilter(Operator):
    """The covariance given a precision for each cosine, and a stiffness along each axis."""

    def __init__(self, seen: np.ndarray, stiffnesses: np.ndarray) -> None:
        super().__init__(seen.shape, seen.shape)
        angles = np.ix_(*(np.pi * np.arange(side) / side for side in seen.shape))
        pairs = zip(stiffnesses, angles, strict=True)
        self.variances = Constant(1 / (seen + sum(s * (2 - 2 * np.cos(a)) for s, a in pairs)))
        self._transform = DCT(seen.shape)

    def apply(self, x: Array) -> Array:
        return self._transform.apply_adjoint(self.variances.like(x) * self._transform.apply(x))

    def apply_adjoint(self, y: Array) -> Array:
        return self.apply(y)


Filter = Convolution | CosineFilter


class Control:
    """S: a filter on each plane of x, or one for all of them."""

    def __init__(self, filters: Sequence[Filter], shape: Shape) -> None:
        self.filters = filters
        diagonals = np.stack([_diagonal(each) for each in filters])
        planes = math.prod(shape) // diagonals[0].size
        each_plane = np.broadcast_to(diagonals, (planes, *diagonals.shape[1:]))
        self._diagonal = Constant(each_plane.reshape(1, *shape))

    def visits(
        self, x: Array, gradients: Array, filters: Sequence[Callable[[Array], Array]] = ()
    ) -> Visits:
        """`filters` may give quicker ways to apply this one's own to a batch."""
        filters = filters or [each.apply for each in self.filters]
        planes = gradients.reshape(-1, len(filters), *self.filters[0].in_shape)
        z = [apply(planes[:, index]) for index, apply in enumerate(filters)]
        joined = z[0] if len(z) == 1 else namespace(x).stack(z, axis=1)
        return Visits(x, joined.reshape(x.shape), self._diagonal.like(x))


def passes_between_visits(passes: int) -> int:
    return max(1, round(passes / VISITS))


def control_of(model: LocalModel) -> Control | None:
    """None where conditional moments do as well.

    Under a mixture or heavy tails, the gradient says little of where x is.
    """
    data, prior = model.data, model.priors[0]
    is_tv = prior.coupling is Coupling.DIFFERENCES and prior.of_factor.family is Laplace
    if not is_tv or prior.members > 1 or model.restriction or not data.is_gaussian:
        return None
    shape, axes = prior.operator.in_shape, tuple(prior.operator.axes)
    grid = shape[-len(axes) :]
    is_on_planes = axes == tuple(range(len(shape)))[-len(axes) :]
    if not is_on_planes or len(grid) > 3 or min(grid) < LEAST_SIDE or math.prod(shape) > MOST_SIZE:
        return None

    stiffnesses = _stiffnesses(prior, grid)
    if model.majorant is None:
        own = data.diagonal(data.row_weights)
        if not 0 < own.max() / 2 <= own.min() <= STIFFEST_DATA * stiffnesses.max():
            return None
        seen = np.full([min(side, FREQUENCIES) for side in grid], own.mean())
    else:
        seen = data_spectrum(data, axes, float(model.majorant.mean()))
        seen = seen.reshape(-1, *grid).mean(axis=0)
    if not seen.flat[0] > 0:
        return None
    return Control([_filter(model, seen, each, grid) for each in stiffnesses], shape)


def _filter(model: LocalModel, seen: np.ndarray, stiffnesses: np.ndarray, grid: Shape) -> Filter:
    """For one plane. `seen` is the data's precision at each frequency."""
    data, operator = model.data, one_channel(model.data.operator)
    linking = model.priors[0].operator if data.is_pointwise else operator
    wraps = isinstance(operator, Fourier) or getattr(linking, "boundary", None) == "circular"
    precisions = seen + sum(
        stiffness * laplacian_spectrum(seen.shape, (axis,))
        for axis, stiffness in enumerate(stiffnesses)
    )
    if stencil := _stencil(precisions, grid, "circular" if wraps else "reflect"):
        return stencil
    if isinstance(operator, DCT):
        return CosineFilter(data.row_weights.reshape(-1, *grid).mean(axis=0), stiffnesses)
    return Convolution(scipy.fft.fftshift(_inverse(precisions)), grid, boundary="circular")


def _stiffnesses(prior: FrozenTerm, grid: Shape) -> np.ndarray:
    """Along each axis, with a row for each plane unless all are alike."""
    weights = prior.row_weights.reshape(len(grid), -1, math.prod(grid))
    rows = CURVATURE * weights.mean(axis=2).T
    return rows[:1] if np.allclose(rows, rows[0]) else rows


def _stencil(precisions: np.ndarray, grid: Shape, boundary: str) -> Convolution | None:
    """A small one that nearly undoes the precision at each frequency, if there is one."""
    matrix = scipy.fft.ifftn(precisions).real
    variance = _inverse(precisions).flat[0]
    for width in (w for w in (3, 5, 7) if w ** len(grid) <= MOST_TAPS):
        # These taps leave the least of x unexplained.
        places = np.array(list(np.ndindex((width,) * len(grid))))
        gaps = (places[:, None] - places) % precisions.shape
        centre = np.eye(len(places))[len(places) // 2]
        taps = np.linalg.solve(matrix[*gaps.transpose(2, 0, 1)], centre)
        if (share := taps @ centre / variance) >= AMPLE_SHARE:
            break
    kernel = taps.reshape((width,) * len(grid))
    return Convolution(kernel, grid, boundary=boundary) if share >= LEAST_SHARE else None


def _inverse(precisions: np.ndarray) -> np.ndarray:
    """Its kernel. A real image gives each frequency the mean with its opposite's precision."""
    return scipy.fft.ifftn(1 / scipy.fft.fftn(scipy.fft.ifftn(precisions).real).real).real


def _diagonal(operator: Filter) -> np.ndarray:
    """Near a border that reflects, a pixel meets itself under further taps."""
    if isinstance(operator, CosineFilter):
        diagonal = operator.variances.value
        for axis in range(diagonal.ndim):
            diagonal = _with_squared_cosines(diagonal.swapaxes(axis, -1)).swapaxes(axis, -1)
        return diagonal
    kernel, grid = operator.kernel, operator.in_shape
    if operator.boundary == "circular":
        return np.full(grid, kernel[*(width // 2 for width in kernel.shape)])
    diagonal = np.flip(kernel)
    for side, width in zip(grid, kernel.shape, strict=True):
        sources = np.pad(np.arange(side), width // 2, "symmetric")
        windows = np.lib.stride_tricks.sliding_window_view(sources, width)
        diagonal = np.tensordot(diagonal, windows == np.arange(side)[:, None], (0, 1))
    return diagonal


def _with_squared_cosines(values: np.ndarray) -> np.ndarray:
    """The sum over the last axis of each value times the square of its cosine of the DCT.

    The square of a cosine is a constant plus the cosine of twice its frequency.
    """
    side = values.shape[-1]
    waves = scipy.fft.fft(values, 2 * side).real[..., 1::2]
    return (values[..., 1:].sum(axis=-1, keepdims=True) + waves) / side
