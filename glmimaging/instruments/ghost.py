"""The ghost of echo-planar imaging, whose odd lines are read backwards and gain a phase.

That phase is a constant plus a slope along the readout. It copies part of the image half a field of
view away, with all its edges, so the right correction is the one that leaves the fewest edges.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from glmimaging.instruments.kspace import PLANE, central_block, to_images

SHORTEST_SIDE, LONGEST_SIDE = 24, 96  # of the block of k-space that is searched
STEEPEST = np.pi  # the phase's change from the middle of the readout to its end
LEAST_GAIN = 4.5  # in standard errors; photographs, phantoms and a brain with no ghost stay below 3
LEAST_PHASE = 0.02  # radians; half of it is the ghost's share of the brightness


class Ghost(NamedTuple):
    """The lines along `axis` with an odd index have the phase ``constant + slope * position``."""

    axis: int
    constant: float
    slope: float  # the position runs from -1 to 1 along the other axis of the image


def find_ghost(kspace: np.ndarray) -> Ghost | None:
    """`kspace` is centred, with the coils first. Only one that is fully sampled can tell."""
    sides = [min(size, LONGEST_SIDE) for size in kspace.shape[-2:]]
    block = central_block(kspace[:, kspace.shape[1] // 2] if kspace.ndim > 3 else kspace, sides)
    if min(sides) < SHORTEST_SIDE or np.mean(block.any(axis=0)) < 0.99:
        return None
    found = []
    for axis in PLANE:
        first = kspace.shape[axis] // 2 - sides[axis] // 2
        gain, *phase = _best_phase(np.moveaxis(block, axis, -2), first)
        found.append((gain, Ghost(axis, *phase)))
    gain, ghost = max(found)
    is_seen = abs(ghost.constant) + abs(ghost.slope) / 2 > LEAST_PHASE
    return ghost if gain > LEAST_GAIN and is_seen else None


def without_ghost(kspace: np.ndarray, ghost: Ghost) -> np.ndarray:
    """The correction is unitary, so the noise stays white."""
    lines = np.moveaxis(kspace, ghost.axis, -2).copy()
    phase = scipy.fft.ifftshift(ghost.constant + ghost.slope * _positions(lines.shape[-1]))
    odd = lines[..., 1::2, :]
    along = scipy.fft.ifft(scipy.fft.ifftshift(odd, -1)) * np.exp(-1j * phase)
    odd[...] = scipy.fft.fftshift(scipy.fft.fft(along), -1) * (odd != 0)
    return np.moveaxis(lines, -2, ghost.axis)


def _positions(size: int) -> np.ndarray:
    return (np.arange(size) - size // 2) / (size / 2)


def _best_phase(block: np.ndarray, first: int) -> tuple[float, float, float]:
    """The gain, the constant and the slope. The block's rows are the lines from `first` on."""
    from scipy.optimize import minimize

    rows, columns = block.shape[-2:]
    # Smoothing lifts faint edges above the noise.
    window = np.outer(np.hanning(rows + 2)[1:-1], np.hanning(columns + 2)[1:-1])
    is_odd = (first + np.arange(rows))[:, None] % 2
    images = (to_images(block * window * part) for part in (1 - is_odd, is_odd))
    even, odd = (np.diff(image, 2, axis=-2, prepend=image[:, -2:]) for image in images)
    power, cross = np.sum(abs(even) ** 2 + abs(odd) ** 2, axis=0), np.sum(even.conj() * odd, axis=0)
    floor = np.quantile(power, 0.1) + 1e-9 * power.mean()

    def edges(phase: np.ndarray) -> np.ndarray:
        turn = np.exp(-1j * (phase[0] + phase[1] * _positions(columns)))
        return np.log(power + 2 * (cross * turn).real + floor)

    # A constant beyond a quarter turn would swap the image for its ghost.
    bounds = [(-np.pi / 2, np.pi / 2), (-STEEPEST, STEEPEST)]
    starts = np.stack(np.meshgrid(*(np.linspace(*ends, 13) for ends in bounds)), -1).reshape(-1, 2)
    start = min(starts, key=lambda phase: edges(phase).sum())
    best = minimize(lambda phase: edges(phase).mean(), start, bounds=bounds)
    # A pixel and the one half a view away trade their edges, so each pair is one observation.
    change = edges(np.zeros(2)) - edges(best.x)
    half = len(change) // 2
    pairs = change[:half] + change[-half:]
    gain = pairs.sum() / (np.sqrt(np.sum(pairs**2)) or 1)
    return float(gain), round(float(best.x[0]), 3), round(float(best.x[1]), 3)
