"""A device other than the host, for machines that have none.

Its tensors say that they are on PyTorch's "meta" device, and hold their values on the CPU. As on a
GPU, they do not mix with the host's tensors, NumPy cannot read them, and kernels take no others.
"""

import contextlib
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE = torch.device("meta")
aten = torch.ops.aten
# These take their indices or their source from the host.
CROSSING = (aten.index, aten.index_put_, aten._index_put_impl_, aten.copy_)


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        values = values.resolve_conj().resolve_neg()
        tensor = cls._make_wrapper_subclass(
            cls, values.shape, values.stride(), dtype=values.dtype, device=DEVICE
        )
        tensor.values_on_host = values
        return tensor

    @classmethod
    def __torch_dispatch__(cls, function, types, args, kwargs=None):
        return _dispatch(function, args, kwargs or {})


def _unwrap(tree):
    return tree_map_only(OnDevice, lambda tensor: tensor.values_on_host, tree)


def _dispatch(function, args, kwargs):
    tensors = list(filter(torch.is_tensor, tree_leaves((args, kwargs))))
    on_device = any(isinstance(tensor, OnDevice) for tensor in tensors)
    if on_device and function.overloadpacket not in CROSSING:
        if any(tensor.ndim and not isinstance(tensor, OnDevice) for tensor in tensors):
            raise RuntimeError(f"{function} got tensors on two devices")
    elif on_device and function.overloadpacket != aten.copy_ and not isinstance(args[0], OnDevice):
        raise RuntimeError(f"{function} got a tensor on the host and indices on the device")
    if kwargs.get("device") is not None:
        on_device, kwargs = kwargs["device"] == DEVICE, kwargs | {"device": torch.device("cpu")}
    result = function(*_unwrap(args), **_unwrap(kwargs))
    if function._schema.is_mutable:
        return args[0]
    return tree_map_only(torch.Tensor, OnDevice, result) if on_device else result


class _Factories(TorchDispatchMode):
    """Sees the calls that make a tensor on the device out of none that is."""

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # which spares the slow import of the compiler

    def __torch_dispatch__(self, function, types, args, kwargs=None):
        return _dispatch(function, args, kwargs or {})


@contextlib.contextmanager
def stand_in_device():
    """Yields the name of a device for the PyTorch backend, and for Triton's interpreter."""
    from glmimaging.triton.launch import Launcher

    call = Launcher.__call__

    def launch(launcher, kernel, *arguments):
        assert launcher.device == DEVICE
        for tensor in filter(torch.is_tensor, arguments):
            assert isinstance(tensor, OnDevice), f"{kernel.__name__} got the host's memory"
            assert tensor.is_contiguous(), f"{kernel.__name__} got a strided tensor"
        with _disable_current_modes():
            call(launcher, kernel, *_unwrap(arguments))

    with (
        mock.patch.object(Launcher, "__call__", launch),
        mock.patch("glmimaging.samplers.selection.triton_obstacle", return_value=None),
        mock.patch("glmimaging.pytorch.random.Generator", side_effect=lambda _: torch.Generator()),
        _Factories(),
    ):
        yield str(DEVICE)
