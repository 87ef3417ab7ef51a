import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from glmimaging.cpu.filters import FilterKernels
from glmimaging.operators import FilterBank


def check(bank, dtype):
    generator = np.random.default_rng(1)
    x, y = generator.normal(size=(2, *bank.in_shape)), generator.normal(size=(2, *bank.out_shape))
    kernels, flat_y = FilterKernels(bank), y.reshape(2, -1).astype(dtype)
    tolerance = 500 * np.finfo(dtype).eps
    found = kernels.apply(x.astype(dtype), np.full_like(flat_y, np.nan))
    np.testing.assert_allclose(found.reshape(y.shape), bank.apply(x), atol=tolerance)
    total = x.reshape(2, -1).astype(dtype)
    kernels.add_adjoint(flat_y, total)
    np.testing.assert_allclose(total.reshape(x.shape), x + bank.apply_adjoint(y), atol=tolerance)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    sizes=st.lists(st.tuples(st.integers(1, 5), st.integers(0, 70)), min_size=1, max_size=2),
    planes=st.lists(st.integers(1, 3), max_size=1),
    boundary=st.sampled_from(["valid", "circular", "reflect"]),
)
@example(sizes=[(3, 20), (4, 2500)], planes=[], boundary="circular")
def test_kernels_agree_with_the_operator(sizes, planes, boundary):
    filters = np.random.default_rng(0).normal(size=(2, *(width for width, _ in sizes)))
    shape = (*planes, *(width + more for width, more in sizes))
    check(FilterBank(filters, shape, boundary=boundary), np.float32)


@pytest.mark.parametrize(("window", "dtype"), [((2, 3), np.float64), ((2, 2, 3), np.float32)])
def test_double_precision_and_volumes_work_too(window, dtype):
    check(FilterBank(np.random.default_rng(0).normal(size=(2, *window)), (4, 5, 6)), dtype)
