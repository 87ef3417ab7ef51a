"""Which backend runs a model."""

import numpy as np

from glmimaging._base import errors, validation
from glmimaging.operators import Operator
from glmimaging.system.backend import Backend
from glmimaging.system.system import System

BACKENDS = ("auto", "cpu", "triton", "torch")
OLDEST_TRITON = (3, 3)  # the first with tuples in its language
OLDEST_NVIDIA_GPU = (8, 0)  # nor compiled for an earlier compute capability


def make_backend(
    name: str, system: System, device: str | None, dtype: type[np.floating]
) -> Backend:
    """`device` and `dtype` are those of the user's data; None is the device of NumPy's arrays."""
    validation.one_of("backend", name, BACKENDS)
    device = device or "cpu"
    if name == "auto":
        name = automatic_backend(device)
    if name == "cpu":
        from glmimaging.cpu import CpuBackend

        return CpuBackend(system)
    if name == "triton":
        if obstacle := triton_obstacle(device):
            raise ValueError(f"backend='triton' cannot run: {obstacle}. Use backend='auto'.")
        from glmimaging.triton import TritonBackend

        return TritonBackend(system, device)
    from glmimaging.pytorch import TorchBackend

    return TorchBackend(system, dtype, device)


def with_device_kernels(operator: Operator, device: str | None) -> Operator:
    """The same map, on Triton's kernels if it has some and they can run on `device`."""
    if device in (None, "cpu") or triton_obstacle(str(device)):
        return operator
    import torch

    from glmimaging.triton.operators import with_kernels

    return with_kernels(operator, torch.device(str(device)))


def automatic_backend(device: str) -> str:
    if device == "cpu":
        return "cpu"
    if not device.startswith("cuda"):
        return "torch"
    obstacle = triton_obstacle(device) or (_is_interpreting() and "TRITON_INTERPRET is set")
    if not obstacle:
        return "triton"
    message = f"sampling in plain PyTorch, since the Triton kernels cannot run: {obstacle}"
    errors.warn(message, RuntimeWarning)
    return "torch"


def triton_obstacle(device: str) -> str | None:
    """Why the kernels cannot run on data on `device`; None if they can."""
    try:
        import triton
    except ImportError as error:
        if error.name == "triton":
            return "Triton is not installed (it is built for Linux: pip install triton)"
        return f"Triton cannot be imported ({error})"
    import torch

    if tuple(int(part) for part in triton.__version__.split(".")[:2]) < OLDEST_TRITON:
        oldest = ".".join(map(str, OLDEST_TRITON))
        return f"Triton {triton.__version__} is older than {oldest} (upgrade torch, which pins it)"
    if _is_interpreting() and device.startswith(("cpu", "cuda")):
        return None
    if not torch.cuda.is_available():
        return "PyTorch finds no CUDA device"
    if not device.startswith("cuda"):
        return f"the data is on the device {device!r}, and it needs a CUDA tensor"
    capability = torch.cuda.get_device_capability(device)
    if not torch.version.hip and capability < OLDEST_NVIDIA_GPU:
        found, needed = (".".join(map(str, each)) for each in (capability, OLDEST_NVIDIA_GPU))
        return f"the GPU has compute capability {found}, and the kernels need {needed}"
    try:
        # On first use Triton builds its link to the driver, which takes a C compiler.
        triton.runtime.driver.active.get_current_target()
    except Exception as error:  # whatever the compiler or the driver raises
        return f"Triton cannot reach the GPU's driver ({str(error).partition(chr(10))[0]})"
    return None


def _is_interpreting() -> bool:
    from glmimaging.triton.launch import IS_INTERPRETED

    return IS_INTERPRETED
