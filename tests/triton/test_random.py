"""The generator's counters, and the rejection samplers beyond the range that factors reach."""

import itertools

import numpy as np
import pytest
import torch
from scipy import stats

from tests.support.backends import KEY, NEEDS_TRITON, TRITON
from tests.support.monte_carlo import assert_distribution

pytest.importorskip("triton")

import triton.language as tl

from glmimaging.system.stream import LATENTS, PERTURBATION, Stream
from glmimaging.triton.gamma import draw_gamma
from glmimaging.triton.gig import draw_log_gig
from glmimaging.triton.launch import Launcher, kernel, my_share
from glmimaging.triton.random import MAX_TERMS, clock_of, counter_of, source_of, uniforms

pytestmark = NEEDS_TRITON


@kernel
def fill(
    out,
    KIND: tl.constexpr,
    parameters,
    skip: tl.int64,
    round: tl.int32,
    seed: tl.int64,
    lane: tl.int64,
    clock,
    chains,
    size,
    CHAINS: tl.constexpr,
    BLOCK: tl.constexpr,
    PARTS: tl.constexpr,
):
    chain, offsets, first, _ = my_share(CHAINS, BLOCK)
    element = first + offsets
    counter, mask = counter_of(skip + element, lane, chain, clock), element < size
    if KIND == "uniform":
        draws = uniforms(seed, counter, round)[0]
    elif KIND == "gamma":
        draws = draw_gamma(tl.load(parameters), seed, counter, mask)
    else:
        omega = tl.load(parameters + 1 + 0 * element)
        draws = draw_log_gig(tl.load(parameters), omega, seed, counter, mask)
    tl.store(out + element, draws, mask)


def draw(kind, size, parameters=(0,), skip=0, round=0, term=0, purpose=LATENTS, chain=0, sweep=0):
    out = torch.empty(size, device=TRITON.device)
    stream = Stream(KEY, chain, sweep)
    source = source_of(stream, clock_of(stream, out.device), term, purpose)
    Launcher(1, size, out.device)(fill, out, kind, TRITON.data(parameters), skip, round, *source)
    return out.cpu().numpy().astype(np.float64)


def test_no_field_of_the_counter_runs_into_another():
    """Each field's lowest and highest bit, and elements past 32 bits, give streams of their own."""
    fields = {
        "skip": [2**31, 2**32, 2**39],
        "round": [1, 128],
        "purpose": [PERTURBATION],
        "term": [1, MAX_TERMS // 2],
        "chain": [1, 2**31],
        "sweep": [1, 2**31],
    }
    streams = [draw("uniform", 64)]
    streams += [draw("uniform", 64, **{name: v}) for name, values in fields.items() for v in values]
    for first, second in itertools.combinations(streams, 2):
        assert len(np.intersect1d(first, second)) <= 1
    assert_distribution(streams, stats.uniform.cdf)


@pytest.mark.parametrize("shape", [0.05, 0.55, 1.0, 7.0, 1e3, 1e7])
def test_gamma(shape):
    draws = draw("gamma", 2**16, [shape])
    assert np.isfinite(1 / draws.astype(np.float32)).all()
    # Reciprocals, since only the number of draws at the floor counts.
    assert_distribution(1 / draws, stats.invgamma(shape).cdf, below=1e36)


@pytest.mark.parametrize(
    ("order", "omega", "limit"),
    [
        (0.75, 1e-8, stats.loggamma(0.75, loc=np.log(2e8))),
        (300.0, 1e-15, stats.loggamma(300, loc=np.log(2e15))),
        (0.0, 1e7, stats.norm(0, 1e7**-0.5)),
    ],
)
def test_gig_in_its_limits(order, omega, limit):
    assert_distribution(draw("gig", 2**16, [order, omega]), limit.cdf)


@pytest.mark.parametrize("omega", [np.nan, np.inf])
def test_gig_returns_when_it_can_accept_nothing(omega):
    assert np.isnan(draw("gig", 8, [0.75, omega])).all()
