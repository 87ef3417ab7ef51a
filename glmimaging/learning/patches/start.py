"""A first expert, from a mixture that is fitted to single patches by expectation-maximisation."""

import numpy as np

from glmimaging.learning.patches.statistics import coefficients_of, statistics_of
from glmimaging.priors.patch_mixture import PatchMixture

ITERATIONS, PATCHES = 40, 30_000  # of each iteration
SHRINKAGE = 0.3  # in patches for each coefficient, towards the last covariance


def first_expert(
    crops: np.ndarray,
    size: int,
    components: int,
    rank: int,
    share: float,
    generator: np.random.Generator,
) -> PatchMixture:
    """Each pixel is in ``size**2`` patches, so the log-density is `share` over that.

    Only the `rank` stiffest directions of each component are kept.
    `crops` have the shape (planes, crops, height, width), and no patch of them is exactly flat.
    """
    expert = PatchMixture(size, 1, np.zeros(components), np.empty(0))
    # A patch that overhangs the border holds some pixels twice, so its covariance is singular.
    inner = slice(size // 2, -(size // 2))
    coefficients = coefficients_of(expert, crops).reshape(-1, *crops.shape[1:])[..., inner, inner]
    coefficients = coefficients.reshape(len(coefficients), -1).T.copy()
    # At first the components share out the patches by their contrast, in overlapping ranges.
    some = coefficients[generator.integers(len(coefficients), size=PATCHES)]
    ranks = np.log(np.sum(some**2, axis=1)) + 0.5 * generator.standard_normal(PATCHES)
    planes = some[np.argsort(ranks)].reshape(PATCHES, len(crops), -1).astype(np.float64)
    covariances = np.array(
        [
            part.transpose(1, 2, 0) @ part.swapaxes(0, 1) / len(part)
            for part in np.array_split(planes, components)
        ]
    )
    shares, prior = np.ones(components), SHRINKAGE * size**2 / PATCHES
    for _ in range(ITERATIONS):
        some = coefficients[generator.integers(len(coefficients), size=PATCHES)]
        found = statistics_of(_with_covariances(expert, shares, covariances), some.T)
        shares = found.shares + prior
        covariances = (found.moments + prior * covariances) / shares[:, None, None, None]
    expert, power = _with_covariances(expert, shares, covariances), share / size**2
    values, axes = np.linalg.eigh(power * expert.roots @ expert.roots.mT)
    roots = (axes * np.sqrt(values)[..., None, :])[..., -rank:]
    return expert._replace(log_heights=power * expert.log_heights, roots=roots)


def _with_covariances(
    expert: PatchMixture, shares: np.ndarray, covariances: np.ndarray
) -> PatchMixture:
    roots = np.linalg.cholesky(np.linalg.inv(covariances))
    heights = np.log(shares) + np.log(np.einsum("kpii->kpi", roots)).sum(axis=(1, 2))
    return expert._replace(log_heights=heights - heights.max(), roots=roots)
