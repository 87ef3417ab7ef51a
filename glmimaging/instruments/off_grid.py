"""From k-space along a trajectory to the arguments of `NonCartesianMRIProblem`."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from glmimaging._base import errors, validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.instruments import coils
from glmimaging.instruments import trajectory as trajectories
from glmimaging.instruments.crossings import Centre, Mend, best_mend, delayed
from glmimaging.instruments.kspace import to_kspace
from glmimaging.instruments.least_squares import unexplained_noise
from glmimaging.instruments.mri import whitened
from glmimaging.operators.nonuniform import NonuniformFourier, checked_shape, sample_areas

MARGIN = 3  # cycles beyond the calibration, whose samples still bear on it
GRIDDING_STEPS = 30
LARGEST_GRIDDING_ERROR = 0.1  # of a frequency that serves for calibration


def prepare_non_cartesian_mri(
    kspace: Any,
    trajectory: Any,
    *,
    shape: Shape | None = None,
    coil_maps: Any = None,
    coil_axis: int | str | None = "auto",
) -> tuple[np.ndarray, dict[str, Any]]:
    """`prepare_mri` for radial, spiral or any other samples off the grid.

    It also takes out any delays of the gradients, and widens a field of view that the body exceeds.

    Parameters
    ----------
    kspace : array
        With the axes of the trajectory's samples, and any for coils and slices, in any order. Zero
        and NaN are unobserved.
    trajectory : array
        With the coordinates along its first or last axis, in cycles for each field of view. Given
        `shape` or `coil_maps`, the edge of k-space may also be at 0.5, 1 or pi.
    shape : tuple of int, optional
        Of one slice or volume. By default, the least that holds the trajectory's frequencies.
    coil_maps : array, optional
        With the coils first. By default they come from the densely sampled centre of k-space.
    coil_axis : int, None or "auto"
        The axis that counts coils, or None if there is none.

    Returns
    -------
    y : array
        With the coils first and the readouts last, whitened as by `prepare_mri`.
    arguments : dict
        For ``NonCartesianMRIProblem(**arguments).posterior_samples(y)``.
    """
    readouts = arranged(kspace, trajectory, shape, coil_maps, coil_axis)
    y, arguments, _ = prepared(readouts, coil_maps, may_widen=shape is None)
    return y, arguments


class Readouts(NamedTuple):
    values: np.ndarray  # (coils, *slices, *samples), with the readouts along the last axis
    trajectory: np.ndarray
    shape: Shape  # of the image, with its slices
    coil_axis: int | None  # in the data as it was given


def arranged(
    kspace: Any, trajectory: Any, grid: Shape | int | None, coil_maps: Any, coil_axis: Any
) -> Readouts:
    """A `grid` of one number is that of every axis."""
    given = coils.checked_kspace(kspace, has_coils=False, fewest_axes=1)
    is_open = validation.is_auto(coil_axis)
    if not (is_open or coil_axis is None or coil_axis in range(-given.ndim, given.ndim)):
        named = voice.option("coil_axis", coil_axis)
        raise ValueError(f"{named} is no axis of kspace, of shape {given.shape}")
    axis = None if is_open or coil_axis is None else coil_axis % given.ndim
    trajectory, grid = on_its_grid(trajectory, grid, coil_maps)
    samples = trajectories.sample_axes(given.shape, trajectory, axis)
    others = [a for a, size in enumerate(given.shape) if size > 1 and a not in (*samples, axis)]
    if is_open and len(others) == 1:
        axis = others.pop()
    if len(others) > 1:
        remedy = f"pass {voice.option('coil_axis')}" if is_open else "take one frame at a time"
        raise ValueError(
            f"k-space of shape {given.shape} has the axes {tuple(others)} besides its samples, and "
            f"only one for coils and one for slices are taken; {remedy}"
        )
    readout = trajectories.readout_axis(trajectory)
    samples.append(samples.pop(readout))
    trajectory = np.moveaxis(trajectory, readout, -2)
    order = [*([] if axis is None else [axis]), *others, *samples]
    slices = tuple(given.shape[each] for each in others)
    values = np.moveaxis(given, order, range(len(order))).reshape(
        -1, *slices, *trajectory.shape[:-1]
    )
    return Readouts(values, trajectory, checked_shape(slices + grid, trajectory), axis)


def on_its_grid(
    trajectory: Any, grid: Shape | int | None, coil_maps: Any
) -> tuple[np.ndarray, Shape]:
    """In cycles, with the coordinates last; and the shape of one slice or volume."""
    trajectory = trajectories.coordinates_last(trajectory)
    axes = trajectory.shape[-1]
    if grid is None and coil_maps is not None:
        grid = np.shape(coil_maps)[-axes:]
    if grid is not None:
        grid = validation.shape_tuple("shape", grid if np.iterable(grid) else [grid] * axes)
        if len(grid) != axes:
            named = voice.option("trajectory")
            raise ValueError(f"{named} has {axes} coordinates, but the image's shape is {grid}")
    trajectory = trajectories.in_cycles(trajectory, grid)
    return trajectory, grid or trajectories.natural_grid(trajectory)


def prepared(
    readouts: Readouts, coil_maps: Any, *, may_widen: bool, covariance: np.ndarray | None = None
) -> tuple[np.ndarray, dict[str, Any], Mend]:
    """The `covariance` of the noise is that of a scan with no signal, if there was one."""
    y, trajectory, shape, _ = readouts
    axes = trajectory.shape[-1]
    if covariance is None:
        covariance = coils.noise_along_readouts(
            y, np.linalg.norm(trajectory / shape[-axes:], axis=-1)
        )
    sigma = math.sqrt(np.trace(covariance).real / len(y))
    middle = y[:, shape[0] // 2] if len(shape) > axes else y
    mend = best_mend(middle, trajectory, sigma, may_widen=may_widen and coil_maps is None)
    if mend.delays is not None:
        trajectory = delayed(trajectory, mend.delays)
        delays = ", ".join(f"{each:.2g}" for each in np.diag(mend.delays))
        errors.warn(
            f"The readouts agree only if the gradients were delayed by ({delays}) samples, so the "
            "trajectory was moved by that.",
            UserWarning,
        )
    if mend.widening > 1:
        errors.warn(
            f"The body is wider than the field of view, which was made {mend.widening:g} times as "
            "wide.",
            UserWarning,
        )
        grid = tuple(2 * math.ceil(mend.widening * side / 2) for side in shape[-axes:])
        trajectory, shape = trajectory * np.divide(grid, shape[-axes:]), shape[:-axes] + grid
    return *whitened(y, covariance, coil_maps, None, _OffGrid(trajectory, shape)), mend


class _OffGrid:
    def __init__(self, trajectory: np.ndarray, shape: Shape) -> None:
        self.shape, self.arguments = shape, {"trajectory": trajectory, "shape": shape}
        self._trajectory, self._grid = trajectory, shape[-trajectory.shape[-1] :]
        self._plain = NonuniformFourier(trajectory, shape, complex_image=True)
        self._areas = sample_areas(self._plain)

    def images(self, y: np.ndarray) -> np.ndarray:
        return _joined(self._plain.apply_adjoint(_parts(self._areas * y).astype(np.float32)))

    def has_real_image(self, y: np.ndarray) -> bool:
        return Centre(y, self._trajectory).has_real_image()

    def excess(self, y: np.ndarray, maps: np.ndarray, sigma: float) -> float | None:
        operator = NonuniformFourier(
            self._trajectory, self.shape, coil_maps=maps, complex_image=True
        )
        weights = np.asarray(y.any(axis=0)) / sigma
        return unexplained_noise(operator, np.stack([y.real, y.imag]), weights, self._areas**0.5)

    def calibration(self, y: np.ndarray) -> np.ndarray:
        """The part of the grid that the samples determine. A known image shows how far it goes."""
        axes = len(self._grid)
        small = tuple(min(side, coils.WIDEST_CALIBRATION + 2 * MARGIN) for side in self._grid)
        is_central = np.all(np.abs(self._trajectory) < np.divide(small, 2), axis=-1)
        is_central &= y.reshape(-1, *is_central.shape).any(axis=0)
        if not is_central.any():
            raise ValueError(f"{voice.option('trajectory')} does not pass the centre of k-space")
        operator = NonuniformFourier(self._trajectory[is_central], small, complex_image=True)
        probes = _probes(small)
        data = _parts(y[..., is_central].reshape(-1, operator.out_shape[1]))
        found = _least_squares(operator, np.concatenate([operator.apply(probes), data]))
        truth = to_kspace(_joined(probes), axes)
        spectra = to_kspace(_joined(found), axes)
        error = np.mean(np.abs(spectra[: len(probes)] - truth) ** 2, axis=0) / np.mean(
            abs(truth) ** 2
        )
        if (side := _determined_side(error)) < coils.NARROWEST_CALIBRATION:
            raise ValueError(
                f"coil maps need a centre of k-space {coils.NARROWEST_CALIBRATION} cycles wide "
                f"that is sampled densely, but that of {voice.option('trajectory')} is {side} "
                f"wide; pass {voice.option('coil_maps')}"
            )
        kspace = np.zeros((len(data), *self._grid), complex)
        _cube(kspace, side, axes)[...] = _cube(spectra[len(probes) :], side, axes)
        if axes == 3:  # maps are found slice by slice
            kspace = scipy.fft.fftshift(scipy.fft.ifft(scipy.fft.ifftshift(kspace, 1), axis=1), 1)
        return kspace.reshape(len(y), *self.shape)


def _probes(grid: Shape, count: int = 4) -> np.ndarray:
    """Noise within the ball that fits the field of view, as a body lies."""
    is_inside = sum(line**2 for line in np.ix_(*(np.arange(n) / n - 0.5 for n in grid))) < 0.45**2
    return np.random.default_rng(0).standard_normal((count, 2, *grid)) * is_inside


def _least_squares(operator: NonuniformFourier, data: np.ndarray) -> np.ndarray:
    """Conjugate gradients for each of a batch, with the crowded samples weighted down."""
    weights, axes = sample_areas(operator), tuple(range(1, 1 + len(operator.in_shape)))
    residual = operator.apply_adjoint(weights * data)
    x, direction, previous = np.zeros_like(residual), np.zeros_like(residual), np.inf
    for _ in range(GRIDDING_STEPS):
        power = np.sum(residual**2, axes, keepdims=True) + 1e-300
        direction, previous = residual + power / previous * direction, power
        # The ridge keeps the noise out of the frequencies that are hardly seen.
        product = operator.apply_gram(direction, weights) + 1e-4 * direction
        step = power / (np.sum(direction * product, axes, keepdims=True) + 1e-300)
        x, residual = x + step * direction, residual - step * product
    return x


def _determined_side(error: np.ndarray) -> int:
    """Of the largest cube on whose faces the squared `error` is small."""
    within, side = 0.0, 0
    while side + 2 <= min(coils.WIDEST_CALIBRATION, *error.shape):
        total = _cube(error, side + 2, error.ndim).sum()
        if total - within > LARGEST_GRIDDING_ERROR**2 * (
            (side + 2) ** error.ndim - side**error.ndim
        ):
            break
        within, side = total, side + 2
    return side


def _cube(kspace: np.ndarray, side: int, axes: int) -> np.ndarray:
    """A view of the middle of the last `axes` axes."""
    starts = (size // 2 - side // 2 for size in kspace.shape[-axes:])
    box: Any = ..., *(slice(start, start + side) for start in starts)
    return np.asarray(kspace[box])


def _parts(batch: np.ndarray) -> np.ndarray:
    return np.stack([batch.real, batch.imag], axis=1)


def _joined(batch: np.ndarray) -> np.ndarray:
    return batch[:, 0] + 1j * batch[:, 1]
