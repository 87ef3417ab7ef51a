"""Reconstruct a phantom from a quarter of the columns of k-space."""

from showcase import parse_flags, report, square
from skimage import data

import glmimaging as gi

flags = parse_flags(__doc__)
x = square(data.shepp_logan_phantom(), flags.size)

# A phantom is much flatter than the photographs that the default strength suits.
prior = gi.TVPrior(strength="auto")
problem = gi.MRIProblem(gi.cartesian_mask(x.shape, 4, seed=0), sigma=0.01, prior=prior)
post = problem.posterior_samples(problem.simulate(x, seed=0), seed=0)
report(post, x, flags.out / "mri.html")
