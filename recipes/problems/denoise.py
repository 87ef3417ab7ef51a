"""Denoise a colour photograph whose noise level is not known."""

from showcase import parse_flags, report, square
from skimage import data

import glmimaging as gi

flags = parse_flags(__doc__)
x = square(data.astronaut(), flags.size)
y = gi.DenoisingProblem(sigma=0.08, channel_axis=-1).simulate(x, seed=0)

post = gi.DenoisingProblem(sigma="auto", channel_axis=-1).posterior_samples(y, seed=0)
print(f"sigma is {post.settings['sigma']:.3f}")
report(post, x, flags.out / "denoise.html")
