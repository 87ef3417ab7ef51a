"""Telling whether two runs sample the same model, also on different machines.

Arithmetic differs in its last bits between CPUs and libraries, so a hash would not do. Each array
that defines a term is reduced to a few random projections, which are compared with a tolerance.
"""

import hashlib
import math

import numpy as np

from glmimaging.system.system import System
from glmimaging.system.terms import FrozenTerm

BLOCKS = 64  # each has projections of its own, so one changed pixel shows in a large image
PROJECTIONS = 3
TOLERANCE = 3e-6  # of a block's length; it allows for operators in single precision


def fingerprint(system: System) -> np.ndarray:
    """Rows that hold a block's length and then its projections."""
    arrays = [array for term in system.terms for array in _defining_arrays(term)]
    if system.restriction:
        *bounds, counts, sky = system.restriction
        arrays += [*map(np.arctan, bounds), *(counts or ())]
        arrays += [sky.levels, *(sky.law or ())] if sky else []
    return np.concatenate([_sketch(np.asarray(array, np.float64).ravel()) for array in arrays])


def is_same_model(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and bool(np.all(abs(one - other) <= TOLERANCE * one[:, :1]))


def _defining_arrays(term: FrozenTerm) -> list[np.ndarray]:
    """Operators and factors are known by what they do to probes, which covers users' own too."""
    members = 1 if term.grouped and not term.factor.takes_groups else term.operator.out_shape[0]
    rows = (
        (41,)
        if term.of_factor.family and not term.is_joint
        else (members, *term.operator.out_shape[1:])
    )
    u = 10 * _uniform((1 + 40 // math.prod(rows), *rows)) ** 3
    log_density = np.nan_to_num(term.factor.standard_log_density(u), posinf=1e3, neginf=-1e3)
    response = term.operator.apply(_uniform((1, *term.operator.in_shape)))
    # The log-density is compressed so that the far tails do not drown the centre.
    return [term.loc, term.inverse_scale, np.arcsinh(log_density), response, np.array(term.members)]


def _uniform(shape: tuple[int, ...], seed: int = 0) -> np.ndarray:
    """Between -1 and 1. NumPy promises the same raw bits in every version."""
    bits = np.random.PCG64(seed).random_raw(math.prod(shape))
    return (bits.view(np.int64) / 2.0**63).reshape(shape)


def _sketch(values: np.ndarray) -> np.ndarray:
    blocks = np.array_split(values, min(BLOCKS, math.ceil(len(values) / 4096)))
    directions = _uniform((PROJECTIONS, len(blocks[0])), seed=1)
    return np.array([[np.linalg.norm(b), *directions[:, : len(b)] @ b] for b in blocks])


def version_1_digest(system: System) -> str:
    """What checkpoints of version 1 know a model by. It misses `SymmetricGamma.alpha`."""
    digest = hashlib.sha256()
    probe = np.sin(np.arange(system.size) ** 1.5).reshape(1, *system.shape)
    for term in system.terms:
        energies = term.of_factor.energy(np.linspace(-5, 5, 41))
        response = term.operator.apply(probe)
        for array in (term.loc, term.inverse_scale, energies, response, term.grouped):
            digest.update(np.asarray(array, "<f4").tobytes())
    return digest.hexdigest()
