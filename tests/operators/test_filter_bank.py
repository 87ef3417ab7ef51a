import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, ndimage, signal

from glmimaging.operators import FilterBank

quick = settings(derandomize=True, deadline=None, max_examples=40)


@st.composite
def banks(draw):
    window = draw(st.lists(st.integers(1, 4), min_size=1, max_size=3))
    boundary = draw(st.sampled_from(["valid", "circular", "reflect"]))
    extent = [draw(st.integers(width if boundary == "valid" else 1, 6)) for width in window]
    planes = draw(st.lists(st.integers(1, 2), max_size=2))
    filters = np.random.default_rng(0).standard_normal((draw(st.integers(1, 3)), *window))
    return FilterBank(filters, (*planes, *extent), boundary=boundary)


@quick
@given(banks())
def test_it_correlates_as_scipy_does(bank):
    x = np.random.default_rng(1).standard_normal(bank.in_shape)
    for taps, response in zip(bank.filters, bank(x), strict=True):
        taps = taps[(None,) * (x.ndim - taps.ndim)]
        if bank.boundary == "valid":
            expected = signal.correlate(x, taps, "valid", method="direct")
        else:
            mode = {"circular": "wrap", "reflect": "reflect"}[bank.boundary]
            expected = ndimage.correlate(x, taps, mode=mode)
        np.testing.assert_allclose(response, expected, atol=1e-12)


@quick
@given(banks(), st.sampled_from([np.asarray, torch.as_tensor]))
def test_every_form_agrees_with_the_dense_matrix(bank, convert):
    generator = np.random.default_rng(2)
    x, y = generator.random((2, *bank.in_shape)), generator.random((2, *bank.out_shape))
    matrix = bank._to_dense()
    for found, expected in [
        (bank.apply(convert(x)), x.reshape(2, -1) @ matrix.T),
        (bank.apply_adjoint(convert(y)), y.reshape(2, -1) @ matrix),
        (bank.gram_diagonal(convert(y)), y.reshape(2, -1) @ matrix**2),
    ]:
        assert type(found) is type(convert(x))
        np.testing.assert_allclose(found.reshape(2, -1), expected, atol=1e-12)
    np.testing.assert_allclose(bank._to_sparse().toarray(), matrix, atol=1e-12)


@pytest.mark.parametrize("boundary", ["valid", "circular", "reflect"])
@pytest.mark.parametrize(("window", "zero_mean"), [((3, 3), True), ((1, 3), True), ((2, 2), False)])
def test_the_null_space_is_that_of_the_dense_matrix(window, zero_mean, boundary):
    filters = np.random.default_rng(3).standard_normal((9, *window))
    filters -= zero_mean * filters.mean(axis=(1, 2), keepdims=True)
    bank = FilterBank(filters, (2, 4, 5), boundary=boundary)
    found, expected = bank.null_space().reshape(-1, 40), linalg.null_space(bank._to_dense())
    np.testing.assert_allclose(found.T @ found, expected @ expected.T, atol=1e-10)


def test_too_few_filters_declare_no_null_space():
    assert FilterBank([[[1.0, -1.0], [0.0, 0.0]]], (4, 4)).null_space() is None


@pytest.mark.parametrize(
    ("filters", "shape", "boundary", "message"),
    [
        (np.ones(3), (5, 5), "valid", "filters must have the shape"),
        (np.ones((1, 2, 2, 2)), (5, 5), "valid", "filters must have the shape"),
        (np.full((1, 3, 3), np.nan), (5, 5), "valid", "filters must be finite"),
        (np.ones((1, 3, 3)), (2, 5), "valid", "smaller than the filters"),
        (np.ones((1, 3, 3)), (5, 5), "mirror", "boundary"),
    ],
)
def test_bad_arguments_are_named(filters, shape, boundary, message):
    with pytest.raises(ValueError, match=message):
        FilterBank(filters, shape, boundary=boundary)
