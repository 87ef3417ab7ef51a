"""The exact diagonal of B = A^T W A, for the operators that have a majorant."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from glmimaging.operators import Convolution, FanBeam, Fourier, Operator
from glmimaging.operators.convolution import kernel_margins
from glmimaging.operators.padding import Padding
from glmimaging.operators.radon import PHASES, TAPS, Projection, View, back_project, views_of
from glmimaging.operators.structure import family_of
from glmimaging.system.majorant import one_channel


def exact_diagonal(operator: Operator, weights: np.ndarray) -> np.ndarray:
    """For a batch of one. It is NaN at the pixels where it is not known."""
    single: Any = one_channel(operator)
    planes, family = weights.reshape(-1, *single.out_shape), family_of(single)
    if family is Convolution:
        diagonal = _of_blur(single, planes)
    elif family is Projection:
        diagonal = _of_projector(single, planes.reshape(len(planes), -1))
    elif family is Fourier:
        diagonal = _of_fourier(single, planes)
    else:
        diagonal = single.gram_diagonal(np.array(planes))
    return diagonal.reshape(1, *operator.in_shape)


def _of_blur(blur: Convolution, weights: np.ndarray) -> np.ndarray:
    kernel, shape = blur.kernel, blur.in_shape
    squares = Convolution(kernel**2, shape, boundary=blur.boundary, stride=blur.stride)
    diagonal = squares.apply_adjoint(weights).clip(0)
    wraps_cleanly = blur.boundary == "circular" and min(np.subtract(shape, kernel.shape)) >= 0
    if blur.boundary == "valid" or wraps_cleanly:
        return diagonal
    # Two taps of one window may meet a pixel that the padding repeats.
    padding = Padding(shape, kernel_margins(kernel), blur.boundary)
    return np.where(padding.apply_adjoint(np.ones((1, *padding.out_shape))) > 1, np.nan, diagonal)


def _of_fourier(operator: Fourier, weights: np.ndarray) -> np.ndarray:
    """With one mask for all coils and for both parts, each frequency spreads evenly."""
    masks = weights.reshape(len(weights), -1, math.prod(operator.in_shape[-2:]))
    ones = np.ones((len(weights), *operator.in_shape))
    if not (masks == masks[:, :1]).all():
        return np.nan * ones
    means = masks.mean(axis=(1, 2)).reshape(-1, *[1] * len(operator.in_shape))
    return means * operator.apply_adjoint(operator.apply(ones))


def _of_projector(operator: Projection, weights: np.ndarray) -> np.ndarray:
    views, shape = views_of(operator), operator.in_shape
    squares = (view._replace(ray_weights=view.ray_weights**2) for view in views)
    diagonal: Any = sum(back_project(weights[:, view.rays], view, shape) for view in squares)
    if isinstance(operator, FanBeam):  # whose rays each draw from two neighbouring views
        pairs = pairwise([*views, views[0]] if len(views) > 2 else views)
        diagonal += 2 * sum(_of_both(one, other, weights, shape) for one, other in pairs)
    return diagonal


def _of_both(one: View, other: View, weights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each pixel's weighted sum, over the rays of both views, of the product of their entries."""
    rays, in_one, in_other = np.intersect1d(one.rays, other.rays, True, return_indices=True)
    rows = np.arange(len(one.row_starts))[:, None]
    gaps = one.ray_starts[in_one, None, None] - one.row_starts[:, None]
    taps = -gaps % PHASES + np.arange(0, TAPS, PHASES)
    columns = (gaps + taps) // PHASES
    is_met = (columns >= 0) & (columns < shape[not one.by_columns])
    ray, row, column, tap = (
        np.broadcast_to(each, taps.shape)[is_met]
        for each in (np.arange(len(rays))[:, None, None], rows, columns, taps)
    )
    down, across = (column, row) if one.by_columns else (row, column)
    row, column = (across, down) if other.by_columns else (down, across)
    second = other.row_starts[row] + PHASES * column - other.ray_starts[in_other[ray]]
    entries = one.ray_weights[in_one[ray], tap] * ((second >= 0) & (second < TAPS))
    entries = entries * other.ray_weights[in_other[ray], second.clip(0, TAPS - 1)]
    pixels = down * shape[1] + across
    sums = [np.bincount(pixels, entries * own[rays[ray]], math.prod(shape)) for own in weights]
    return np.reshape(sums, (-1, *shape))
