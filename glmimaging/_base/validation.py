"""Checks of users' arguments. Each raises a ValueError that names the argument."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from glmimaging._base import limits
from glmimaging._base.arrays import Shape, to_numpy


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def numeric_array(name: str, value: Any, *, allow_complex: bool = False) -> np.ndarray:
    """`value` as a non-empty NumPy array of its own type, which may share its memory."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries, whose mask would be ignored; fill them")
    try:
        array = to_numpy(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind == "c" and not allow_complex:
        raise ValueError(f"{name} must be real, but it is complex")
    if array.dtype.kind not in "biufc":
        found = repr(value) if array.ndim == 0 else f"an array of {array.dtype}"
        raise ValueError(f"{name} must be numeric, got {found:.80}")
    if array.size == 0:
        raise ValueError(f"{name} is empty (shape {array.shape})")
    return array


def require_finite(name: str, array: np.ndarray) -> None:
    bad = ~np.isfinite(array)
    if not bad.any():
        return
    if array.ndim == 0:
        raise ValueError(f"{name} must be finite, got {array}")
    first = tuple(int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
    raise ValueError(
        f"{name} must be finite, but has {bad.sum()} NaN or infinite values, the first at {first}"
    )


def finite_array(name: str, value: Any) -> np.ndarray:
    """A float64 copy of `value`."""
    array = numeric_array(name, value).astype(np.float64, order="C")
    require_finite(name, array)
    return array


def positive_array(name: str, value: Any) -> np.ndarray:
    array = finite_array(name, value)
    if array.min() <= 0:
        raise ValueError(f"{name} must be positive, got {array.min():g}")
    return array


def positive_number(name: str, value: Any) -> float:
    array = positive_array(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number, got an array of shape {array.shape}")
    return float(array)


def probability(name: str, value: Any) -> float:
    number = positive_number(name, value)
    if number >= 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as 0.9, got {number:g}")
    return number


def integer(name: str, value: Any, minimum: int = 1, maximum: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    limits.at_most(name, int(value), maximum)
    return int(value)


def shape_tuple(name: str, value: Any, most: float = math.inf) -> Shape:
    sizes = tuple(value) if np.iterable(value) else (value,)
    if not sizes:
        raise ValueError(f"{name} must have at least one axis")
    shape = tuple(integer(f"each entry of {name}", size) for size in sizes)
    limits.at_most(f"the number of values in {name}", math.prod(shape), most)
    return shape


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def boolean_mask(name: str, value: Any) -> np.ndarray:
    """A boolean copy of a mask that holds zeros and one other value, such as 1 or 255."""
    array = numeric_array(name, value)
    require_finite(name, array)
    mask = np.ascontiguousarray(array != 0)
    if not mask.any():
        raise ValueError(f"{name} is empty: it is False everywhere, so nothing is observed")
    if array[mask].min() != array[mask].max():
        raise ValueError(f"{name} must be boolean (or 0/1, or 0/255), but it holds other values")
    return mask


def require_broadcastable(name: str, array: np.ndarray, shape: Shape) -> None:
    sizes = zip(array.shape[::-1], shape[::-1], strict=False)
    if array.ndim > len(shape) or any(size not in (1, full) for size, full in sizes):
        raise ValueError(f"{name} has shape {array.shape}, which does not fit the shape {shape}")


def seed_or_fresh(seed: Any) -> int:
    """The user's seed, or a fresh one that is short enough to print and to survive JSON."""
    if seed is None:
        return int(np.random.default_rng().integers(2**53))
    return integer("seed", seed, minimum=0)
