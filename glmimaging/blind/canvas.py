"""Windows of a photograph on a periodic grid, where a blur is a product of spectra."""

import numpy as np
import scipy.fft
from scipy import ndimage

from glmimaging._base.arrays import Shape
from glmimaging.blind.photograph import Photograph

RIM = 6  # pixels over which the data gives way to what is predicted beyond the frame


class Canvas:
    """Whatever the data does not show is filled with the blur of the latest estimate.

    So the frame's edges, holes and saturated lights leave no false edges behind.
    """

    def __init__(self, windows: Photograph, kernel_shape: Shape) -> None:
        sides = windows.values.shape[1:]
        self.shape = tuple(
            scipy.fft.next_fast_len(side + reach // 2 + 8, real=True)
            for side, reach in zip(sides, kernel_shape, strict=True)
        )
        spare = np.subtract(self.shape, sides)
        self._widths = [(0, 0), *zip(spare // 2, spare - spare // 2, strict=True)]
        self._known = np.pad(windows.values, self._widths, "edge")
        self.trust = self.placed(np.outer(*map(_ramp, sides)) * windows.usable)
        self.laplacian = laplacian(self.shape)
        self.fill(ndimage.gaussian_filter(self._known, 3.5, mode="wrap", truncate=2.5, axes=(1, 2)))

    def fill(self, predicted: np.ndarray) -> None:
        self.data = predicted + self.trust * (self._known - predicted)
        self.spectrum = scipy.fft.rfft2(self.data)

    def placed(self, windows: np.ndarray) -> np.ndarray:
        return np.pad(windows, self._widths)

    def picture(self, spectrum: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.fft.irfft2(spectrum, self.shape))


def waves(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies of a real FFT in radians a pixel, down and across."""
    down, across = scipy.fft.fftfreq(shape[0])[:, None], scipy.fft.rfftfreq(shape[1])
    return (2 * np.pi * down).astype(np.float32), (2 * np.pi * across).astype(np.float32)


def laplacian(shape: Shape) -> np.ndarray:
    """The power that `gradient` passes at each frequency."""
    down, across = waves(shape)
    return np.asarray(4 - 2 * np.cos(down) - 2 * np.cos(across))


def transfer(kernel: np.ndarray, shape: Shape) -> np.ndarray:
    """The spectrum of a kernel whose centre is at size // 2. One larger than `shape` wraps."""
    wrapped = np.zeros(shape, np.float32)
    np.add.at(wrapped, around_zero(kernel.shape, shape), kernel.astype(np.float32))
    return np.asarray(scipy.fft.rfft2(wrapped))


def around_zero(sides: Shape, shape: Shape) -> tuple[np.ndarray, ...]:
    """The index of a box of `sides` that is centred on the origin of a periodic grid."""
    return np.ix_(*((np.arange(n) - n // 2) % size for n, size in zip(sides, shape, strict=True)))


def power(spectrum: np.ndarray) -> np.ndarray:
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def gradient(pictures: np.ndarray) -> np.ndarray:
    """Periodic differences down and across, along a new first axis."""
    return np.stack([np.roll(pictures, -1, axis) - pictures for axis in (-2, -1)])


def adjoint_spectrum(slopes: np.ndarray) -> np.ndarray:
    """That of the adjoint of `gradient`."""
    down, across = slopes
    return np.asarray(
        scipy.fft.rfft2(np.roll(down, 1, -2) - down + np.roll(across, 1, -1) - across)
    )


def _ramp(side: int) -> np.ndarray:
    inside = np.minimum(np.arange(side), np.arange(side)[::-1]) + 1
    return np.asarray(np.sin(np.pi / 2 * np.minimum(inside / RIM, 1)) ** 2, np.float32)
