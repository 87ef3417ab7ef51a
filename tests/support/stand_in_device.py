"""A device other than the host, for machines that have none.

Its tensors say that they are on PyTorch's "meta" device, and hold their values on the CPU. As on a
GPU, they do not mix with the host's tensors, NumPy cannot read them, and kernels take no others.
It counts what it is asked to do, and it records and replays graphs.
"""

import contextlib
import weakref
from collections import Counter
from unittest import mock

import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE = torch.device("meta")
aten = torch.ops.aten
# These take their indices or their source from the host.
CROSSING = (aten.index, aten.index_put_, aten._index_put_impl_, aten.copy_)


class Log:
    """What the device has done."""

    def __init__(self, filling=0):
        self.filling = filling  # of new memory
        self.counts = Counter()  # of launches, operations, uploads, downloads and replays
        self.graph = None  # the one that is being recorded
        self.held, self.peak_bytes = {}, 0

    def crossing(self, direction):
        if self.graph:
            raise RuntimeError(f"a graph cannot hold {direction}")
        self.counts[direction] += 1

    def hold(self, storage):
        if (address := storage.data_ptr()) not in self.held:
            self.held[address] = storage.nbytes()
            weakref.finalize(storage, self.held.pop, address, None)
            self.peak_bytes = max(self.peak_bytes, sum(self.held.values()))


LOG = Log()


class Graph:
    """As a CUDA graph, it repeats its calls with the very numbers and addresses that they had."""

    def __init__(self):
        self.calls = []

    def replay(self):
        LOG.counts["replays"] += 1
        with _disable_current_modes():
            for function, args, kwargs, results in self.calls:
                for old, new in zip(results, tree_leaves(function(*args, **kwargs)), strict=False):
                    old.copy_(new)


@contextlib.contextmanager
def _recording(graph, **_):
    LOG.graph = graph
    try:
        yield
    finally:
        LOG.graph = None


class OnDevice(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        values = values.resolve_conj().resolve_neg()
        tensor = cls._make_wrapper_subclass(
            cls, values.shape, values.stride(), dtype=values.dtype, device=DEVICE
        )
        tensor.values_on_host = values
        LOG.hold(values.untyped_storage())
        return tensor

    @classmethod
    def __torch_dispatch__(cls, function, types, args, kwargs=None):
        return _dispatch(function, args, kwargs or {})

    def __getitem__(self, index):
        """A sequence would become a true meta tensor, as in `_tensor`."""
        parts = index if isinstance(index, tuple) else (index,)
        return super().__getitem__(
            tuple(torch.tensor(each) if isinstance(each, list | tuple) else each for each in parts)
        )

    def new_tensor(self, values):
        return _tensor(values, dtype=self.dtype, device=DEVICE)


def _tensor(values, device=None, *, on_host=torch.tensor, **options):
    """PyTorch's own would make a true meta tensor, unseen and with no values."""
    return on_host(values, **options).to(device)


class _Autocast(torch.autocast):
    """PyTorch has none for the meta device."""

    def __init__(self, _, *args, **kwargs):
        super().__init__("cpu", *args, **kwargs)


def _unwrap(tree):
    return tree_map_only(OnDevice, lambda tensor: tensor.values_on_host, tree)


def _dispatch(function, args, kwargs):
    if function is aten.to.device:  # of an inference tensor, which a run on the host has cached
        function, args, kwargs = (
            aten._to_copy.default,
            args[:1],
            {"device": args[1], "dtype": args[2]},
        )
    tensors = list(filter(torch.is_tensor, tree_leaves((args, kwargs))))
    assert not any(type(each) is torch.Tensor and each.is_meta for each in tensors), function
    was_there = on_device = any(isinstance(tensor, OnDevice) for tensor in tensors)
    reads_host = any(tensor.ndim and not isinstance(tensor, OnDevice) for tensor in tensors)
    if on_device and function.overloadpacket not in CROSSING:
        if reads_host:
            raise RuntimeError(f"{function} got tensors on two devices")
    elif on_device and function.overloadpacket != aten.copy_ and not isinstance(args[0], OnDevice):
        raise RuntimeError(f"{function} got a tensor on the host and indices on the device")
    if kwargs.get("device") is not None:
        on_device, kwargs = kwargs["device"] == DEVICE, kwargs | {"device": torch.device("cpu")}

    if on_device or was_there:
        LOG.counts["operations"] += 1
    if on_device and (reads_host or (tensors and not was_there)):
        LOG.crossing("uploads")
    if was_there and (not on_device or function.overloadpacket == aten._local_scalar_dense):
        LOG.crossing("downloads")
    call = function, _unwrap(args), _unwrap(kwargs)
    result = function(*call[1], **call[2])
    if on_device and function.overloadpacket == aten.empty and result.is_floating_point():
        result.fill_(LOG.filling)
    is_mutable = function._schema.is_mutable
    wrapped = result
    if on_device and not is_mutable:
        wrapped = tree_map_only(torch.Tensor, OnDevice, result)
    if LOG.graph and on_device:
        is_new = not is_mutable and (not function.is_view or function is aten._conj.default)
        LOG.graph.calls.append((*call, tree_leaves(_unwrap(wrapped)) if is_new else []))
    return args[0] if is_mutable else wrapped


class _Factories(TorchDispatchMode):
    """Sees the calls that make a tensor on the device out of none that is."""

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # which spares the slow import of the compiler

    def __torch_dispatch__(self, function, types, args, kwargs=None):
        return _dispatch(function, args, kwargs or {})


@contextlib.contextmanager
def stand_in_device(has_graphs=False, runs_kernels=True):
    """Yields the name of a device for the PyTorch backend, and for Triton's interpreter."""
    from glmimaging.triton.launch import Launcher

    call = Launcher.__call__

    def launch(launcher, kernel, *arguments):
        assert launcher.device == DEVICE
        for tensor in filter(torch.is_tensor, arguments):
            assert isinstance(tensor, OnDevice), f"{kernel.__name__} got the host's memory"
            assert tensor.is_contiguous(), f"{kernel.__name__} got a strided tensor"
        LOG.counts["launches"] += 1
        if LOG.graph:
            LOG.graph.calls.append((call, (launcher, kernel, *_unwrap(arguments)), {}, []))
        elif runs_kernels:
            with _disable_current_modes():
                call(launcher, kernel, *_unwrap(arguments))

    LOG.__init__(torch.nan if runs_kernels else 0)
    of_graphs = {"CUDAGraph": Graph, "graph": _recording, "Stream": object}
    with (
        mock.patch.object(Launcher, "__call__", launch),
        mock.patch("glmimaging.samplers.selection.triton_obstacle", return_value=None),
        mock.patch("glmimaging.pytorch.random.Generator", side_effect=lambda _: torch.Generator()),
        mock.patch("glmimaging.triton.replay.has_graphs", return_value=has_graphs),
        mock.patch.multiple(torch.cuda, device=contextlib.nullcontext, **of_graphs),
        mock.patch.multiple(torch, tensor=_tensor, autocast=_Autocast),
        # A subclass's views cannot be inference tensors.
        mock.patch("torch._C._InferenceMode", side_effect=lambda _: torch.no_grad()),
        _Factories(),
    ):
        yield str(DEVICE)
