"""The transform off the grid against the exact sum, and the quick products of both transforms."""

import pickle
import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from glmimaging.operators import Fourier, NonuniformFourier, Operator
from glmimaging.operators.nonuniform import sample_areas
from glmimaging.operators.per_channel import PerChannel
from glmimaging.operators.reshaped import reshaped
from tests.support.instruments import complex_noise, exact_sum, radial, spiral

RNG = np.random.default_rng(0)
SHAPE = (12, 9)
MAPS = complex_noise((3, *SHAPE), 1)


@pytest.mark.parametrize(("dtype", "error"), [("f8", 1e-10), ("f4", 1e-5)])
@pytest.mark.parametrize(
    ("trajectory", "shape"),
    [
        (radial(7, SHAPE), SHAPE),
        (spiral(3, SHAPE, 2, samples=20), (2, *SHAPE)),
        (RNG.uniform(-0.5, 0.5, (40, 3)) * (4, 5, 6), (4, 5, 6)),
    ],
)
def test_it_is_the_exact_sum(trajectory, shape, dtype, error):
    x, maps = complex_noise(shape, 1), complex_noise((2, *shape), 1, seed=1)
    operator = NonuniformFourier(trajectory, shape, coil_maps=maps, complex_image=True)
    real, imaginary = operator(np.stack([x.real, x.imag]).astype(dtype))
    exact = exact_sum(maps * x, trajectory)
    assert np.linalg.norm(real + 1j * imaginary - exact) < error * np.linalg.norm(exact)


def test_on_the_grid_it_is_the_fft():
    grid = np.moveaxis(np.indices(SHAPE), 0, -1) - np.floor_divide(SHAPE, 2)
    x = RNG.normal(size=SHAPE)
    assert_allclose(NonuniformFourier(grid, SHAPE)(x), Fourier(SHAPE)(x), atol=1e-10)


@pytest.mark.parametrize("convert", [np.asarray, torch.from_numpy])
@pytest.mark.parametrize("has_phase", [False, True])
@pytest.mark.parametrize("maps", [None, MAPS], ids=["one", "coils"])
@pytest.mark.parametrize(
    "make", [Fourier, lambda *a, **k: NonuniformFourier(radial(5, SHAPE), *a, **k)]
)
def test_the_quick_product_is_the_plain_one_for_any_weights(make, maps, has_phase, convert):
    operator = make(SHAPE, coil_maps=maps, complex_image=has_phase)
    x, out = convert(RNG.normal(size=(2, *operator.in_shape))), operator.out_shape
    shapes = [(), out[-1:], (out[-2], 1), out[-2:], (2, 1, *out[1:]), (1, *out), (2, *out)]
    for weights in (convert(np.array(RNG.uniform(0.1, 2, shape))) for shape in shapes):
        for _ in range(2):  # the second time, the same array holds other weights
            weights *= 2
            plain = Operator.apply_gram(operator, x, weights)
            assert_allclose(operator.apply_gram(x, weights), plain, atol=1e-8)
    copy = pickle.loads(pickle.dumps(operator))
    assert_allclose(copy.apply_gram(x, weights), plain, atol=1e-8)


def test_channels_and_other_shapes_keep_the_quick_product(monkeypatch):
    inner = PerChannel(Fourier(SHAPE), 3, RNG.normal(size=(3, 3)))
    operator = reshaped(inner, inner.in_shape, (3, 2, 108))
    x, weights = RNG.normal(size=(2, *operator.in_shape)), RNG.random((1, 3, 1, 108))
    plain = Operator.apply_gram(operator, x, weights)
    monkeypatch.delattr(Fourier, "apply")
    assert_allclose(operator.apply_gram(x, weights), plain, atol=1e-10)


def test_the_areas_of_spokes_are_those_of_their_rings():
    trajectory = radial(60, (32, 32))
    radii = np.linalg.norm(trajectory, axis=-1)
    areas, is_inside = sample_areas(NonuniformFourier(trajectory, (32, 32))), abs(radii - 8) < 5
    assert_allclose(areas[is_inside], np.pi * radii[is_inside] * 0.5 / 60, rtol=0.1)


@pytest.mark.parametrize(
    ("trajectory", "shape", "cause"),
    [
        (np.ones((5, 4)), SHAPE, "trajectory has shape .* two or three coordinates"),
        (np.ones((5, 3)), SHAPE, "trajectory has 3 coordinates"),
        (np.full((5, 2), np.nan), SHAPE, "trajectory must be finite"),
        (radial(5, (24, 24)), SHAPE, r"trajectory reaches \(12, 11.4"),
        (np.ones((5, 2)), (5000, 8), "at most 4,096"),
        (np.ones((5, 3)), (400,) * 3, "at most 33,554,432"),
        (np.broadcast_to(1.0, (2**27, 2)), SHAPE, "at most 67,108,864"),
    ],
)
def test_refusals(trajectory, shape, cause):
    with pytest.raises(ValueError, match=cause):
        NonuniformFourier(trajectory, shape)


def test_without_finufft_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "finufft", None)
    with pytest.raises(ValueError, match=r"glmimaging\[nufft\]"):
        NonuniformFourier(radial(5, SHAPE), SHAPE)
