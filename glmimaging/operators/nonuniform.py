"""The Fourier transform at frequencies off the grid, as radial and spiral MRI measures it."""

import math
from typing import Any

import numpy as np
import scipy.fft

from glmimaging._base import limits, validation, voice
from glmimaging._base.arrays import Array, Constant, Shape, like, namespace, to_numpy
from glmimaging.operators.coils import CoilOperator, Product, real_and_imaginary, without_repeats
from glmimaging.operators.fft import fft_module

# For single and for double precision. The centre of k-space can be 10**4 times the noise.
TOLERANCES = {4: 1e-6, 8: 1e-12}
OVERHANG = 1.0  # cycles by which a trajectory may pass the edge of k-space, as delays make it do
DENSITY_STEPS = 6


class NonuniformFourier(CoilOperator):
    """`Fourier` at any frequencies, through finufft, which ``glmimaging[nufft]`` installs.

    At the frequency k it gives the sum over the pixels p of ``x[p] * exp(-2j * pi * k . (p - shape
    // 2) / shape)``, over the root of their number. The output has the shape ``(2, *samples)``,
    with axes for any coils and then any slices after the first.

    Parameters
    ----------
    trajectory : array
        Of shape ``(*samples, 2)`` or ``(*samples, 3)``: a frequency along each of the image's last
        axes, in cycles for each field of view, as in BART and SigPy. They reach ``shape / 2``.
    shape : tuple of int
        Shape of the image. Axes before those of the trajectory count slices, which share it.
    coil_maps : array, optional
        Complex sensitivities of shape ``(coils, *shape)``. Each multiplies the image.
    complex_image : bool
        Whether the input is complex. Its shape is then ``(2, *shape)``.
    """

    def __init__(
        self, trajectory: Any, shape: Shape, *, coil_maps: Any = None, complex_image: bool = False
    ) -> None:
        _finufft()
        trajectory = checked_trajectory(trajectory)
        shape, axes = checked_shape(shape, trajectory), trajectory.shape[-1]
        self._grid, self._samples = shape[-axes:], trajectory.shape[:-1]
        self._radians = (2 * np.pi * trajectory / self._grid).reshape(-1, axes).T.copy()
        super().__init__(shape, shape[:-axes] + self._samples, coil_maps, complex_image)

    @property
    def radii(self) -> np.ndarray:
        """How far each sample lies from zero frequency, in cycles for each pixel."""
        return np.linalg.norm(self._radians, axis=0).reshape(self._samples) / (2 * np.pi)

    def apply(self, x: Array) -> Array:
        values = to_numpy(x)
        spectra = self._sampled(self._seen_by_coils(values), TOLERANCES[values.itemsize])
        return like(real_and_imaginary(spectra), x)

    def apply_adjoint(self, y: Array) -> Array:
        values = to_numpy(y)
        spectra = values[:, 0] + 1j * values[:, 1]
        return like(self._combined(self._spread(spectra, TOLERANCES[values.itemsize])), y)

    def _sampled(self, images: np.ndarray, tolerance: float) -> np.ndarray:
        transform = getattr(_finufft(), f"nufft{len(self._grid)}d2")
        planes = np.ascontiguousarray(
            images.reshape(-1, *images.shape[-len(self._grid) :]), np.complex128
        )
        # The chains are what runs in parallel.
        spectra = transform(*self._radians, planes, eps=tolerance, nthreads=1)
        spectra /= math.sqrt(math.prod(self._grid))
        return np.reshape(spectra, images.shape[: -len(self._grid)] + self._samples)

    def _spread(self, spectra: np.ndarray, tolerance: float, sides: Shape = ()) -> np.ndarray:
        """The adjoint of `_sampled`, or its continuation over an image of other `sides`."""
        transform, sides = getattr(_finufft(), f"nufft{len(self._grid)}d1"), sides or self._grid
        rows = np.ascontiguousarray(spectra.reshape(-1, self._radians.shape[1]), np.complex128)
        images = transform(*self._radians, rows, sides, eps=tolerance, nthreads=1)
        images /= math.sqrt(math.prod(self._grid))
        return np.reshape(images, spectra.shape[: -len(self._samples)] + sides)

    def _filter_for(self, weights: np.ndarray) -> Product:
        """Weighting k-space convolves the image, which an FFT of twice its sides does exactly."""
        weights = without_repeats(weights, range(weights.ndim - len(self._samples)))
        sides = tuple(scipy.fft.next_fast_len(2 * side - 1) for side in self._grid)
        axes = range(-len(sides), 0)
        taps = self._spread(weights, TOLERANCES[8], sides) / math.sqrt(math.prod(self._grid))
        response = Constant(scipy.fft.fftn(scipy.fft.ifftshift(taps, axes), axes=axes).real)

        def product(x: Array) -> Array:
            images = self._seen_by_coils(x)
            xp, planes = namespace(x), images.shape[: -len(sides)]
            responses = xp.broadcast_to(response.like(images), planes + sides)
            filtered = xp.empty_like(images)
            for plane in np.ndindex(planes):  # one at a time stays in the cache
                filtered[plane] = _convolved(images[plane], responses[plane])
            return self._combined(filtered)

        return product

    def _preconditioner_diagonal(self, weights: Array) -> Array:
        sums = namespace(weights).sum(weights, axis=(1, *range(-len(self._samples), 0)))
        levels = sums.reshape(*sums.shape, *[1] * len(self._grid)) / (2 * math.prod(self._grid))
        return self._diagonal_from(levels)


def _convolved(image: Array, response: Array) -> Array:
    """Axis by axis, which spares the transforms of the lines that are all padding."""
    fft, spectrum = fft_module(image), image
    for axis, side in enumerate(response.shape):
        spectrum = fft.fft(spectrum, n=side, axis=axis)
    spectrum *= response
    for axis in reversed(range(image.ndim)):
        spectrum = fft.ifft(spectrum, axis=axis)[
            (slice(None),) * axis + (slice(image.shape[axis]),)
        ]
    return spectrum


def sample_areas(operator: NonuniformFourier) -> np.ndarray:
    """The part of k-space that each sample stands for, in cells of the grid, but at most one.

    It is the iteration of Pipe and Menon, Magnetic Resonance in Medicine 41:179 (1999). A triangle
    over twice the image is a kernel in k-space that is nowhere negative.
    """
    sides = tuple(2 * side for side in operator._grid)
    window = math.prod(np.ix_(*(1 - np.abs(np.arange(-n, n)) / n for n in operator._grid)))
    areas = np.ones(operator._samples)
    for _ in range(DENSITY_STEPS):
        areas /= np.abs(operator._sampled(window * operator._spread(areas, 1e-3, sides), 1e-3))
    return areas


def checked_trajectory(trajectory: Any) -> np.ndarray:
    name = voice.option("trajectory")
    given = validation.numeric_array(name, trajectory)
    if given.ndim < 2 or given.shape[-1] not in (2, 3):
        raise ValueError(
            f"{name} has shape {given.shape}, but its last axis must hold the two or three "
            "coordinates of each sample"
        )
    limits.at_most(
        f"the number of samples in {name}", given[..., 0].size, limits.TRAJECTORY_SAMPLES
    )
    return validation.finite_array(name, given)


def reach_of(trajectory: np.ndarray) -> np.ndarray:
    """The highest frequency along each axis."""
    return np.abs(trajectory).reshape(-1, trajectory.shape[-1]).max(axis=0)


def checked_shape(shape: Any, trajectory: np.ndarray) -> Shape:
    shape, reach = validation.shape_tuple("shape", shape), reach_of(trajectory)
    name, grid = voice.option("trajectory"), shape[-len(reach) :]
    if len(grid) < len(reach):
        raise ValueError(f"{name} has {len(reach)} coordinates, but the image's shape is {shape}")
    limits.at_most(f"the side of an image from {name}", max(grid), limits.OFF_GRID_SIDE)
    limits.at_most(f"the pixels of an image from {name}", math.prod(shape), limits.OFF_GRID_PIXELS)
    if np.any(reach > np.divide(grid, 2) + OVERHANG):
        reached = ", ".join(f"{each:.4g}" for each in reach)
        raise ValueError(
            f"{name} reaches ({reached}) cycles, but an image of shape {grid} holds only half as "
            "many as it has pixels along each axis"
        )
    return shape


def _finufft() -> Any:
    try:
        import finufft
    except ImportError:
        raise ValueError(
            'k-space off the grid needs finufft: pip install "glmimaging[nufft]"'
        ) from None
    return finufft
