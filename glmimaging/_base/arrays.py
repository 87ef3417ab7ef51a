"""One way to handle NumPy arrays and PyTorch tensors, without importing torch for NumPy users."""

import sys
from typing import Any, NamedTuple, TypeAlias

import array_api_compat
import numpy as np

Array: TypeAlias = Any
"""A NumPy array or a PyTorch tensor."""

Shape: TypeAlias = tuple[int, ...]


def is_tensor(value: object) -> bool:
    torch = sys.modules.get("torch")
    return isinstance(value, getattr(torch, "Tensor", ()))


def namespace(array: Array) -> Any:
    """The array-API module that works on `array`."""
    return array_api_compat.array_namespace(array) if is_tensor(array) else np


def device_of(value: object) -> str | None:
    """The device of a tensor; None for anything else."""
    return str(value.device) if is_tensor(value) else None  # type: ignore[attr-defined]


class Origin(NamedTuple):
    """What is remembered of a tensor that a model was built from."""

    device: str
    is_double: bool


def origin_of(value: Any) -> Origin | None:
    """None for anything but a tensor."""
    if not is_tensor(value):
        return None
    return Origin(str(value.device), not value.is_floating_point() or value.element_size() == 8)


def to_numpy(value: Any) -> np.ndarray:
    """`value` on the host in native byte order. It may share memory, so do not write to it."""
    if is_tensor(value):
        tensor = value.detach().cpu().resolve_conj().resolve_neg()
        if tensor.is_floating_point() and tensor.element_size() < 4:
            tensor = tensor.float()
        return tensor.numpy()
    array = np.asarray(value)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def to_device(array: np.ndarray, device: str | None) -> Array:
    """`array` itself for no device, or else a tensor on that device."""
    if device is None:
        return array
    import torch

    if device.startswith("mps") and array.dtype.char in "dD":  # Apple's GPUs have no float64
        array = array.astype(array.dtype.char.replace("d", "f").replace("D", "F"))
    return torch.as_tensor(np.require(array, requirements=["C", "W"]), device=device)


def like(value: Any, reference: Array) -> Array:
    """`value` in the library, precision and device of `reference`."""
    if not is_tensor(reference):
        return np.asarray(to_numpy(value), dtype=reference.dtype)
    if not is_tensor(value):
        value = to_device(to_numpy(value), "cpu")
    return value.to(device=reference.device, dtype=reference.dtype)


def as_floating(value: Any) -> Array:
    """`value` as an array or tensor of at least single precision."""
    if is_tensor(value):
        return value if value.is_floating_point() or value.is_complex() else value.float()
    array = to_numpy(value)
    return array if array.dtype.char in "fdFD" else array.astype(np.float64)


def per_chain(values: Any, reference: Array) -> Array:
    """One number for each chain, shaped to broadcast against `reference`."""
    return like(values, reference).reshape((-1,) + (1,) * (reference.ndim - 1))


def chain_sums(array: Array) -> Array:
    """The sum over all axes but the first."""
    return namespace(array).sum(array.reshape(array.shape[0], -1), axis=1)


class Constant:
    """A NumPy array that remembers its copies in other precisions and on other devices."""

    def __init__(self, value: Any) -> None:
        self.value = to_numpy(value)
        self._copies: dict[tuple[Any, Any], Array] = {}

    def like(self, reference: Array) -> Array:
        key = (reference.dtype, reference.device)
        if key not in self._copies:
            self._copies[key] = like(self.value, reference)
        return self._copies[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Constant, (self.value,)
