"""The rule that turns draws into credible intervals, and the levels that it can reach."""

import math
from collections.abc import Sequence

import numpy as np

from glmimaging._base import errors


def central_intervals(draws: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Bounds of shape ``(levels, 2, *shape)``, of the magnitude if the draws are complex.

    The rule is NumPy's "weibull": a further draw falls inside with the level's probability.
    NumPy's default gives narrower intervals, and its partitions take longer than one sort.
    """
    values = np.abs(draws) if np.iscomplexobj(draws) else draws
    precision = values.dtype if values.dtype.char in "fd" else np.float64
    rows = np.array(np.moveaxis(values, 0, -1), precision, order="C")
    rows.sort()
    count = len(values)
    places = np.clip((0.5 + 0.5 * np.outer(levels, [-1, 1])) * (count + 1) - 1, 0, count - 1)
    below, above = (rows[..., end(places).astype(int)] for end in (np.floor, np.ceil))
    bounds = (below + places % 1 * (above - below)).astype(precision)
    return np.moveaxis(bounds, (-2, -1), (0, 1))


def draws_needed(level: float) -> int:
    """The range of n draws, which no interval exceeds, has the level (n - 1) / (n + 1)."""
    return max(2, math.ceil((1 + level) / (1 - level) * (1 - 1e-9)))


def warn_of_too_few_draws(count: int, level: float) -> None:
    if count < draws_needed(level):
        errors.warn(
            f"An interval of level {level} needs n_samples={draws_needed(level)} or more. With "
            f"{count} it is the range of the draws, whose level is only "
            f"{(count - 1) / (count + 1):.6g}.",
            errors.ConvergenceWarning,
        )
