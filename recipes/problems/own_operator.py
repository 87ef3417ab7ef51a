"""Separate a photograph from its ghost, a fainter copy shifted sideways."""

import numpy as np
from showcase import parse_flags, report, square
from skimage import data

import glmimaging as gi

flags = parse_flags(__doc__)
x = square(data.camera(), flags.size)

problem = gi.InverseProblem(
    lambda image: 0.6 * image + 0.4 * np.roll(image, 7, axis=1),
    adjoint=lambda ghosted: 0.6 * ghosted + 0.4 * np.roll(ghosted, -7, axis=1),
    shape=x.shape,
    sigma=0.02,
)
post = problem.posterior_samples(problem.simulate(x, seed=0), seed=0)
report(post, x, flags.out / "own_operator.html")
