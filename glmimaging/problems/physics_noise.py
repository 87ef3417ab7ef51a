"""The noise that a deepinv physics states, recognised by its class's name and never imported."""

import math
from typing import Any

import numpy as np

from glmimaging._base.arrays import Shape, to_numpy
from glmimaging.noise import LaplaceNoise, Noise, PhotonNoise
from glmimaging.operators import Operator
from glmimaging.operators.foreign import foreign_operator, stacked_physics
from glmimaging.plan import is_same


def noise_of(physics: Any, operator: Operator, is_complex: bool) -> tuple[Noise | None, Any]:
    """A problem's `noise` and `sigma`. Both are None if the physics has no noise."""
    if not (members := stacked_physics(physics)):
        return _of_one(physics, operator.out_shape[is_complex:], is_complex)
    shapes = [foreign_operator(each, operator.in_shape, None)[0].out_shape for each in members]
    stated = [_of_one(each, shape, False) for each, shape in zip(members, shapes, strict=True)]
    noise, sigma = stated[0]
    if not all(is_same(noise, n) and (sigma is None) == (s is None) for n, s in stated):
        raise _unknown("the stacked physics differ in their kinds of noise")
    if sigma is None:
        return noise, None
    levels = (np.broadcast_to(s, shape) for (_, s), shape in zip(stated, shapes, strict=True))
    return noise, np.concatenate([each.ravel() for each in levels])


def _of_one(physics: Any, shape: Shape, is_complex: bool) -> tuple[Noise | None, Any]:
    model = getattr(physics, "noise_model", None)

    def number(name: str) -> Any:
        """One for all, for each image of the batch, or for each entry."""
        values = to_numpy(getattr(model, name)).astype(np.float64)
        if values.min() == values.max():
            return float(f"{values.max():.7g}")  # as it was typed, before single precision
        return values.reshape(values.shape + (1,) * (len(shape) - values.ndim))

    match type(model).__name__:
        case "NoneType" | "ZeroNoise":
            return None, None
        case "GaussianNoise":  # whose sigma is that of a complex value as a whole
            sigma = number("sigma") / math.sqrt(1 + is_complex)
            return None, sigma if np.any(sigma) else None
        case "LaplaceNoise":
            return LaplaceNoise(), number("b")
        case "PoissonNoise" if not model.normalize:  # type: ignore[union-attr]
            return PhotonNoise(exposure=1 / number("gain")), None
        case "PoissonNoise":
            return PhotonNoise(number("gain")), None
        case "PoissonGaussianNoise":
            return PhotonNoise(number("gain"), read_std=number("sigma")), None
        case name:
            raise _unknown(f"the physics has a {name}, which has no counterpart here")


def _unknown(cause: str) -> ValueError:
    return ValueError(f"{cause}; give noise or sigma to say which noise should stand for it")
