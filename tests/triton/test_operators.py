"""The kernels of blur, filter banks and the projectors, against the plain code in float64."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import glmimaging as gi
from glmimaging._base.arrays import to_numpy
from glmimaging.operators import Convolution, FanBeam, FilterBank, Radon
from glmimaging.operators.padding import PAD_MODES
from glmimaging.operators.per_channel import PerChannel
from tests.support.backends import NEEDS_TRITON, TRITON

pytest.importorskip("triton")

from glmimaging.triton.launch import new
from glmimaging.triton.operators import Product, with_kernels

pytestmark = NEEDS_TRITON
DEVICE = torch.device(TRITON.device)
SOME = settings(max_examples=12, deadline=None, derandomize=True)
shapes = st.lists(st.integers(1, 7), min_size=1, max_size=3).map(tuple)


def assert_close(tensor, expected):
    found = to_numpy(tensor).reshape(expected.shape)
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max() + 1e-12)


def assert_kernels_agree(operator, has_even_weights=False):
    generator, kernels = np.random.default_rng(0), with_kernels(operator, DEVICE)
    x, y = (generator.normal(size=(3, *shape)) for shape in (operator.in_shape, operator.out_shape))
    assert_close(kernels.apply(TRITON.data(x)), operator.apply(x))
    assert_close(kernels.apply_adjoint(TRITON.data(y)), operator.apply_adjoint(y))

    weights = np.full_like(y[:1], 2.0) if has_even_weights else y[:1] ** 2
    product, out = Product(operator, kernels, weights, DEVICE), new(DEVICE, *x.shape)
    product.last(out, product.source(TRITON.data(x), product.new_room(3)))
    assert_close(out, operator.apply_gram(x, weights))
    return kernels


@SOME
@given(st.data(), shapes, st.sampled_from(["valid", *PAD_MODES]), st.integers(1, 3), st.booleans())
def test_blur(data, shape, boundary, stride, is_separable):
    widths = [data.draw(st.integers(1, min(n, 5) if boundary == "valid" else 5)) for n in shape]
    generator = np.random.default_rng(0)
    kernel = generator.normal(size=widths)
    if is_separable:
        kernel = np.prod(np.broadcast_arrays(*np.ix_(*map(generator.random, widths))), axis=0)
    blur = Convolution(kernel, shape, boundary=boundary, stride=stride)
    assert assert_kernels_agree(blur, has_even_weights=is_separable) is not blur


@pytest.mark.parametrize("has_even_weights", [True, False])
def test_a_wide_blur_is_left_to_the_fft(has_even_weights):
    blur = Convolution(gi.gaussian_kernel(2.5), (6, 9), boundary="reflect")
    assert assert_kernels_agree(blur, has_even_weights) is blur


@pytest.mark.parametrize("boundary", ["valid", "circular", "reflect"])
@pytest.mark.parametrize(("window", "shape"), [((2, 3), (2, 5, 4)), ((3, 3, 3), (3, 4, 3))])
def test_filter_banks(window, shape, boundary):
    bank = FilterBank(np.random.default_rng(0).normal(size=(3, *window)), shape, boundary=boundary)
    assert assert_kernels_agree(bank) is not bank


@SOME
@given(
    st.tuples(st.integers(1, 9), st.integers(1, 9)),
    st.lists(st.floats(-360, 360) | st.sampled_from([0, 45, 90]), min_size=1, max_size=4),
    st.integers(1, 14),
    st.floats(0, 1),
    st.none() | st.floats(7, 50),
)
def test_projectors(shape, angles, detectors, axis, source_distance):
    geometry = {"detectors": detectors, "rotation_axis": axis * (detectors - 1)}
    if source_distance is None:
        operator = Radon(angles, shape, **geometry)
    else:
        operator = FanBeam(angles, shape, source_distance, **geometry)
    assert assert_kernels_agree(operator) is not operator


@pytest.mark.parametrize("mixing", [None, np.array([[1.0, 2.0], [-1.0, 0.5]])])
@pytest.mark.parametrize(
    "operator",
    [FanBeam([10, 80], (5, 4), 9), Convolution(np.outer([1, 2], [3, 1, 2]), (5, 4))],
    ids=["fan", "blur"],
)
def test_channels(operator, mixing):
    channels = PerChannel(operator, 2, mixing)
    assert assert_kernels_agree(channels, isinstance(operator, Convolution)) is not channels
