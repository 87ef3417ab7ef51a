"""The forward models keep other libraries' conventions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from skimage import data, transform

import glmimaging as gi
from glmimaging import operators as ops
from tests.support.measurements import CASES, centred_fft, line_integrals

NO_NOISE = 1e-14
MODES = {"circular": "wrap", "unknown": "reflect"}  # simulate() mirrors an unknown scene
BOUNDARIES = ["unknown", "circular", "reflect", "mirror", "nearest", "constant"]


@pytest.mark.parametrize("name", CASES)
def test_simulate_measures_and_adds_noise(name):
    case = CASES[name]
    x = np.random.default_rng(0).random(case.shape) * (1 + 1j if case.is_complex else 1)
    clean = case.measure(np.pad(x, case.margins, "symmetric")) * case.observed
    assert_allclose(case.problem(sigma=NO_NOISE).simulate(x, seed=0), clean, atol=1e-3)

    problem = case.problem(sigma=0.5)
    noise = np.stack([problem.simulate(x, seed=seed) - clean for seed in range(30)])
    noise = noise[np.broadcast_to(case.observed, noise.shape)]
    for part in (noise.real, noise.imag)[: 1 + np.iscomplexobj(noise)]:
        assert abs(part.std() / 0.5 - 1) < 4.5 / np.sqrt(2 * part.size)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kernel_shape", [(4, 4), (3, 2), (5, 6), (13, 12)])
@pytest.mark.parametrize("place", [(0, 0), (4, 5), (8, 10)])
def test_blur_of_an_impulse_is_centred_as_in_scipy(boundary, kernel_shape, place):
    kernel = np.random.default_rng(0).random(kernel_shape)
    x = np.zeros((9, 11))
    x[place] = 1
    y = gi.DeblurringProblem(kernel, boundary=boundary, sigma=NO_NOISE).simulate(x)
    assert_allclose(y, ndimage.convolve(x, kernel, mode=MODES.get(boundary, boundary)), atol=1e-10)


@pytest.mark.parametrize("shape", [(17, 19), (45, 45)])
@pytest.mark.parametrize(
    "build",
    [
        ops.Fourier,
        lambda shape: ops.Fourier(shape, coil_maps=np.full((2, *shape), 1j), complex_image=True),
        lambda shape: ops.Convolution(gi.disk_kernel(3), shape, boundary="circular"),
        lambda shape: ops.Convolution(gi.disk_kernel(3), shape, stride=2),
        ops.DCT,
    ],
)
def test_odd_sizes_through_ffts(shape, build):
    operator = build(shape)
    ops.check_adjoint(operator, tolerance=1e-12)
    assert operator.H(operator(np.ones(operator.in_shape))).shape == operator.in_shape


@pytest.mark.parametrize("shape", [(17, 19), (16, 18), (3, 6, 5)])
def test_k_space_is_centred_as_in_numpy(shape):
    x = np.random.default_rng(0).random(shape)
    y = gi.MRIProblem(np.ones(shape, bool), sigma=NO_NOISE).simulate(x)
    assert_allclose(y, centred_fft(x), atol=1e-10)


@pytest.mark.parametrize(
    ("shape", "circle"), [((128, 128), True), ((101, 101), True), ((75, 96), False)]
)
def test_sinogram_is_within_a_quarter_of_a_percent_of_scikit_images(shape, circle):
    x = transform.resize(data.camera(), shape)
    if circle:
        rows, columns = np.indices(shape) - shape[0] // 2
        x *= np.hypot(rows, columns) < shape[0] // 2 - 1
    angles = np.append(np.linspace(0, 180, 30, endpoint=False), [45, -17.3, 301])
    problem = gi.TomographyProblem(angles, circle=circle, shape=shape, sigma=NO_NOISE)
    expected = transform.radon(x, angles, circle=circle)
    assert np.linalg.norm(problem.simulate(x) - expected) < 0.0025 * np.linalg.norm(expected)
    assert problem.result_shape(expected) == shape


def test_projections_are_line_integrals():
    x = transform.resize(data.camera(), (33, 40))
    angles = np.random.default_rng(0).uniform(0, 360, 6)
    expected = line_integrals(x, angles, 57, step=0.1)
    found = ops.Radon(angles, x.shape)(x)
    assert np.linalg.norm(found - expected) < 0.002 * np.linalg.norm(expected)


@pytest.mark.parametrize("side", range(1, 40, 3))
def test_square_image_is_recognised_from_a_sinogram_of_its_diagonal(side):
    sinogram = transform.radon(np.ones((side, side)), [0, 90], circle=False)
    problem = gi.TomographyProblem([0, 90], circle=False, sigma=1)
    assert problem.result_shape(sinogram) == (side, side)
