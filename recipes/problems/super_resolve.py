"""Double the resolution of a photograph."""

import numpy as np
from showcase import parse_flags, report, square
from skimage import data, transform

import glmimaging as gi

flags = parse_flags(__doc__)
x = square(data.camera(), flags.size // 2 * 2)
y = np.random.default_rng(0).normal(transform.downscale_local_mean(x, 2), 0.01)

post = gi.SuperResolutionProblem(2, sigma=0.01).posterior_samples(y, seed=0)
report(post, x, flags.out / "super_resolve.html")
