"""Absurd sizes are refused by name, before anything is allocated."""

import tracemalloc

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.operators import FanBeam, Radon

HUGE = 10**9
CALLS = {
    "std of a 2-D Gaussian kernel": lambda: gi.gaussian_kernel(1000),
    "std of a 3-D Gaussian kernel": lambda: gi.gaussian_kernel(100, ndim=3),
    "std of a 1-D Gaussian kernel": lambda: gi.gaussian_kernel(1e308, ndim=1),
    "ndim": lambda: gi.gaussian_kernel(0.1, ndim=HUGE),
    "radius of a disk kernel": lambda: gi.disk_kernel(HUGE),
    "length of a motion kernel": lambda: gi.motion_kernel(HUGE),
    "factor": lambda: gi.SuperResolutionProblem(10**400, sigma=0.1),
    "spokes": lambda: gi.radial_mask((8, 8), HUGE),
    "the number of angles": lambda: gi.TomographyProblem(range(HUGE), sigma=0.1),
    "the number of angles times detectors": lambda: Radon(range(9000), (9000, 9000)),
    "detectors": lambda: FanBeam([0], (8, 8), 20, detectors=HUGE),
    "each entry of shape": lambda: gi.TomographyProblem([0], shape=(HUGE, 8), sigma=0.1),
    "random mask's shape": lambda: gi.random_mask((HUGE, HUGE), 0.5),
    "DCT mask's shape": lambda: gi.dct_mask((HUGE,)),
    "Cartesian mask's shape": lambda: gi.cartesian_mask((HUGE, 8), 4),
    "radial mask's shape": lambda: gi.radial_mask((HUGE, 8), 4),
}


@pytest.mark.parametrize("name", CALLS)
def test_an_absurd_size_is_refused(name):
    assert gi.TomographyProblem  # its modules load before memory is traced
    named = "mask's shape" if "mask" in name else name
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{named} must be at most"):
            CALLS[name]()
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


def test_a_kernel_that_dwarfs_the_image_is_refused():
    problem = gi.DeblurringProblem(gi.gaussian_kernel(150), sigma=0.1)
    with pytest.raises(ValueError, match="too large for an image"):
        problem.posterior_samples(np.zeros((32, 32)))
