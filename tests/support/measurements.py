"""Each problem beside the same measurement written with NumPy and SciPy alone."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage, signal

import glmimaging as gi
from tests.support.references import matrix_of


class Case(NamedTuple):
    problem: Callable  # takes the keywords of gi.Problem
    measure: Callable  # one channel of the scene to data without noise
    shape: tuple  # of one channel of the image
    observed: np.ndarray | bool = True
    margins: tuple | int = 0  # of the scene around the image
    is_complex: bool = False  # the image


def centred_fft(x):
    axes = (-2, -1)
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(x, axes), norm="ortho"), axes)


def line_integrals(x, angles, detectors, step=0.02):
    """Of the bilinearly interpolated image, by quadrature."""
    across = np.arange(detectors)[:, None, None] - detectors // 2
    along = np.arange(-max(x.shape), max(x.shape), step)
    cos, sin = np.cos(np.deg2rad(angles))[:, None], np.sin(np.deg2rad(angles))[:, None]
    rows = x.shape[0] // 2 - across * sin + along * cos
    columns = x.shape[1] // 2 + across * cos + along * sin
    values = ndimage.map_coordinates(x, [rows, columns], order=1, mode="grid-constant")
    return step * values.sum(axis=-1)


def _cases():
    rng = np.random.default_rng(0)
    shape = (5, 7)
    mask = rng.random(shape) < 0.6
    mask[0, 0] = mask[2, 3] = True  # zero frequency, of the DCT and of k-space
    kernel = rng.random((4, 3))
    kernel /= kernel.sum()
    coils = rng.uniform(0.5, 1, (2, *shape)) * np.exp(1j * rng.normal(size=(2, *shape)))
    # Their slopes are whole eighths, at which the operator rounds nothing.
    angles = np.rad2deg(np.arctan2([0, 3, 8, 8, 8, 5, -1], [8, 8, 8, 2, -5, -8, -8]))
    rays = cache(lambda: matrix_of(lambda x: line_integrals(x, angles, 10), shape))
    matrix = rng.normal(size=(20, 35)) / 6

    def blurred(boundary, mode):
        problem = partial(gi.DeblurringProblem, kernel, boundary=boundary)
        return Case(problem, lambda x: ndimage.convolve(x, kernel, mode=mode), shape)

    return {
        "denoising": Case(gi.DenoisingProblem, lambda x: x, shape),
        "dct": Case(
            partial(gi.DCTInpaintingProblem, mask),
            lambda x: scipy.fft.dctn(x, norm="ortho"),
            shape,
            mask,
        ),
        "inpainting": Case(partial(gi.InpaintingProblem, mask), lambda x: x, shape, mask),
        "deblurring": Case(
            partial(gi.DeblurringProblem, kernel),
            lambda scene: signal.convolve(scene, kernel, "valid"),
            shape,
            margins=((1, 2), (1, 1)),
        ),
        "deblurring-circular": blurred("circular", "wrap"),
        "deblurring-reflect": blurred("reflect", "reflect"),
        "super-resolution": Case(
            partial(gi.SuperResolutionProblem, 3),
            lambda x: x.reshape(2, 3, 3, 3).mean(axis=(1, 3)),
            (6, 9),
        ),
        "super-resolution-kernel": Case(
            partial(gi.SuperResolutionProblem, 2, kernel=kernel),
            lambda scene: signal.convolve(scene, kernel, "valid")[::2, ::2],
            (6, 10),
            margins=((1, 2), (1, 1)),
        ),
        "mri": Case(partial(gi.MRIProblem, mask), centred_fft, shape, mask),
        "mri-coils": Case(
            partial(gi.MRIProblem, mask, coil_maps=coils, complex_image=True),
            lambda x: centred_fft(coils * x),
            shape,
            mask,
            is_complex=True,
        ),
        "tomography": Case(
            partial(gi.TomographyProblem, angles, circle=False, shape=shape),
            lambda x: (rays() @ x.ravel()).reshape(10, -1),
            shape,
        ),
        "matrix": Case(
            partial(gi.InverseProblem, matrix, shape=shape), lambda x: matrix @ x.ravel(), shape
        ),
    }


CASES = _cases()
