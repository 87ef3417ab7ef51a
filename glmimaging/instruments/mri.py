"""From a scanner's k-space to the arguments of `MRIProblem`."""

import math
from typing import Any, Protocol

import numpy as np

from glmimaging._base import errors, validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.instruments import coils
from glmimaging.instruments.ghost import Ghost, find_ghost, without_ghost
from glmimaging.instruments.kspace import (
    first_axis_looks_like_coils,
    has_real_image,
    peak_position,
    to_images,
)
from glmimaging.instruments.least_squares import unexplained_noise
from glmimaging.instruments.summaries import robust_span
from glmimaging.operators.coils import checked_coil_maps
from glmimaging.operators.fourier import Fourier

# The coil maps' own errors count as noise up to this factor. More is for the check to flag.
LARGEST_EXCESS = 2.0


def prepare_mri(
    kspace: Any, *, mask: Any = None, coil_maps: Any = None, coil_axis: int | str | None = "auto"
) -> tuple[np.ndarray, dict[str, Any]]:
    """Find the coils, the mask, the phase, the scale and the noise of Cartesian k-space.

    Parameters
    ----------
    kspace : array
        Of a slice or of a stack of slices, from one coil or many. If zero frequency is at index 0,
        it is moved to the centre. The ghost of fully sampled echo-planar data is removed.
    mask : array of bool, optional
        True where k-space was observed, without the coil axis. By default, where it is neither
        zero nor NaN.
    coil_maps : array, optional
        With the coils first, or on the axis that they have in `kspace`. By default they come from
        `estimate_coil_maps`, and the image's magnitude is the coils' root sum of squares.
    coil_axis : int, None or "auto"
        The axis that counts coils, or None if there is none.

    Returns
    -------
    y : array
        Centred k-space with the coils first. They are mixed so that their noise is independent and
        of one level. Of more than eight coils with no maps, only the mixtures that hold 99% of the
        signal are kept.
    arguments : dict
        For ``MRIProblem(**arguments).posterior_samples(y)``.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.pad(np.full((16, 16), 80j), 8)
    >>> scanner = gi.MRIProblem(np.ones(x.shape), complex_image=True, sigma=2, data_range=80)
    >>> y, arguments = gi.instruments.prepare_mri(scanner.simulate(x, seed=0))
    >>> arguments["complex_image"], round(arguments["sigma"])
    (True, 2)
    """
    given = coils.checked_kspace(kspace, has_coils=False)
    axis = find_coil_axis(given, coil_axis, has_maps=coil_maps is not None)
    y, _ = centred_kspace(given, mask, axis)
    return whitened_kspace(y, coil_maps, axis)


def centred_kspace(kspace: Any, mask: Any, axis: int | None) -> tuple[np.ndarray, Ghost | None]:
    """With the coils, which lie along `axis`, first; and the ghost that was taken out of it."""
    given = coils.checked_kspace(kspace, has_coils=False)
    y = given[None] if axis is None else np.moveaxis(given, axis, 0)
    if y.ndim > 4:
        raise ValueError(
            f"kspace has shape {given.shape}, but may have only coils, slices, rows and columns"
        )
    y = _centred_slices(y * _observed(y, mask))
    if (ghost := find_ghost(y)) is None:
        return y, None
    errors.warn(
        "Alternate lines of k-space differ in phase, which casts a ghost as in echo-planar "
        "imaging. That phase was taken out.",
        UserWarning,
    )
    return without_ghost(y, ghost), ghost


class Sampling(Protocol):
    """Where in k-space the data lies. Arrays have the coils first."""

    shape: Shape  # of the image
    arguments: dict[str, Any]  # that tell a problem of it

    def images(self, y: np.ndarray) -> np.ndarray:
        """Each coil's, with nothing for what was not measured."""

    def calibration(self, y: np.ndarray) -> np.ndarray:
        """Cartesian k-space of each slice, whose centre is whole."""

    def has_real_image(self, y: np.ndarray) -> bool:
        """For one coil, without its axis."""

    def excess(self, y: np.ndarray, maps: np.ndarray, sigma: float) -> float | None:
        """What no image explains, in units of `sigma`."""


class _OnGrid:
    def __init__(self, observed: np.ndarray) -> None:
        self.shape, self.arguments, self._observed = observed.shape, {"mask": observed}, observed

    def images(self, y: np.ndarray) -> np.ndarray:
        return to_images(y)

    def calibration(self, y: np.ndarray) -> np.ndarray:
        return y

    def has_real_image(self, y: np.ndarray) -> bool:
        return has_real_image(y)

    def excess(self, y: np.ndarray, maps: np.ndarray, sigma: float) -> float | None:
        operator = Fourier(self.shape, coil_maps=maps, complex_image=True)
        return unexplained_noise(operator, np.stack([y.real, y.imag]), self._observed / sigma)


def whitened_kspace(
    y: np.ndarray, coil_maps: Any, axis: int | None, covariance: np.ndarray | None = None
) -> tuple[np.ndarray, dict[str, Any]]:
    """What `prepare_mri` gives, from centred k-space. Maps may have their coils along `axis`."""
    covariance = coils.estimate_coil_noise(y) if covariance is None else covariance
    return whitened(y, covariance, coil_maps, axis, _OnGrid(np.asarray(y.any(axis=0))))


def whitened(
    y: np.ndarray, covariance: np.ndarray, coil_maps: Any, axis: int | None, sampling: Sampling
) -> tuple[np.ndarray, dict[str, Any]]:
    sigma = math.sqrt(np.trace(covariance).real / len(y))
    if len(y) == 1 and coil_maps is None:
        return y[0], sampling.arguments | {
            "complex_image": not sampling.has_real_image(y[0]),
            "sigma": voice.rounded(sigma),
            "data_range": robust_span(sampling.images(y)),
        }

    colouring = np.linalg.cholesky(covariance) / sigma
    whitening = np.linalg.inv(colouring)
    y = np.tensordot(whitening, y, 1)
    if coil_maps is None:
        strongest = coils.strongest_mixtures(y, sigma)
        y = np.tensordot(strongest.conj().T, y, 1)
        maps = coils.estimate_coil_maps(sampling.calibration(y))
        maps /= np.linalg.norm(np.tensordot(colouring @ strongest, maps, 1), axis=0)
    else:
        maps = np.tensordot(whitening, _coils_first(coil_maps, (len(y), *sampling.shape), axis), 1)
    power = np.sum(np.abs(maps) ** 2, axis=0)
    image = np.sum(maps.conj() * sampling.images(y), axis=0) / np.maximum(power, 1e-3 * power.max())
    return y, sampling.arguments | {
        "coil_maps": maps,
        "complex_image": True,
        "sigma": voice.rounded(sigma * min(sampling.excess(y, maps, sigma) or 1, LARGEST_EXCESS)),
        "data_range": robust_span(image),
    }


def find_coil_axis(kspace: np.ndarray, stated: int | str | None, *, has_maps: bool) -> int | None:
    """The axis along which the power has no peak, unless it counts the slices of one coil."""
    if stated != "auto":
        if stated is not None and stated not in range(-kspace.ndim, kspace.ndim):
            named = voice.option("coil_axis", stated)
            raise ValueError(f"{named} is no axis of kspace, of shape {kspace.shape}")
        if stated is not None and kspace.ndim == 2:
            raise ValueError(f"kspace has shape {kspace.shape}, which leaves no axis for coils")
        return None if stated is None else int(stated) % kspace.ndim
    if kspace.ndim == 2:
        return None
    kspace = np.nan_to_num(kspace)
    flat = [axis for axis in range(kspace.ndim) if not peak_position(kspace, axis)]
    flat.sort(key=lambda axis: kspace.shape[axis])
    for axis in flat:
        others = _centred_slices(np.moveaxis(kspace, axis, 0)) if kspace.ndim < 5 else kspace
        middle = others[:, *(size // 2 for size in others.shape[1:-2])]
        if first_axis_looks_like_coils(middle, beyond_doubt=False):
            return axis
    if kspace.ndim == 3 and not has_maps:
        return None
    return flat[0] if flat else 0


def _observed(y: np.ndarray, mask: Any) -> np.ndarray:
    if mask is None:
        return np.asarray(True)
    mask = validation.boolean_mask("mask", mask)
    validation.require_broadcastable("mask", mask, y.shape[1:])
    return mask


def _centred_slices(y: np.ndarray) -> np.ndarray:
    """With the coils first. Any slices come next, and are in space rather than in k-space."""
    peaks = {axis: peak_position(y, axis) for axis in range(1, y.ndim)}
    y = np.fft.fftshift(y, [axis for axis, peak in peaks.items() if peak == "ends"])
    if y.ndim < 4:
        return y
    flat = [axis for axis, peak in peaks.items() if not peak]
    if flat:
        return np.moveaxis(y, min(flat, key=lambda axis: y.shape[axis]), 1)
    observed = np.asarray(y.any(axis=0))
    for axis in peaks:
        if (observed.all(axis - 1) == observed.any(axis - 1)).all():
            lines = np.fft.ifftshift(np.moveaxis(y, axis, 1), 1)
            return np.fft.fftshift(np.fft.ifft(lines, axis=1, norm="ortho"), 1)
    raise ValueError("k-space with three axes must be fully sampled along one of them")


def _coils_first(coil_maps: Any, shape: tuple[int, ...], axis: int | None) -> np.ndarray:
    maps = validation.numeric_array("coil_maps", coil_maps, allow_complex=True)
    if maps.shape != shape and axis is not None and maps.ndim == len(shape):
        maps = np.moveaxis(maps, axis, 0)
    maps = checked_coil_maps(maps[None] if maps.ndim < len(shape) else maps, shape[1:])
    if len(maps) != shape[0]:
        named = voice.option("coil_maps")
        raise ValueError(f"kspace has {shape[0]} coils, but {named} has {len(maps)}")
    return maps
