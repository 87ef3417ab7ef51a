"""Undo camera shake in a frame cut from a larger scene."""

import numpy as np
from scipy import ndimage
from showcase import parse_flags, report, square
from skimage import data

import glmimaging as gi

flags = parse_flags(__doc__)
scene, frame = square(data.camera(), flags.size + 16), np.s_[8:-8, 8:-8]
kernel = gi.motion_kernel(9, angle=30)
x = scene[frame]
y = ndimage.convolve(scene, kernel)[frame] + np.random.default_rng(0).normal(0, 0.01, x.shape)

post = gi.DeblurringProblem(kernel, sigma=0.01).posterior_samples(y, seed=0)
report(post, x, flags.out / "deblur.html")
