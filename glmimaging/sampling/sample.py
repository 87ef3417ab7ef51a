"""Sampling any product of experts."""

import os
from typing import Any

import numpy as np

from glmimaging import validation
from glmimaging.arrays import device_of
from glmimaging.conjugate_gradient import DEFAULT_TOLERANCE
from glmimaging.model import ProductOfExperts
from glmimaging.sampling.collect import collect
from glmimaging.sampling.draws import Units
from glmimaging.sampling.driver import run_chains
from glmimaging.sampling.gibbs import Gibbs
from glmimaging.sampling.memory import require_memory
from glmimaging.sampling.result import Samples
from glmimaging.sampling.selection import make_backend
from glmimaging.sampling.settings import checked_settings
from glmimaging.sampling.target import proper_target

METHODS = ("auto", "gibbs")


def sample(
    model: ProductOfExperts,
    n_samples: int = 256,
    *,
    method: str = "auto",
    chains: int | None = None,
    burn_in: int | None = None,
    seed: int | None = None,
    keep_samples: bool = True,
    backend: str = "auto",
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: Any = None,
    start: Any = None,
    tolerance: float = DEFAULT_TOLERANCE,
    corrected: bool = False,
) -> Samples:
    """Draw from a product of experts."""
    if not isinstance(model, ProductOfExperts):
        raise ValueError(f"model must be a ProductOfExperts, got {model!r:.80}")
    validation.one_of("method", method, METHODS)
    tolerance = validation.positive_number("tolerance", tolerance)
    settings = checked_settings(
        n_samples, chains, burn_in, seed, keep_samples, progress, checkpoint, executor
    )
    require_memory(model.shape, settings)
    device = next(filter(None, [device_of(start), *(t._device for t in model.terms)]), None)
    point = np.zeros(model.shape) if start is None else validation.finite_array("start", start)
    if point.shape not in (model.shape, (settings.chains, *model.shape)):
        raise ValueError(
            f"start must have the model's shape {model.shape}, or one such point for each of the "
            f"{settings.chains} chains, got {point.shape}"
        )
    target = proper_target(model, point)
    engine = make_backend(backend, target.terms, device, np.float64)
    sampler = Gibbs(target, engine, tolerance, corrected)
    return collect(run_chains(sampler, settings), Units(), device)
