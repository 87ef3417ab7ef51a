import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import signal, stats

from glmimaging import diagnostics
from tests.support.monte_carlo import assert_agree, over_chains


def autoregression(correlation, shape):
    """Chains along axis 1, which have been burnt in."""
    noise = np.random.default_rng(0).standard_normal((shape[0], shape[1] + 200, *shape[2:]))
    return signal.lfilter([1], [1, -correlation], noise, axis=1)[:, 200:]


@pytest.mark.parametrize("correlation", [-0.6, 0, 0.5, 0.98])
@pytest.mark.parametrize(("chains", "length"), [(4, 64), (2, 501), (3, 9), (5, 4)])
def test_rhat_and_ess_match_arviz(correlation, chains, length):
    arviz = pytest.importorskip("arviz")
    draws = autoregression(correlation, (chains, length, 12))
    draws[0, :, :3] += 2
    each = np.moveaxis(draws, 2, 0)
    assert_allclose(diagnostics.rhat(draws), [arviz.rhat(x, method="split") for x in each])
    assert_allclose(diagnostics.ess(draws), [arviz.ess(x, method="mean") for x in each])


def test_autocorrelation_matches_the_direct_sum():
    draws = autoregression(0.7, (2, 50, 3))
    centred = draws[1, :, 2] - draws[1, :, 2].mean()
    expected = np.correlate(centred, centred, "full")[49:] / (centred @ centred)
    assert_allclose(diagnostics.autocorrelation(draws)[1, :, 2], expected)
    assert_allclose(diagnostics.autocorrelation(draws[1, :, 2], max_lag=4), expected[:5])


def test_efficiency_sums_until_the_cutoff():
    # The autocorrelations are 0.3, 0.09, and then below 0.05.
    gamma = diagnostics.efficiency(autoregression(0.3, (20, 50_000)))
    assert_agree(over_chains(gamma[:, None]), 1 / (1 + 2 * (0.3 + 0.09)))
    assert diagnostics.efficiency(autoregression(-0.5, (1, 1000))) == [1]


def test_a_chain_that_never_moves_is_worth_less_than_one_draw():
    assert diagnostics.efficiency(np.full(100, 0.1)) < 1 / 100


def test_tensors_give_tensors():
    draws = torch.tensor(autoregression(0.5, (2, 20, 3)))
    for name in ("rhat", "ess", "autocorrelation", "efficiency"):
        assert isinstance(getattr(diagnostics, name)(draws), torch.Tensor)


def test_wasserstein_to_draws_a_grid_and_a_distribution():
    law, grid = stats.t(3), np.linspace(-300, 300, 200_001)
    assert diagnostics.wasserstein1([0], law) == pytest.approx(law.expect(abs), rel=1e-4)
    draws = law.rvs((20, 50), random_state=0)
    assert diagnostics.wasserstein1(draws, draws.ravel() + 0.25) == pytest.approx(0.25)
    on_grid = diagnostics.wasserstein1(draws, grid, weights=law.pdf(grid))
    assert diagnostics.wasserstein1(draws, law) == pytest.approx(on_grid, rel=1e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: diagnostics.rhat(np.ones(10)), "chains, draws"),
        (lambda: diagnostics.ess(np.ones((4, 3))), "at least 4"),
        (lambda: diagnostics.efficiency([1.0]), "at least 2"),
        (lambda: diagnostics.autocorrelation([1, np.nan]), "draws"),
        (lambda: diagnostics.autocorrelation([1, 2], -1), "max_lag"),
        (lambda: diagnostics.wasserstein1([], [1]), "draws"),
        (lambda: diagnostics.wasserstein1([1], [1, 2], weights=[1]), "weights"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
