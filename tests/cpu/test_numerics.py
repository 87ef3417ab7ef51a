"""The kernels' own generator and elementary functions, against published values and NumPy."""

import numba
import numpy as np
import pytest

from glmimaging.cpu import elementary
from glmimaging.cpu.random import four_rounds


@numba.njit
def threefry_20(counter, key):
    x = (
        np.uint32(counter[0] + key[0]),
        np.uint32(counter[1] + key[1]),
        np.uint32(counter[2] + key[2]),
        np.uint32(counter[3] + key[3]),
    )
    for number in range(1, 6):
        x = four_rounds(x, key, number)
    return x


# Random123's known answers, which it lists for 20 rounds. The kernels stop after 12.
@pytest.mark.parametrize(
    ("word", "expected"),
    [
        (0, (0x9C6CA96A, 0xE17EAE66, 0xFC10ECD4, 0x5256A7D8)),
        (0xFFFFFFFF, (0x2A881696, 0x57012287, 0xF6C7446E, 0xA16A6732)),
    ],
)
def test_threefry_gives_the_published_answers(word, expected):
    assert threefry_20((word,) * 4, (word,) * 4) == expected


@numba.njit
def evaluate(positive, negative, turns):
    out = np.empty((5, len(turns)), np.float32)
    for i in range(len(turns)):
        out[0, i], out[1, i] = elementary.log(positive[i]), elementary.exp2(negative[i])
        out[2, i], out[3, i] = elementary.point_on_circle(turns[i])
        octaves = np.float32(elementary.BITS_IN_OCTAVE) * negative[i]
        out[4, i] = elementary.quick_exp2(np.float32(elementary.BITS_OF_ONE) + octaves)
    return out


def test_elementary_functions_have_single_precision():
    positive = np.concatenate([np.geomspace(1e-37, 1e37, 5000), np.linspace(0.5, 2, 5000)])
    arguments = positive, np.linspace(-64, 0, 10_000), np.linspace(0, 1, 10_000)
    positive, negative, turns = (values.astype(np.float32) for values in arguments)
    log, exp2, x, y, quick_exp2 = evaluate(positive, negative, turns)
    np.testing.assert_allclose(log, np.log(positive.astype(float)), rtol=5e-7)
    np.testing.assert_allclose(exp2, np.exp2(negative.astype(float)), rtol=5e-7)
    np.testing.assert_allclose(quick_exp2, exp2, rtol=1e-5)
    np.testing.assert_allclose(x + 1j * y, -np.exp(2j * np.pi * turns.astype(float)), atol=1e-6)
