"""Which backend runs a model."""

from collections.abc import Sequence

import numpy as np

from glmimaging import validation
from glmimaging.backend import Backend
from glmimaging.model import Term

BACKENDS = ("auto", "cpu", "triton", "torch")


def make_backend(
    name: str, terms: Sequence[Term], device: str | None, dtype: type[np.floating]
) -> Backend:
    """`device` and `dtype` are those of the user's data; None is the device of NumPy's arrays."""
    validation.one_of("backend", name, BACKENDS)
    device = device or "cpu"
    if name == "auto":
        name = "cpu" if device == "cpu" else "torch"
    if name == "cpu":
        from glmimaging.cpu import CpuBackend

        return CpuBackend(terms)
    from glmimaging.pytorch import TorchBackend

    return TorchBackend(terms, dtype, device)
