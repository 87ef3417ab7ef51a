"""The noise and the sensitivities of receiver coils."""

from typing import Any

import numpy as np
import scipy.fft

from glmimaging._base import validation, voice
from glmimaging.instruments.kspace import central_block, to_images

WIDEST_CALIBRATION = 32  # entries of k-space along each axis
NARROWEST_CALIBRATION = 6
WINDOW = 6  # the side of the neighbourhoods in k-space that predict each other
WEAKEST_SIGNAL = 0.01  # of the calibration's largest singular value
POWER_STEPS = 24
FEWEST_MIXTURES, KEPT_SIGNAL = 8, 0.99  # of many coils, and of their power
SAMPLES_FOR_EACH_COIL = 30  # that a covariance needs
SILENT = 0.1  # of the power at the rim
STRETCH = 16  # samples of a readout
STEEPEST_NOISE = 2.0  # the power halfway out in k-space over that at the rim; an image's is about 8


def estimate_coil_noise(kspace: Any) -> np.ndarray:
    """The covariance of the coils' noise, from where the data holds the least signal.

    That is the rim of k-space and, if whole lines were measured, the air along them.

    Parameters
    ----------
    kspace : array
        Centred, of shape ``(coils, ..., rows, columns)``, and zero or NaN where it is unobserved.

    Returns
    -------
    array
        Hermitian, of shape ``(coils, coils)``. It is that of the real or of the imaginary part, so
        its diagonal holds each coil's ``sigma**2``.
    """
    kspace = checked_kspace(kspace)
    mask = np.asarray(kspace.any(axis=0))
    offsets = np.meshgrid(*(np.arange(n) / n - 0.5 for n in mask.shape[-2:]), indexing="ij")
    radii = np.broadcast_to(np.hypot(*offsets), mask.shape)[mask]
    air = [_air_along_lines(kspace, mask, axis) for axis in (-2, -1)]
    return _noise_of(kspace[:, mask], radii, air)


def noise_along_readouts(kspace: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """`estimate_coil_noise` off the grid. The readouts lie along the last axis."""
    mask = np.asarray(kspace.any(axis=0))
    radii = np.broadcast_to(radii, mask.shape)
    at_rim, in_air = (
        _noise_of(kspace[:, mask], radii[mask], air)
        for air in ([], [_air_along_readouts(kspace, radii)])
    )
    # Data that was resampled from a grid has noise only within the field of view.
    is_silent = len(kspace) > 1 and np.trace(in_air).real < SILENT * np.trace(at_rim).real
    return at_rim if is_silent else in_air


def _noise_of(values: np.ndarray, radii: np.ndarray, air: list[np.ndarray]) -> np.ndarray:
    """From the outermost `values`, unless some of the `air` is quieter."""
    fewest = min(SAMPLES_FOR_EACH_COIL * len(values), len(radii) // 4 + 1)
    count = max(fewest, len(radii) // 8)
    outwards = np.argsort(radii, stable=True)
    rim = values[:, outwards[-count:]]
    samples = min([rim, *(each for each in air if each.shape[1] >= fewest)], key=_power)
    levels, vectors = np.linalg.eigh(covariance_of(samples))
    halfway = np.argsort(np.abs(radii - radii[outwards[-count:]].mean() / 2), stable=True)[:count]
    if samples is rim and _power(values[:, halfway]) > STEEPEST_NOISE * _power(rim):
        # The rim is mostly signal, which spares only the weakest mixtures of the coils.
        levels = np.minimum(levels, 3 * levels[len(levels) // 4])
    return (vectors * levels) @ vectors.conj().T


def covariance_of(noise: np.ndarray) -> np.ndarray:
    """Of the real or the imaginary part, from a row of samples for each coil."""
    levels, vectors = np.linalg.eigh(noise @ noise.conj().T / (2 * noise.shape[1]))
    # A dead or a repeated coil must not get an infinite weight.
    return (vectors * np.maximum(levels, 1e-6 * levels[-1])) @ vectors.conj().T


def _power(samples: np.ndarray) -> float:
    return float(np.mean(np.abs(samples) ** 2))


def _air_along_lines(kspace: np.ndarray, mask: np.ndarray, axis: int) -> np.ndarray:
    """Along a whole line the transform can be undone, which sets the air apart from the body."""
    is_whole = np.moveaxis(mask, axis, -1).all(axis=-1)
    distances = np.abs(np.nonzero(is_whole)[-1] - is_whole.shape[-1] // 2)
    if len(distances) < 8:
        return np.empty((len(kspace), 0))
    lines = np.moveaxis(kspace, axis, -1)[:, is_whole][:, np.argsort(distances, stable=True)]
    inner, outer = np.split(scipy.fft.ifft(lines, norm="ortho"), [len(distances) // 3], axis=1)
    # A body makes the inner lines far brighter than the outer ones, and noise does not.
    inner_power, outer_power = (np.mean(np.abs(each) ** 2, axis=(0, 1)) for each in (inner, outer))
    is_air = inner_power < 2 * np.quantile(outer_power, 0.05) * (
        1 + 4 / np.sqrt(outer[..., 0].size)
    )
    return outer[..., is_air].reshape(len(kspace), -1)


def _air_along_readouts(kspace: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """A short stretch of a readout is straight, so its transform is a projection of the body.

    Each half of the stretches says where the air is in the other, which keeps the sample unbiased.
    """
    count = kspace.shape[-1] // STRETCH
    stretches = kspace[..., : count * STRETCH].reshape(len(kspace), -1, STRETCH)
    distances = radii[..., : count * STRETCH].reshape(-1, STRETCH).min(axis=1)
    is_used = (distances > radii.max() / 3) & np.all(stretches.any(axis=0), axis=1)
    if np.count_nonzero(is_used) < 8:
        return np.empty((len(kspace), 0))
    taper = np.hanning(STRETCH + 2)[1:-1]
    spectra = scipy.fft.fft(stretches[:, is_used] * taper / np.linalg.norm(taper))
    halves = np.array_split(spectra, 2, axis=1)
    quietest = [np.argsort(np.mean(np.abs(half) ** 2, axis=(0, 1))) for half in halves[::-1]]
    air = (half[..., order[: STRETCH // 4]] for half, order in zip(halves, quietest, strict=True))
    return np.concatenate(list(air), axis=1).reshape(len(kspace), -1)


def strongest_mixtures(kspace: np.ndarray, sigma: float) -> np.ndarray:
    """Orthonormal columns that mix coils with white noise into fewer, which cost less time."""
    if len(kspace) <= FEWEST_MIXTURES:
        return np.eye(len(kspace))
    samples = kspace[:, kspace.any(axis=0)]
    powers, vectors = np.linalg.eigh(samples @ samples.conj().T / (2 * samples.shape[1]))
    signals = np.cumsum(np.maximum(powers[::-1] - sigma**2, 0))
    needed = 1 + int(np.searchsorted(signals, KEPT_SIGNAL * signals[-1]))
    return vectors[:, ::-1][:, : max(needed, FEWEST_MIXTURES)]


def estimate_coil_maps(kspace: Any) -> np.ndarray:
    """Sensitivities from the fully sampled centre of k-space, by ESPIRiT.

    The method is that of Uecker et al., Magnetic Resonance in Medicine 71:990 (2014). The maps are
    not cropped to the body, since pixels that no coil sees would make sampling slow.

    Parameters
    ----------
    kspace : array
        Centred, of shape ``(coils, ..., rows, columns)``, and zero or NaN where it is unobserved.
        Its noise should be white. Each slice gets its own maps.

    Returns
    -------
    array
        Of the same shape. The squares sum to one over the coils. The maps hold the slow part of
        the image's phase, which leaves the image nearly real.
    """
    kspace = checked_kspace(kspace)
    slices = np.moveaxis(kspace.reshape(len(kspace), -1, *kspace.shape[-2:]), 1, 0)
    return np.stack([_espirit(each) for each in slices], axis=1).reshape(kspace.shape)


def checked_kspace(kspace: Any, *, has_coils: bool = True, fewest_axes: int = 2) -> np.ndarray:
    """A complex copy with zero wherever an entry is NaN or masked."""
    values = np.ma.filled(kspace, 0) if np.ma.isMaskedArray(kspace) else kspace
    values = validation.numeric_array("kspace", values, allow_complex=True).astype(np.complex128)
    values[np.isnan(values)] = 0
    validation.require_finite("kspace", values)
    if values.ndim < fewest_axes + has_coils:
        axes = "coils, " * has_coils + "rows and columns"
        raise ValueError(f"kspace must have axes for {axes}, got the shape {values.shape}")
    if not values.any():
        raise ValueError("kspace is zero or NaN everywhere, so nothing is observed")
    return values


def calibration_sides(mask: np.ndarray) -> list[int]:
    """Of the largest block around zero frequency that is fully observed."""
    rows, columns = (range(1, min(size, WIDEST_CALIBRATION) + 1) for size in mask.shape[-2:])
    blocks = [[r, c] for r in rows for c in columns if central_block(mask, [r, c]).all()]
    return max(blocks, key=lambda sides: min(sides) * sides[0] * sides[1], default=[0, 0])


def _espirit(kspace: np.ndarray) -> np.ndarray:
    sides = calibration_sides(np.asarray(kspace.any(axis=0)))
    if min(sides) < NARROWEST_CALIBRATION:
        raise ValueError(
            f"coil maps need a fully sampled centre of k-space of at least {NARROWEST_CALIBRATION} "
            f"by {NARROWEST_CALIBRATION}, but it is {sides[0]} by {sides[1]}; pass "
            + voice.option("coil_maps")
        )
    calibration = central_block(kspace, sides)
    tapered = np.zeros_like(kspace)
    taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in sides))
    central_block(tapered, sides)[...] = calibration * taper
    coarse = np.moveaxis(to_images(tapered), 0, -1)

    lags = _projection_by_lag(calibration)
    row_waves, column_waves = (
        np.exp(2j * np.pi * np.outer(np.arange(n) - n // 2, np.arange(k) - k // 2) / n)
        for n, k in zip(kspace.shape[1:], lags.shape[:2], strict=True)
    )
    maps = np.empty_like(coarse)
    for row, waves in enumerate(row_waves):  # a row at a time keeps the matrices small
        matrices = np.tensordot(column_waves, np.tensordot(waves, lags, 1), 1)
        maps[row] = _leading_vectors(matrices, coarse[row])
    phase = np.angle(np.sum(maps.conj() * coarse, axis=-1, keepdims=True))
    return np.moveaxis(maps * np.exp(1j * phase), -1, 0)


def _projection_by_lag(calibration: np.ndarray) -> np.ndarray:
    """The projection onto the windows that hold signal, as a convolution between the coils."""
    coils = len(calibration)
    # The windows must far outnumber the entries of one, or they span too little of the signal.
    height, width = (min(WINDOW, max(side // 3, 3)) for side in calibration.shape[1:])
    windows = np.lib.stride_tricks.sliding_window_view(calibration, (height, width), (1, 2))
    matrix = windows.transpose(3, 4, 0, 1, 2).reshape(height * width * coils, -1)
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    # Most singular values are those of noise, and their largest is under thrice their median.
    is_signal = values > max(WEAKEST_SIGNAL * values[0], 3 * np.median(values[len(values) // 2 :]))
    signal = vectors[:, : max(np.count_nonzero(is_signal), height * width)]
    projection = (signal @ signal.conj().T).reshape((height, width, coils) * 2)
    lags = np.zeros((2 * height - 1, 2 * width - 1, coils, coils), complex)
    for i, j in np.ndindex(height, width):
        top, left = height - 1 - i, width - 1 - j
        lags[top : top + height, left : left + width] += projection[:, :, :, i, j]
    return lags


def _leading_vectors(matrices: np.ndarray, start: np.ndarray) -> np.ndarray:
    vectors = start[..., None] + 1e-12 * np.abs(start).max() + 1e-100
    for _ in range(POWER_STEPS):
        vectors = matrices @ vectors
        vectors /= np.linalg.norm(vectors, axis=-2, keepdims=True)
    return vectors[..., 0]
