"""The networks' fixed operations against SciPy's and PyTorch's own."""

import numpy as np
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from glmimaging.network import filters

quick = settings(max_examples=20, deadline=None, derandomize=True)
sides, seeds = st.integers(6, 20), st.integers(0, 2**31)


def planes(rows, columns, seed):
    return np.random.default_rng(seed).standard_cauchy((2, 3, rows, columns))


@quick
@given(sides, sides, seeds)
def test_spikes_are_held_near_the_second_extremes_of_their_neighbours(rows, columns, seed):
    values, ring = planes(rows, columns, seed), np.ones((1, 1, 3, 3), bool)
    ring[..., 1, 1] = False
    low, high = (ndimage.rank_filter(values, n, footprint=ring, mode="mirror") for n in (1, 6))
    found = filters.without_spikes(torch.tensor(values), 0.5)
    np.testing.assert_allclose(found, values.clip(low - 0.5, high + 0.5))


@quick
@given(sides, sides, seeds)
def test_smoothing_is_the_binomial_filter(rows, columns, seed):
    values, line = planes(rows, columns, seed), np.array([1, 0, 2, 0, 1]) / 4
    expected = ndimage.correlate(values, np.outer(line, line)[None, None], mode="mirror")
    np.testing.assert_allclose(filters.smoothed(torch.tensor(values), 2), expected, atol=1e-9)


@quick
@given(sides, sides, seeds, st.floats(0, 0.95))
def test_filling_keeps_what_was_seen_and_stays_within_its_range(rows, columns, seed, share):
    values = planes(rows, columns, seed)[:1, :1]
    seen = np.random.default_rng(seed).random(values.shape) >= share
    seen[..., -1, -1] = True
    found = filters.filled(torch.tensor(values * seen), torch.tensor(1.0 * seen)).numpy()
    np.testing.assert_array_equal(found[seen], values[seen])
    assert values[seen].min() - 1e-6 <= found.min() <= found.max() <= values[seen].max() + 1e-6


def test_compression_is_asinh_with_its_gradient():
    values = torch.tensor([-1e6, -3.0, -1e-3, 0.0, 0.5, 1e6], dtype=torch.float64).requires_grad_()
    pair = filters.compressed(values), 3 * torch.asinh(values / 3)
    torch.testing.assert_close(*pair)
    torch.testing.assert_close(*(torch.autograd.grad(each.sum(), values) for each in pair))
