"""Pixel updates under filters and patches, against dense matrices.

A pass that only reflects takes no random numbers, so under a Gaussian prior its result is known.
"""

import numpy as np
import pytest
import torch
from scipy import ndimage, special

import glmimaging as gi
from glmimaging import factors, operators
from glmimaging._base.arrays import to_numpy
from glmimaging.factors.multivariate import tables_of
from glmimaging.system.local import local_model
from glmimaging.system.pixel_updates import Plan
from glmimaging.system.stream import Stream
from tests.support.backends import KEY, NEEDS_TRITON, TRITON
from tests.support.monte_carlo import assert_counts, assert_uncorrelated
from tests.support.patches import gaussian_expert, patch_matrix, random_expert
from tests.support.references import matrix_of

pytest.importorskip("triton")

from glmimaging.triton.conditionals import plan_relaxations
from glmimaging.triton.latents import Given, total_energy
from glmimaging.triton.launch import Launcher, new
from glmimaging.triton.random import clock_of

pytestmark = NEEDS_TRITON
DEVICE = torch.device(TRITON.device)
STREAM = Stream(KEY, 0, 0)


def updates_of(priors, data=None):
    identity = operators.Identity(priors[0].operator.in_shape)
    engine = TRITON.make([data or gi.Term(identity, factors.Normal()), *priors])
    return engine.pixel_updates(local_model(engine.system))


def draw(updates, x, gains):
    room = updates.passes.new_room(len(x))
    given = Given(STREAM, clock_of(STREAM, DEVICE), TRITON.data(gains))
    energy = total_energy(updates.passes.draw(room, TRITON.data(x), given))
    return room, to_numpy(energy)


def dense_precision(updates, room, chain):
    """From the weights of the links."""
    weights = to_numpy(room.weights)[chain]
    table = updates.passes._neighbours
    width, height = table._sides[::-1]
    across, down, leading = np.split(table._rows >> 27, [width, width + height])
    others = (leading[:, None, None] + down[:, None] + across).reshape(weights.shape)
    links = np.zeros((len(weights),) * 2)
    np.add.at(links, (np.arange(len(weights))[:, None], others), weights)
    return np.diag(links.sum(axis=1)) - links


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-5 * np.abs(expected).max())


def zero_sum_filters(count, window):
    filters = np.random.default_rng(0).normal(size=(count, *window))
    return filters - filters.mean(axis=tuple(range(1, filters.ndim)), keepdims=True)


def filter_rows(filters, shape, boundary):
    def respond(x, taps):
        taps = taps.reshape((1,) * (x.ndim - taps.ndim) + taps.shape)
        whole = ndimage.correlate(x, taps, mode="wrap" if boundary == "circular" else "reflect")
        inner = tuple(
            slice(w // 2, n - (w - 1) // 2) for w, n in zip(taps.shape, shape, strict=True)
        )
        return whole[inner] if boundary == "valid" else whole

    return matrix_of(lambda x: [respond(x, taps) for taps in filters], shape)


@pytest.mark.parametrize(
    ("window", "shape", "boundary"),
    [
        *(((3, 3), (2, 4, 7), boundary) for boundary in ("valid", "circular", "reflect")),
        *(((2, 4), (5, 6), boundary) for boundary in ("valid", "circular", "reflect")),
        *(((3, 3), (1, 2), boundary) for boundary in ("circular", "reflect")),
        ((5,), (9,), "reflect"),
        ((2, 3, 2), (3, 2, 4), "reflect"),
    ],
)
def test_filters_give_the_dense_precision_of_their_latents(window, shape, boundary):
    filters, x = zero_sum_filters(2, window), np.random.default_rng(1).normal(size=(2, *shape))
    mixtures = (
        factors.GaussianMixture([1, 2, 1], 0, [0.5, 1, 3]),
        factors.GaussianMixture([1], 0, 2),
    )
    banks = (operators.FilterBank(taps[None], shape, boundary=boundary) for taps in filters)
    updates = updates_of(list(map(gi.Term, banks, mixtures)))
    room, _ = draw(updates, x, [[1, 1, 1], [1, 2, 3]])
    precisions = to_numpy(room.of_latents[0][1].precision)[1]
    assert set(np.round(2 / np.sqrt(precisions[0].ravel()).astype(float), 4)) <= {0.5, 1, 3}
    assert_close(precisions[1], np.full_like(precisions[1], 9 / 4))
    rows = filter_rows(filters, shape, boundary)
    assert_close(dense_precision(updates, room, 1), rows.T * precisions.ravel() @ rows)


def test_each_filter_has_its_own_random_numbers_and_energy():
    bank = operators.FilterBank([[[1.0, -1.0]]], (40, 50), boundary="circular")
    updates = updates_of([gi.Term(bank, factors.Laplace(scale)) for scale in (0.5, 0.25)])
    room, energy = draw(updates, np.tile([0.0, 1.0], (1, 40, 25)), [[1, 1, 3]])
    assert_uncorrelated(*to_numpy(room.of_latents[0][1].precision)[0])
    np.testing.assert_allclose(energy, 2000 * (2 + 12), rtol=1e-5)


@pytest.mark.parametrize(
    ("shape", "planes", "boundary"),
    [
        ((1, 5), 1, "reflect"),
        ((3, 2), 3, "circular"),
        ((7, 6), 3, "reflect"),
        ((4, 9), 1, "circular"),
    ],
)
def test_patches_give_the_dense_precision_of_their_components(shape, planes, boundary):
    experts = [random_expert(5, 1, planes=planes), random_expert(3, 3, (1, 2, 3), planes)]
    terms = [expert.term((3, *shape), boundary) for expert in experts]
    scales = np.array([1.0, 0.5, 2.0]) if planes == 1 else np.ones(3)
    if planes == 1:
        terms = [
            gi.Term(t.operator, t.factor, grouped=True, weights=scales[:, None, None])
            for t in terms
        ]
    updates, x = updates_of(terms), np.random.default_rng(0).normal(0, 0.1, (2, 3, *shape))
    room, energy = draw(updates, x, [[1, 1, 1], [1, 0.5, 2]])

    size, expected_energy = x[0, 0].size, 0.0
    dense = np.zeros((3, size, 3, size))
    for expert, term, own, gain in zip(experts, terms, room.of_latents, (0.5, 2), strict=True):
        matrix, rows = patch_matrix(shape, *expert[:2], boundary), expert.size**2 - 1
        chosen = np.broadcast_to(to_numpy(own[1])[1].reshape(-1, size), (3, size))
        for plane, components in enumerate(chosen):
            block = slice(plane % planes * rows, (plane % planes + 1) * rows)
            blocks = tables_of(term.factor).precisions[components][:, block, block]
            dense[plane, :, plane] += (gain * scales[plane]) ** 2 * (
                matrix.mT @ blocks @ matrix
            ).sum(0)
        argument = gain * term.operator.apply(scales[:, None, None] * x[1:])
        expected_energy += term.factor._energy(argument).sum()
    assert_close(dense_precision(updates, room, 1), dense.reshape(3 * size, -1))
    np.testing.assert_allclose(energy[1], expected_energy, rtol=1e-4)


@pytest.mark.parametrize(("planes", "count"), [(1, 37), (3, 3)])
def test_components_are_drawn_with_their_probabilities(planes, count):
    """With their mirror images, 37 components make three lots."""
    tile = np.random.default_rng(0).normal(0, 0.1, (planes, 3, 3))
    x = np.tile(tile, (8, 1, 16, 16))
    term = random_expert(3, 1, np.linspace(0.4, 1, count), planes).term(x.shape[1:], "circular")
    u = 1.5 * np.concatenate([patch_matrix((3, 3), 3, 1, "circular")[0] @ t.ravel() for t in tile])
    mixture = tables_of(term.factor)
    probabilities = special.softmax(mixture.heights.value - 0.5 * u @ mixture.precisions @ u)
    room, _ = draw(updates_of([term]), x, [[1, 1.5]] * 8)
    drawn = to_numpy(room.of_latents[0][1]).reshape(8, 48, 48)[:, ::3, ::3].ravel()
    assert_counts(np.bincount(drawn, minlength=4 * count), probabilities)
    lots = np.arange(4 * count) // 32
    assert_counts(np.bincount(lots[drawn]), np.bincount(lots, probabilities))


def gaussian_prior(kind, shape, boundary):
    if kind == "patches":
        expert = gaussian_expert(3, 2, 0.5)
        rows = expert.roots[0, 0] @ patch_matrix(shape, 3, 2, boundary)
        return expert.term(shape, boundary), rows.reshape(-1, np.prod(shape))
    filters, weights = zero_sum_filters(3, (3, 2)), np.random.default_rng(0).random((3, *shape))
    bank = operators.FilterBank(filters, shape, boundary=boundary)
    rows = weights.reshape(-1, 1) * filter_rows(filters, shape, boundary)
    return gi.Term(bank, factors.Normal(), weights=weights), rows


@pytest.mark.parametrize(
    ("kind", "shape", "boundary", "measurement"),
    [
        ("filters", (4, 13), "circular", "denoising"),
        ("filters", (14, 3), "reflect", "blur"),
        ("filters", (5, 6), "reflect", "scan"),
        ("patches", (3, 21), "circular", "transform"),
    ],
)
def test_reflections_and_their_moments_are_those_of_the_dense_system(
    kind, shape, boundary, measurement
):
    operator = {
        "denoising": operators.Identity(shape),
        "blur": operators.Convolution([[1, 2], [3, -1]], shape, boundary="reflect"),
        "scan": operators.Radon([20, 70], shape),
        "transform": operators.DCT(shape),
    }[measurement]
    generator, (prior, rows) = np.random.default_rng(2), gaussian_prior(kind, shape, boundary)
    y, sigma = generator.normal(size=operator.out_shape), 1 + generator.random(operator.out_shape)
    updates = updates_of([prior], gi.Term(operator, factors.Normal(sigma, loc=y)))
    start, first_pull = generator.normal(size=(2, 2, *shape))
    gains, carry, majorant = (
        np.array([[1, 1], [1.5, 0.5]]),
        np.array([1, 0.8]),
        updates.model.majorant,
    )
    given = TRITON.data(start), None if majorant is None else TRITON.data(first_pull)
    swept = updates.sweep(*given, gains, carry, Plan(1, 2, -1.0), STREAM, True)

    forward = matrix_of(operator, shape) / sigma.reshape(-1, 1)
    gram, target = forward.T @ forward, forward.T @ (y / sigma).ravel()
    own = np.diag(gram) if majorant is None else majorant.ravel()
    precision = 1.5**2 * np.diag(own) + 0.5**2 * rows.T @ rows
    x, pull, means = start[1].ravel(), first_pull[1].ravel(), np.zeros((2, len(own)))
    for turn, factor in enumerate([0.8, 1]):
        centre = own * x + target - gram @ x
        pull = target if majorant is None else centre - factor * (pull - centre)
        for i in np.lexsort([updates.passes.colours, updates.passes.phases]):
            means[turn, i] = x[i] + (1.5**2 * pull[i] - precision[i] @ x) / precision[i, i]
            x[i] = 2 * means[turn, i] - x[i]
    assert_close(to_numpy(swept.x)[1].ravel(), x)
    mean, variance = (to_numpy(each)[1].ravel() for each in swept.conditional)
    assert_close(mean, means.mean(axis=0))
    assert_close(variance, means.var(axis=0) + 1 / np.diag(precision))


@pytest.mark.parametrize("sweep", [0, 77, 2**32 - 1])
def test_the_device_works_out_the_plans_relaxations(sweep):
    plan = Plan(90, 7, -0.75)
    found, clock = new(DEVICE, plan.length), clock_of(Stream(KEY, 5, sweep), DEVICE)
    Launcher(1, plan.length, DEVICE)(plan_relaxations, found, plan.relaxation, plan.passes, clock)
    expected = [each for number in range(90) for each in plan.relaxations(sweep, number)]
    assert found.tolist() == expected
