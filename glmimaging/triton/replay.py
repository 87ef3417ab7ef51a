"""Replaying a sweep as a CUDA graph, which spares the host all its launches."""

import threading
from collections.abc import Callable, Hashable
from typing import Any

import torch

from glmimaging._base import errors
from glmimaging.triton.launch import IS_INTERPRETED

_RECORDING_LOCK = threading.Lock()  # PyTorch records one graph at a time


def has_graphs(device: torch.device) -> bool:
    return device.type == "cuda" and not IS_INTERPRETED


class Replay:
    """Runs work whose launches depend on its `name` alone, and that never waits for the device.

    Under a new name the work simply runs, which compiles its kernels and uploads its constants. The
    next call records it. Each later call overwrites the result of the one before.
    """

    def __init__(self, device: torch.device, can_record: bool) -> None:
        self._device, self._can_record = device, can_record and has_graphs(device)
        self._name: Hashable = None
        self._recorded: tuple[torch.cuda.CUDAGraph, Any] | None = None

    def __call__(self, name: Hashable, work: Callable[[], Any]) -> Any:
        if name != self._name:
            self._name, self._recorded = name, None
        elif self._can_record and not self._recorded:
            self._record(work)
        if not self._recorded:
            return work()
        graph, result = self._recorded
        graph.replay()
        return result

    def _record(self, work: Callable[[], Any]) -> None:
        try:
            with _RECORDING_LOCK, torch.cuda.device(self._device):
                graph, stream = torch.cuda.CUDAGraph(), torch.cuda.Stream()
                with torch.cuda.graph(graph, stream=stream, capture_error_mode="thread_local"):
                    result = work()
            self._recorded = graph, result
        except RuntimeError as error:  # recording runs nothing, so the chains are as they were
            self._can_record, cause = False, str(error).partition("\n")[0]
            message = f"launching each kernel from the host, since no CUDA graph was had: {cause}"
            errors.warn(message, RuntimeWarning)
