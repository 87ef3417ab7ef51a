"""Fill in a photograph that has lost half its pixels and has a hole."""

import numpy as np
from showcase import parse_flags, report, square
from skimage import data

import glmimaging as gi

flags = parse_flags(__doc__)
x = square(data.camera(), flags.size)
mask = gi.random_mask(x.shape, 0.5, seed=0)
hole = slice(flags.size // 2, flags.size // 2 + flags.size // 10)
mask[hole, hole] = False
y = np.where(mask, x + np.random.default_rng(0).normal(0, 0.02, x.shape), np.nan)

post = gi.InpaintingProblem(mask, sigma=0.02).posterior_samples(y, seed=0)
report(post, x, flags.out / "inpaint.html")
