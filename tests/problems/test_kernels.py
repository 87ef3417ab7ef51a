"""The CPU's kernels for the problems' operators do what the operators do."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmimaging as gi
from glmimaging.cpu.gram import Gram
from glmimaging.cpu.operators import kernels_for
from glmimaging.observation.layout import PlaneLayout, Readout
from glmimaging.operators import Convolution, FanBeam, Fourier, Radon
from glmimaging.operators.padding import PAD_MODES
from glmimaging.operators.per_channel import PerChannel
from tests.support.operators import check_operator

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
PLANES = st.tuples(st.integers(1, 40), st.integers(1, 40))
SEEDS = st.integers(0, 2**16)


def check_kernels(operator, rng, weights=None):
    def assert_close(found, expected):
        assert_allclose(found.reshape(expected.shape), expected, atol=1e-5 * abs(expected).max())

    kernels, gram = kernels_for(operator), Gram(operator)
    for _ in range(2):  # the second round sees what the first left in the work arrays
        x = rng.standard_normal((2, *operator.in_shape), np.float32)
        y = rng.standard_normal((2, *operator.out_shape), np.float32)
        assert_close(kernels.apply(x, np.empty_like(y).reshape(2, -1)), operator(x.astype(float)))
        total = x.copy()
        kernels.add_adjoint(y.reshape(2, -1).copy(), total.reshape(2, -1))
        assert_close(total, x + operator.H(y.astype(float)))
        w = abs(y) if weights is None else np.broadcast_to(weights, y.shape).astype(np.float32)
        total = x.copy()
        gram(w)(x, total)
        assert_close(total, x + operator.apply_gram(x.astype(float), w))


@quick
@given(
    shape=st.lists(st.integers(1, 12), min_size=1, max_size=3).map(tuple),
    boundary=st.sampled_from(["valid", *PAD_MODES]),
    stride=st.integers(1, 3),
    is_separable=st.booleans(),
    seed=SEEDS,
)
@example(shape=(45, 45), boundary="valid", stride=1, is_separable=False, seed=0)
def test_convolution(shape, boundary, stride, is_separable, seed):
    rng = np.random.default_rng(seed)
    sides = rng.integers(1, np.add(shape, 1 if boundary == "valid" else 3))
    kernel = rng.normal(size=sides)
    if is_separable:
        kernel = np.prod(np.meshgrid(*map(rng.random, sides), indexing="ij"), axis=0)
    check_kernels(Convolution(kernel, shape, boundary=boundary, stride=stride), rng)


@quick
@given(shape=PLANES, detectors=st.integers(1, 60), seed=SEEDS)
def test_projectors(shape, detectors, seed):
    rng = np.random.default_rng(seed)
    angles = rng.choice([0, 45, 90, 180, *rng.uniform(-360, 360, 12)], rng.integers(1, 24))
    check_kernels(Radon(angles, shape, detectors=detectors), rng)
    detector = {"detectors": detectors, "rotation_axis": rng.uniform(0, detectors - 1)}
    check_kernels(FanBeam(angles, shape, rng.uniform(30, 200), **detector), rng)


@quick
@given(
    shape=PLANES,
    varies=st.tuples(st.booleans(), st.booleans()),
    has_coils=st.booleans(),
    complex_image=st.booleans(),
    seed=SEEDS,
)
def test_fourier(shape, varies, has_coils, complex_image, seed):
    rng = np.random.default_rng(seed)
    maps = np.exp(6j * rng.random((3, *shape))) if has_coils else None
    operator = Fourier(shape, coil_maps=maps, complex_image=complex_image)
    check_kernels(operator, rng, weights=rng.random(np.where(varies, shape, 1)))


@pytest.mark.parametrize("mixing", [None, np.arange(9.0).reshape(3, 3) / 9])
def test_channels(mixing):
    blur = Convolution(gi.disk_kernel(1.2), (5, 6), boundary="mirror")
    for operator in (blur, Radon([10, 80], (4, 5)), Fourier((3, 4))):
        check_operator(PerChannel(operator, 3, mixing))
        check_kernels(PerChannel(operator, 3, mixing), np.random.default_rng(0))
    check_operator(Readout(PlaneLayout(1, True), (4, 3, 2), (4, 2), [(1, 2), (0, 1)], mixing))
