"""What the likelihood's gradient needs of images: each component's count and second moments."""

from typing import NamedTuple

import numpy as np

from glmimaging.factors.mixture import MIN_EXPONENT
from glmimaging.operators.patches import Patches
from glmimaging.priors.patch_mixture import PatchMixture
from glmimaging.system.patch_forms import CLASS_SIGNS, FLIPS, plane_blocks, products_of

BLOCK = 384  # patches at a time, whose products stay in the cache


class Statistics(NamedTuple):
    """Means over the patches, weighted by the probability of a component or its mirror images."""

    shares: np.ndarray  # (components,)
    moments: np.ndarray  # as `PatchMixture.roots`; of the patch mirrored back


def coefficients_of(expert: PatchMixture, crops: np.ndarray) -> np.ndarray:
    """A column for each patch of `crops`, whose shape is (planes, crops, height, width)."""
    operator = Patches(crops.shape, expert.size, dilation=expert.dilation, joins_planes=True)
    return operator.apply(crops[None]).reshape(operator.out_shape[0], -1)


def statistics_of(expert: PatchMixture, coefficients: np.ndarray) -> Statistics:
    count, depth = expert.roots.shape[:2]
    products = products_of(expert.size, depth)
    exponents = products.exponents(expert.precisions).astype(np.float32)
    heights, signs = expert.log_heights.astype(np.float32)[:, None], CLASS_SIGNS.astype(np.float32)
    classes = list(map(slice, products.starts, products.starts[1:]))
    shares, sums = np.zeros(count), np.zeros(exponents.shape)
    for start in range(0, coefficients.shape[1], BLOCK):
        block = np.ascontiguousarray(coefficients[:, start : start + BLOCK])
        values = block[products.first]
        values *= block[products.second]
        parts = np.stack([exponents[:, own] @ values[own] for own in classes])
        parts[0] += heights
        masses = (signs @ parts.reshape(FLIPS, -1)).reshape(FLIPS * count, -1)
        masses -= masses.max(axis=0)
        masses = np.exp(np.maximum(masses, MIN_EXPONENT / 4, out=masses), out=masses)
        masses /= masses.sum(axis=0)
        signed = (signs @ masses.reshape(FLIPS, -1)).reshape(FLIPS, count, -1)
        shares += signed[0].sum(axis=1)
        for weights, own in zip(signed, classes, strict=True):
            sums[:, own] += weights @ values[own].T
    moments = np.zeros((count, len(coefficients), len(coefficients)))
    moments[:, products.first, products.second] = moments[:, products.second, products.first] = sums
    patches = coefficients.shape[1]
    return Statistics(shares / patches, plane_blocks(moments, depth) / patches)
