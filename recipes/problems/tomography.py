"""Reconstruct a phantom from 30 projections."""

import numpy as np
from showcase import parse_flags, report, square
from skimage import data, transform

import glmimaging as gi

flags = parse_flags(__doc__)
x = square(data.shepp_logan_phantom(), flags.size)
angles = np.linspace(0, 180, 30, endpoint=False)
y = np.random.default_rng(0).normal(transform.radon(x, angles), 0.3)

# A phantom is much flatter than the photographs that the default strength suits.
prior = gi.TVPrior(strength="auto")
post = gi.TomographyProblem(angles, sigma=0.3, prior=prior).posterior_samples(y, seed=0)
report(post, x, flags.out / "tomography.html")
