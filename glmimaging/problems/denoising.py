"""Denoising."""

from glmimaging._base.arrays import Shape
from glmimaging.operators import Identity, Operator
from glmimaging.problems.base import Problem


class DenoisingProblem(Problem):
    """The data is the image plus noise. Signals and volumes work too.

    See `Problem` for the parameters.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.tile(np.repeat([0.2, 0.8], 16), (32, 1))
    >>> problem = gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior())
    >>> post = problem.posterior_samples(problem.simulate(x, seed=0), seed=0)
    >>> post.std.shape, post.psnr(x) > 25
    ((32, 32), True)
    """

    def forward_operator(self, grid: Shape) -> Operator:
        return Identity(grid)

    def _links_planes(self) -> bool:
        return self._has_own_operator()
