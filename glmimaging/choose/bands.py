"""An image's energy in bands of frequency and direction, on a coarse grid of nodes."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.fft

from glmimaging._base.arrays import Shape
from glmimaging.priors.adapted import directions

HIGHEST, BANDS_IN_OCTAVE = 2.6, 1.5  # the centre of the finest ring, in radians a pixel
RINGS = {1: 10, 2: 8, 3: 6}  # by the number of axes
SHARPNESS = 8  # a band's weight is this power of the cosine to its direction
MARGIN = 16


class Bands:
    """Smooth windows that add up to 1 at every frequency of a real transform of `shape`."""

    def __init__(self, shape: Shape) -> None:
        lines = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
        self.waves = np.ix_(*(2 * np.pi * line.astype(np.float32) for line in lines))
        radius = np.sqrt(sum(wave**2 for wave in self.waves)) + np.float32(1e-9)
        self._height = np.maximum(BANDS_IN_OCTAVE * np.log2(HIGHEST / radius), 0)
        self._steps = directions(len(shape))
        sectors = np.stack(
            [(self.along(step) / (math.hypot(*step) * radius)) ** SHARPNESS for step in self._steps]
        )
        self._sectors = sectors / (sectors.sum(axis=0) + np.float32(1e-20))
        self._rings = RINGS[len(shape)]

    def along(self, step: np.ndarray) -> np.ndarray:
        """The phase by which each wave advances over `step`."""
        return np.asarray(sum(int(n) * wave for n, wave in zip(step, self.waves, strict=True)))

    def __iter__(self) -> Iterator[np.ndarray]:
        for ring in range(self._rings):
            profile = np.cos(np.float32(np.pi / 2) * np.clip(self._height - ring, -1, 1)) ** 2
            yield from (profile * sector for sector in self._sectors)


def band_energies(plane: np.ndarray, step: int) -> np.ndarray:
    """Of shape (bands, *nodes). White noise gives its variance in each."""
    before = [min(MARGIN, size) for size in plane.shape]
    shape = tuple(
        scipy.fft.next_fast_len(size + 2 * margin, real=True)
        for size, margin in zip(plane.shape, before, strict=True)
    )
    spans = list(zip(before, plane.shape, shape, strict=True))
    centred = (plane - plane.mean()).astype(np.float32)
    spectrum = scipy.fft.rfftn(np.pad(centred, [(a, c - a - b) for a, b, c in spans], "symmetric"))
    frame = tuple(slice(a, a + b) for a, b, _ in spans)
    return np.stack(
        [
            at_nodes(scipy.fft.irfftn(spectrum * np.sqrt(band), shape)[frame] ** 2, step)
            / max(float(band.mean()), 1e-12)
            for band in Bands(shape)
        ]
    )


def at_nodes(plane: np.ndarray, step: int) -> np.ndarray:
    """The means of blocks of `step` along every axis. The last may be smaller."""
    for axis, size in enumerate(plane.shape):
        starts = np.arange(0, size, step)
        counts = np.diff(starts, append=size).reshape(-1, *[1] * (plane.ndim - 1 - axis))
        plane = np.add.reduceat(plane, starts, axis) / counts.astype(plane.dtype)
    return plane
