"""Control variates for a mixture on differences, under data that links pixels.

Such data hardly holds a single pixel. So now and then all of a pixel's edges take wide components,
and it *escapes* from its neighbours. Those rare events carry much of its variance, and counting
them makes most of the std map's Monte Carlo error. They can be integrated instead.

Given all other pixels, and with the latents and the pull summed out, a pixel has the density
data(t) * prior(t). Let wide(t) be a sum of a few Gaussians that follows the prior's tails. The
moments H of data(t) * wide(t) have a closed form, and for any moment h

    (H - h(t)) * wide(t) / prior(t)

has the mean zero. Adding it to h(t) replaces an escape by what is to be expected. A poor fit gains
less, but biases nothing. The constants were tuned on scikit-image's astronaut.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from glmimaging._base.arrays import Array, Constant, namespace, per_chain
from glmimaging.factors import GaussianMixture
from glmimaging.factors.mixture import standard_components
from glmimaging.system.gram_diagonals import exact_diagonal
from glmimaging.system.local import LocalModel
from glmimaging.system.terms import Coupling

# On the Gaussians' heights, from the widest on. Overshooting the tail would make the variance of a
# pixel that escapes too small. Nearer in, it makes up for the narrow Gaussians that are left out.
BOOSTS = 1.0, 1.25, 3.0
MOST_RATIO = 4.0  # of wide(t) to prior(t)
MOST_AXES, MOST_COMPONENTS = 3, 8
# Beyond these, single precision would not do.
MOST_PRECISION_RATIO, LEAST_HEIGHT = 1e5, 1e-9
LEAST_SLACK = 2.0  # of the majorant over the diagonal; with less, conditional moments do as well
PINNED = 1e12  # in units of the majorant: a diagonal that leaves a pixel's moments as they are


class Escapes(NamedTuple):
    """wide is ``sum(heights * exp(-precisions * R / 2))``, and prior is 1 where R is 0.

    R is the sum of the squares of a pixel's differences, in the factor's standard form.
    """

    heights: np.ndarray
    precisions: np.ndarray  # the least first, which is that of the mixture's widest component
    components: np.ndarray  # rows of the mixture's own heights, which sum to 1, and precisions
    diagonal: Constant  # of B, as a batch of one


def escapes_of(model: LocalModel) -> Escapes | None:
    """None where they do not apply, or conditional moments do as well."""
    prior = model.priors[0]
    is_mixture = (
        prior.coupling is Coupling.DIFFERENCES and prior.of_factor.family is GaussianMixture
    )
    if not is_mixture or prior.members > 1 or model.majorant is None or model.restriction:
        return None
    logs, _, precisions = standard_components(prior.factor)  # type: ignore[arg-type]
    order, edges = np.argsort(precisions), 2 * len(prior.operator.axes)
    heights, precisions = np.exp(logs - logsumexp(logs))[order], precisions[order]
    if (
        not 1 < precisions[-1] / precisions[0] <= MOST_PRECISION_RATIO
        or len(heights) > MOST_COMPONENTS
        or edges > 2 * MOST_AXES
        or heights[0] ** edges < LEAST_HEIGHT
    ):
        return None
    diagonal = exact_diagonal(model.data.operator, model.data.row_weights)
    is_known = np.isfinite(diagonal)
    if is_known.mean() < 0.5 or LEAST_SLACK * diagonal[is_known].mean() > model.majorant.mean():
        return None
    diagonal = np.where(is_known, diagonal, min(PINNED * model.majorant.max(), 1e18))
    fitted = _wide_gaussians(heights, precisions, edges)
    return Escapes(*fitted, np.stack([heights, precisions]), Constant(diagonal))


def _wide_gaussians(
    heights: np.ndarray, precisions: np.ndarray, edges: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each has the mass and the variance of all choices of components with the same narrowest."""
    # For a given R the prior is least where all differences are alike, as its log is convex in R.
    squares = np.append(0, np.geomspace(0.01 / precisions[-1], 100 / precisions[0], 200))
    excess = np.outer(squares, precisions - precisions[0]) / 2
    room = MOST_RATIO * (np.exp(-excess) @ heights) ** edges
    fitted = []
    for narrowest, boost in enumerate(BOOSTS[: len(heights)]):
        choices = np.array(list(itertools.product(range(narrowest + 1), repeat=edges)))
        choices = choices[choices.max(axis=1) == narrowest]
        means = precisions[choices].mean(axis=1)
        masses = heights[choices].prod(axis=1) / np.sqrt(means)
        precision = 1 / np.average(1 / means, weights=masses)
        shape = np.exp(-edges * squares * (precision - precisions[0]) / 2) + 1e-300
        height = min(boost * masses.sum() * math.sqrt(precision), (room / shape).min())
        room = np.maximum(room - height * shape, 0)
        fitted.append((height, precision))
    return np.array([each[0] for each in fitted]), np.array([each[1] for each in fitted])


def escape_moments(
    escapes: Escapes, model: LocalModel, x: Array, force: Array, scales: Array, gains: np.ndarray
) -> tuple[Array, Array]:
    """What stands in for each pixel's first and second moment about x: the plain code.

    `force` is the data's at a gain of 1, and `scales` are the prior's inverse scales.
    """
    xp, differences = namespace(x), model.priors[0].operator
    rises, square = differences.apply(x), per_chain(gains[:, 0] ** 2, x)
    weights = (scales * per_chain(gains[:, 1], rises)) ** 2 + 0 * rises
    own, force = square * escapes.diagonal.like(x), square * force
    stiffness, pull = (
        differences.gram_diagonal(weights),
        -differences.apply_adjoint(weights * rises),
    )
    squares, widest = weights * rises**2, float(escapes.precisions[0])
    # All densities are relative to the widest Gaussian's.
    pairs = escapes.components.T.tolist()
    densities = sum(height * xp.exp(-(each - widest) / 2 * squares) for height, each in pairs)
    prior, distance = (
        xp.exp(differences.gram_diagonal(xp.log(densities))),
        differences.gram_diagonal(squares),
    )

    middle = pull / (stiffness + 1e-30)  # of the neighbours, less x
    spread, slope = (distance - pull * middle).clip(0), force - own * middle
    loosest = 1 / (own + widest * stiffness)
    wide = total = first = second = 0
    for height, precision in zip(
        escapes.heights.tolist(), escapes.precisions.tolist(), strict=True
    ):
        rate, variance = (precision - widest) / 2, 1 / (own + precision * stiffness)
        misfit = spread + (slope * loosest) * (slope * variance) * stiffness
        mass = height * xp.exp(-rate * misfit) * xp.sqrt(variance)
        mean = variance * (force + precision * pull)
        wide += height * xp.exp(-rate * distance)
        total, first, second = (
            total + mass,
            first + mass * mean,
            second + mass * (mean**2 + variance),
        )
    share = wide / prior / total
    return share * first, share * second
