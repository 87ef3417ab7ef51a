"""Draws of a function of the image, with diagnostics of their own."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from glmimaging import diagnostics
from glmimaging._base import errors, validation
from glmimaging._base.arrays import Array
from glmimaging.chains.convergence import PIXEL_RHAT_LIMIT, SHARE_ALLOWED_OVER_LIMIT
from glmimaging.diagnostics import Diagnostics
from glmimaging.diagnostics.scale_reduction import MIN_DRAWS
from glmimaging.results.draws import Draws, Units


class Derived(NamedTuple):
    draws: Draws
    mean: np.ndarray
    std: np.ndarray
    diagnostics: Diagnostics


def derive(
    function: Callable[[Array], Any],
    images: Iterable[Array],
    counts: np.ndarray,
    of_images: Diagnostics,
    device: str | None,
) -> Derived:
    """Apply `function` to `images`, which come chain after chain, ``counts[c]`` from chain c."""
    values = _evaluate(function, images)
    draws = draws_from([values], counts, values.shape[1:], values.dtype)
    precise = np.result_type(values, np.float64)
    mean = values.mean(axis=0, dtype=precise).astype(values.dtype)
    spread = values.std(axis=0, dtype=precise, ddof=min(1, len(values) - 1))
    std = spread.real.astype(draws.units.dtype)

    rhat = np.full(draws.raw.shape[2:], np.nan)
    if counts.min() >= MIN_DRAWS:
        rhat = diagnostics.rhat(draws.raw[:, : counts.min()])
    rhat = (rhat.max(axis=0) if draws.units.is_complex else rhat).astype(std.dtype)
    converged, message = of_images.converged, of_images.message
    if converged and np.mean(rhat > PIXEL_RHAT_LIMIT) > SHARE_ALLOWED_OVER_LIMIT:
        converged = False
        message = (
            f"Not converged: R-hat of the function reaches {rhat.max():.2f}. Run longer: raise "
            f"n_samples (try {8 * len(values)})."
        )
        errors.warn(message, errors.ConvergenceWarning)
    own = Diagnostics(
        rhat=rhat[()],
        ess=draws.ess()[()],
        converged=converged,
        message=message,
        energy_rhat=of_images.energy_rhat,
        chains=of_images.chains,
        burn_in=of_images.burn_in,
        thin=of_images.thin,
        solver_iterations=of_images.solver_iterations,
        device=device,
    )
    return Derived(draws, mean, std, own)


def draws_from(
    batches: Iterable[np.ndarray], counts: np.ndarray, shape: tuple[int, ...], dtype: np.dtype
) -> Draws:
    """Lay out by chain the draws that come, in batches and in the user's units, as `Samples`'s."""
    units = Units(dtype=np.finfo(dtype).dtype.name, is_complex=dtype.kind == "c")
    parts = (2,) if units.is_complex else ()
    raw = np.zeros((len(counts), counts.max(), *parts, *shape), units.dtype)
    chains, places = np.nonzero(np.arange(counts.max()) < counts[:, None])
    done = 0
    for batch in batches:
        rows = slice(done, done + len(batch))
        raw[chains[rows], places[rows]] = np.stack([batch.real, batch.imag], 1) if parts else batch
        done = rows.stop
    return Draws(raw, counts, units)


def _evaluate(function: Callable[[Array], Any], images: Iterable[Array]) -> np.ndarray:
    if not callable(function):
        raise ValueError(f"function must be callable, got {function!r:.80}")
    values: list[np.ndarray] = []
    for index, image in enumerate(images):
        name = f"the value of function for draw {index}"
        # A copy, since the value may be a view that keeps a whole batch of images in memory.
        value = validation.numeric_array(name, function(image), allow_complex=True).copy()
        validation.require_finite(name, value)
        if values and value.shape != values[0].shape:
            raise ValueError(f"{name} has shape {value.shape}, but the first has {values[0].shape}")
        values.append(value)
    stacked = np.stack(values)
    return stacked if stacked.dtype.char in "fdFD" else stacked.astype(np.float64)
