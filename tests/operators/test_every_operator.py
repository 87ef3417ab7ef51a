"""One test for all operators. To cover a new one, add a line to a table below.

Each entry builds an operator from an input shape and a random generator.
"""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from glmimaging import operators as ops
from tests.support.operators import check_operator


def random_mask(shape, rng):
    mask = rng.random(shape) < 0.6
    mask.flat[0] = True
    return mask


def random_matrix(shape, rng, wrap=np.asarray):
    entries = rng.standard_normal((6, math.prod(shape)))
    entries *= rng.random(entries.shape) < 0.6
    return ops.Matrix(wrap(entries), in_shape=shape, out_shape=(2, 3))


def random_graph(shape, rng):
    nodes = math.prod(shape) + 1
    starts = rng.integers(nodes, size=nodes)
    ends = (starts + rng.integers(1, nodes, size=nodes)) % nodes
    return ops.GraphEdges(np.stack([starts, ends], axis=1), nodes)


ANY_AXES = {
    "identity": lambda shape, rng: ops.Identity(shape),
    "mask": lambda shape, rng: ops.Mask(random_mask(shape, rng)),
    "differences": lambda shape, rng: ops.Differences(shape),
    "differences-circular": lambda shape, rng: ops.Differences(shape, boundary="circular"),
    "differences-last-axis": lambda shape, rng: ops.Differences(shape, axes=[-1]),
    "dct": lambda shape, rng: ops.DCT(shape),
    "dct-first-axis": lambda shape, rng: ops.DCT(shape, axes=[0]),
    "dense": random_matrix,
    "sparse": lambda shape, rng: random_matrix(shape, rng, sparse.coo_matrix),
    "linear-operator": lambda shape, rng: random_matrix(shape, rng, aslinearoperator),
    "graph": random_graph,
    "scaled": lambda shape, rng: -2.5 * ops.Differences(shape),
    "adjoint": lambda shape, rng: ops.Differences(shape).H,
    "masked-dct": lambda shape, rng: ops.Mask(random_mask(shape, rng)) @ ops.DCT(shape),
    "differences-of-dct": lambda shape, rng: ops.Differences(shape) @ ops.DCT(shape),
    "dct-of-matrix": lambda shape, rng: ops.DCT((2, 3)) @ random_matrix(shape, rng),
    "array-after": lambda shape, rng: rng.random((2, math.prod(shape))) @ ops.DCT(shape),
    "convolution": lambda shape, rng: ops.Convolution(rng.random(np.minimum(shape, 5)), shape),
    "convolution-strided": lambda shape, rng: ops.Convolution(
        rng.random((2,) * len(shape)), shape, boundary="reflect", stride=2
    ),
    "convolution-circular": lambda shape, rng: ops.Convolution(
        rng.random((5,) * len(shape)), shape, boundary="circular"
    ),
    "stack": lambda shape, rng: ops.Stack([ops.Identity(shape), 2 * ops.DCT(shape)]),
    "stack-ragged": lambda shape, rng: ops.Stack(
        [ops.Differences(shape), random_matrix(shape, rng)]
    ),
}

# Operators of images: `shape` has two entries.
TWO_AXES = {
    "fourier": lambda shape, rng: ops.Fourier(shape),
    "fourier-coils": lambda shape, rng: ops.Fourier(
        shape, coil_maps=np.exp(6j * rng.random((2, *shape))), complex_image=True
    ),
    "nonuniform": lambda shape, rng: ops.NonuniformFourier(
        rng.uniform(-0.5, 0.5, (9, 2)) * shape, shape
    ),
    "nonuniform-coils": lambda shape, rng: ops.NonuniformFourier(
        rng.uniform(-0.5, 0.5, (2, 3, 2)) * shape,
        shape,
        coil_maps=np.exp(6j * rng.random((2, *shape))),
        complex_image=True,
    ),
    "radon": lambda shape, rng: ops.Radon(rng.uniform(-360, 360, 4), shape),
    "radon-off-centre": lambda shape, rng: ops.Radon(
        rng.uniform(-360, 360, 4), shape, detectors=6, rotation_axis=rng.uniform(0, 5)
    ),
    "fan-beam": lambda shape, rng: ops.FanBeam(
        rng.uniform(-360, 360, 3), shape, rng.uniform(5, 30), detectors=3, rotation_axis=1.2
    ),
    "filter-bank": lambda shape, rng: ops.FilterBank(
        rng.standard_normal((2, min(shape[0], 3), min(shape[1], 2))), shape
    ),
    "filter-bank-reflect": lambda shape, rng: ops.FilterBank(
        rng.standard_normal((2, 5, 4)), shape, boundary="reflect"
    ),
    "filter-bank-circular": lambda shape, rng: ops.FilterBank(
        rng.standard_normal((2, min(shape[0], 2), min(shape[1], 3))), shape, boundary="circular"
    ),
}

SIZES = st.integers(1, 7)
SEEDS = st.integers(0, 2**16)
quick = settings(max_examples=6, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize("name", ANY_AXES)
@quick
@given(shape=st.lists(SIZES, min_size=1, max_size=3).map(tuple), seed=SEEDS)
@example(shape=(1,), seed=0)
@example(shape=(2, 1, 3), seed=0)
@example(shape=(5, 7), seed=0)
@example(shape=(4, 6), seed=0)
def test_operators_of_any_arrays(name, shape, seed):
    check_operator(ANY_AXES[name](shape, np.random.default_rng(seed)), seed)


@pytest.mark.parametrize("name", TWO_AXES)
@quick
@given(shape=st.tuples(SIZES, SIZES), seed=SEEDS)
@example(shape=(1, 6), seed=0)
@example(shape=(5, 1), seed=0)
@example(shape=(5, 7), seed=0)
@example(shape=(4, 6), seed=0)
def test_operators_of_images(name, shape, seed):
    check_operator(TWO_AXES[name](shape, np.random.default_rng(seed)), seed)


def test_every_public_operator_is_in_a_table():
    rng = np.random.default_rng(0)
    covered = {type(build((6, 6), rng)) for build in (ANY_AXES | TWO_AXES).values()}
    public = {getattr(ops, name) for name in ops.__all__}
    classes = {item for item in public if isinstance(item, type)} - {ops.Operator}
    assert classes <= covered
