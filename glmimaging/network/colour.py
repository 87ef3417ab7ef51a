"""The spectrum of noise, in the few numbers that the networks exchange. It needs no PyTorch.

A *colour* has, for each opponent channel, the logarithm of the power on the grid of `KNOTS`, then
the size of the offsets of whole rows and of whole columns. It is zero for white noise.
"""

import numpy as np

from glmimaging._base.arrays import Array, namespace

KNOTS = (0, 1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2)  # in cycles a pixel, along each axis
COLOUR_SIZE = len(KNOTS) ** 2 + 2
LEAST_POWER = 0.003  # what rounding and a frame's edges leave at any frequency


def power(colour: Array, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> Array:
    """On the grid of these frequencies, in an image of `shape`."""
    xp = namespace(colour)

    def like_colour(values: np.ndarray) -> Array:
        return xp.asarray(values, dtype=colour.dtype, device=colour.device)

    down, across = (
        like_colour(np.stack([np.interp(abs(each), KNOTS, knot) for knot in np.eye(len(KNOTS))]))
        for each in (rows, columns)
    )
    knots = colour[..., :-2].reshape(*colour.shape[:-1], len(KNOTS), len(KNOTS))
    of_rows = colour[..., -2, None, None] ** 2 * like_colour(shape[1] * (columns == 0))
    of_columns = colour[..., -1, None, None] ** 2 * like_colour(shape[0] * (rows == 0)[:, None])
    return xp.exp(down.T @ knots @ across) + of_rows + of_columns


def cosine_power(colour: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Of the cosine coefficients of each opponent channel, scaled to a mean of one over all."""
    rows, columns = (np.arange(size) / (2 * size) for size in shape)
    spectrum = power(colour, rows, columns, shape)
    return np.asarray(spectrum / spectrum.mean())


def colour_of(correlation: np.ndarray) -> np.ndarray:
    """From each opponent channel's correlation with the pixel in the middle."""
    down, across = (
        np.cos(2 * np.pi * np.outer(KNOTS, np.arange(size) - size // 2))
        for size in correlation.shape[1:]
    )
    knots = np.log(np.maximum(down @ correlation @ across.T, LEAST_POWER))
    return np.pad(knots.reshape(len(knots), -1), ((0, 0), (0, 2)))
