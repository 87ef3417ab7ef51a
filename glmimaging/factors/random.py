"""The random numbers that a factor's latent conditional is written in terms of."""

from typing import Protocol

import numpy as np

from glmimaging._base.arrays import Array


class Random(Protocol):
    """Each method returns independent draws in the shape, type and device of `like`."""

    def normal(self, like: Array) -> Array: ...

    def uniform(self, like: Array) -> Array: ...

    def gamma(self, shape: float, like: Array) -> Array: ...


class NumpyRandom:
    def __init__(self, generator: np.random.Generator) -> None:
        self.generator = generator

    def normal(self, like: Array) -> Array:
        return self.generator.standard_normal(like.shape, dtype=like.dtype)

    def uniform(self, like: Array) -> Array:
        return self.generator.random(like.shape, dtype=like.dtype)

    def gamma(self, shape: float, like: Array) -> Array:
        return self.generator.standard_gamma(shape, like.shape, dtype=like.dtype)
