import functools

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.cpu.separable import bands_of, multiply
from glmimaging.operators import Convolution
from glmimaging.operators.padding import PAD_MODES


@pytest.fixture(scope="module")
def product():
    import numba

    return numba.njit(lambda bands, x, spare, out: multiply(bands, x, spare, out))


@pytest.mark.parametrize("boundary", ["valid", *PAD_MODES])
@pytest.mark.parametrize("stride", [1, 2, 3])
@pytest.mark.parametrize(
    ("shape", "widths"),
    [
        ((8, 16), (7, 13)),
        ((21, 53), (4, 5)),
        ((40, 17), (1, 6)),
        ((10, 38), (2, 2)),
        ((9, 11, 19), (3, 2, 5)),
    ],
)
def test_the_bands_give_the_operators_own_product(product, shape, widths, stride, boundary):
    generator = np.random.default_rng(0)
    kernel = functools.reduce(np.multiply.outer, map(generator.standard_normal, widths))
    blur = Convolution(kernel, shape, boundary=boundary, stride=stride)
    x = generator.standard_normal((2, *shape)).astype(np.float32)
    out = np.full(x.size + 1, np.nan, np.float32)
    flat = np.pad(x.ravel(), 1, constant_values=1e6)[1:-1]
    product(bands_of(blur, np.array(3.0)), flat, np.empty(x.size, np.float32), out[:-1])
    expected = 3 * blur.apply_adjoint(blur.apply(x.astype(np.float64))).ravel()
    np.testing.assert_allclose(out[:-1], expected, atol=1e-5 * np.abs(expected).max())
    assert np.isnan(out[-1])


def test_other_products_have_no_bands():
    shape, even = (32, 32), np.array(1.0)
    blur = Convolution(gi.gaussian_kernel(1.0), shape, boundary="reflect")
    assert bands_of(blur, even)
    assert bands_of(blur, np.tri(32)) is None
    assert bands_of(Convolution(gi.motion_kernel(5, 30), shape), even) is None
    assert bands_of(Convolution(blur.kernel, (32, 15)), even) is None
