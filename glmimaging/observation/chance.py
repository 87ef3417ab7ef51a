"""How far chance alone moves a mean of squares, and how to take a fair sample."""

import math

import numpy as np

STANDARD_ERRORS = 3.0


def power_bounds(power: float, count: float) -> tuple[float, float]:
    """The least and the greatest variance of `count` Gaussians whose mean square is `power`.

    It takes the chi-squared quantiles from Wilson and Hilferty's cube-root approximation.
    """
    if count < 1:
        return 0.0, math.inf
    variance = 2 / (9 * count)
    centre, margin = 1 - variance, STANDARD_ERRORS * math.sqrt(variance)
    most = power / (centre - margin) ** 3 if centre > margin else math.inf
    return power / (centre + margin) ** 3, most


def scatter(size: int, most: int) -> np.ndarray:
    """All indices below `size`, or else one from each of `most` equal stretches of them."""
    if size <= most:
        return np.arange(size)
    edges = np.arange(most + 1) * size // most
    # Even steps could fall in line with the rows of an image.
    return edges[:-1] + (np.random.default_rng(0).random(most) * np.diff(edges)).astype(np.intp)
