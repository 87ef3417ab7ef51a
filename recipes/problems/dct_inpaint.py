"""Recover a photograph from noisy DCT coefficients, some of them missing."""

from showcase import parse_flags, report, square
from skimage import data

import glmimaging as gi

flags = parse_flags(__doc__)
x = square(data.camera(), flags.size)

problem = gi.DCTInpaintingProblem(gi.dct_mask(x.shape, seed=0), sigma=0.1)
post = problem.posterior_samples(problem.simulate(x, seed=0), seed=0)
report(post, x, flags.out / "dct_inpaint.html")
