"""Sampling any product of experts."""

import dataclasses
import math
import os
from typing import Any

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import origin_of
from glmimaging.chains.checkpoint import stored_header
from glmimaging.chains.driver import run_chains
from glmimaging.chains.memory import require_memory
from glmimaging.chains.settings import DEFAULT_CHAINS, checked_settings
from glmimaging.model import ProductOfExperts
from glmimaging.results.collect import collect
from glmimaging.results.draws import Units
from glmimaging.results.result import Samples
from glmimaging.samplers import direct, mala
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.samplers.mixing import warn_of_narrow_mixtures
from glmimaging.samplers.sampler import Sampler
from glmimaging.samplers.selection import BACKENDS, make_backend
from glmimaging.samplers.target import Target
from glmimaging.system.null_space import ComplementProjection, tie_breaking_term
from glmimaging.system.system import System

METHODS = ("auto", "gibbs", "direct", "mala")
# A sweep over fewer values than this costs hardly less, as Python's overhead dominates.
SMALL_SWEEP = 4096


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
    tolerance: float | None = None,
    corrected: bool = False,
    step_size: float | None = None,
) -> Samples:
    """Draw from a product of experts.

    An improper model is sampled on the orthogonal complement of its null space.

    Parameters
    ----------
    model : ProductOfExperts
    n_samples : int
        Draws to keep, over all chains.
    method : {"auto", "gibbs", "direct", "mala"}
        "direct" makes exact, independent draws, and needs a complete model: one with as many
        factors as independent directions, such as a chain or a tree. "auto" takes it where it
        applies, unless you pass `tolerance`, `corrected`, or the `backend` "torch" or "triton".
    chains : int, optional
        Four by default, and more for many draws of a small model.
    burn_in : int, optional
        Sweeps that each chain discards. By default Gibbs finds it from the chains and may thin
        them, and MALA takes 1,000. If it is given, every later sweep is kept.
    seed : int, optional
    keep_samples : bool
        With False, only summaries are kept and memory does not grow with `n_samples`.
    backend : {"auto", "cpu", "triton", "torch"}
        Where Gibbs runs. The other methods run in NumPy.
    progress : bool, optional
        Whether to show a progress bar.
    checkpoint : path, optional
        A file to save the run to as it goes, and to resume it from.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the chains.
    start : array, optional
        One starting point for all chains, or one for each. Zero by default.
    tolerance : float, optional
        The error at which Gibbs stops its linear solves, in conditional standard deviations. By
        default it follows from the model.
    corrected : bool
        Follow each of those solves with a Metropolis step, which makes Gibbs exact at any
        tolerance. ``settings["acceptance_rate"]`` of the result says how often it accepted.
    step_size : float, optional
        MALA's step h, in ``x + h * gradient + sqrt(2 h) * noise``. By default it adapts during
        burn-in, and ``settings["step_size"]`` of the result says where it ended.

    Returns
    -------
    Samples
        Of tensors if a matrix, a factor's `loc` or `start` was a tensor.

    Examples
    --------
    >>> import glmimaging as gi
    >>> loop = gi.operators.GraphEdges([(0, 1), (1, 2), (2, 3), (3, 0)])
    >>> model = gi.ProductOfExperts([gi.Term(loop, gi.factors.Laplace(scale=0.3))])
    >>> gi.sample(model, n_samples=1000, seed=0).samples.shape
    (1000, 4)
    """
    if not isinstance(model, ProductOfExperts):
        raise ValueError(f"model must be a ProductOfExperts, got {model!r:.80}")
    validation.one_of("backend", backend, BACKENDS)
    tolerance, step_size = _method_options(method, tolerance, corrected, step_size)
    require_memory(model.shape, checked_settings(1, keep_samples=False))
    system = System(model.terms)
    origins = [*filter(None, [origin_of(start)]), *system.origins]
    device = origins[0].device if origins else None
    point = np.zeros(model.shape) if start is None else validation.finite_array("start", start)
    if chains is None and point.shape[1:] == model.shape:
        chains = len(point)
    elif chains is None and method != "mala":
        chains = _default_chains(validation.integer("n_samples", n_samples), system.size)
    settings = checked_settings(
        n_samples, chains, burn_in, seed, keep_samples, progress, checkpoint, executor
    )
    if point.shape not in (model.shape, (settings.chains, *model.shape)):
        raise ValueError(
            f"start must have the model's shape {model.shape}, or one such point for each of the "
            f"{settings.chains} chains, got {point.shape}"
        )
    require_memory(model.shape, settings)
    settings.method_options.update(
        start=None if start is None else point,
        tolerance=tolerance,
        corrected=bool(corrected),
        step_size=step_size,
    )

    if len(system.null_space) == system.size:
        raise ValueError("the model is flat in every direction: all its operators are zero")
    if method == "auto":
        wants_gibbs = corrected or tolerance or backend not in ("auto", "cpu")
        method = "gibbs" if wants_gibbs or direct.obstacle(system) else "direct"

    sampler: Sampler
    units = Units()
    if method == "direct":
        sampler = direct.Direct(system)
    elif method == "mala":
        sampler = mala.Mala(system, point, step_size)
        if burn_in is None:
            settings = dataclasses.replace(settings, burn_in=mala.DEFAULT_BURN_IN)
    else:
        warn_of_narrow_mixtures(system.terms)
        target = _proper_target(system, point)
        is_single = bool(origins) and not any(origin.is_double for origin in origins)
        # Release 1 ran these in double precision, and a run that it began goes on that way.
        began_on = stored_header(settings.checkpoint).get("identity", {}).get("backend")
        is_single = is_single and began_on != ["torch", "float64"]
        precision = np.float32 if is_single else np.float64
        engine = make_backend(backend, target.system, device, precision)
        if is_single and engine.name == "torch":
            units = Units(dtype="float32")
        stopping = engine.stopping()
        if corrected and tolerance is None:
            # The Metropolis step sees the error of all entries together.
            tolerance = min(stopping.tolerance, 0.2 / math.sqrt(system.size))
        stopping = stopping._replace(tolerance=tolerance or stopping.tolerance)
        sampler = Gibbs(target, engine, stopping, bool(corrected))

    outcome = run_chains(sampler, settings)
    draws = collect(outcome, units, device)
    if isinstance(sampler, mala.Mala):
        draws.settings["step_size"] = sampler.step_size([g.state for g in outcome.run.groups])
    return draws


def _method_options(
    method: str, tolerance: float | None, corrected: bool, step_size: float | None
) -> tuple[float | None, float | None]:
    validation.one_of("method", method, METHODS)
    if method in ("direct", "mala") and (corrected or tolerance is not None):
        raise ValueError(f"tolerance and corrected are for method='gibbs', not {method!r}")
    if method != "mala" and step_size is not None:
        raise ValueError(f"step_size is for method='mala', not {method!r}")
    return (
        None if tolerance is None else validation.positive_number("tolerance", tolerance),
        None if step_size is None else validation.positive_number("step_size", step_size),
    )


def _default_chains(n_samples: int, size: int) -> int:
    """More draws give both more and longer chains, of equal length where a count allows it."""
    most = min(math.isqrt(n_samples) // 4, SMALL_SWEEP // size)
    if most <= DEFAULT_CHAINS:
        return min(DEFAULT_CHAINS, n_samples)
    counts = range(most, max(most // 2, DEFAULT_CHAINS - 1), -1)
    return next((count for count in counts if n_samples % count == 0), most)


def _proper_target(system: System, start: np.ndarray) -> Target:
    if len(system.null_space) == 0:
        return Target(system, start)
    proper = System([*system.terms, tie_breaking_term(system.terms, system.null_space)])
    return Target(proper, start, readout=ComplementProjection(system.null_space))
