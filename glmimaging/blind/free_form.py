"""A kernel of any form, as the mean of several searches, weighted by how well each predicts."""

import numpy as np
from scipy import ndimage, special

from glmimaging._base import limits
from glmimaging.blind import support
from glmimaging.blind.edges import kernels_from_edges, windows_for
from glmimaging.blind.found import FoundKernel
from glmimaging.blind.photograph import Photograph
from glmimaging.blind.refinement import refined

# All of these were set on simulated shake.
TOLERANCE = 0.004  # a cost that is higher by so much divides a search's weight by e
SCENE_SOFTNESS = 0.45  # pixels of std; the searches take a scene's own softness for blur
DOUBT_OF_SOFTNESS = 0.25  # pixels squared
DOUBT_OF_PLACE = 0.2  # pixels, along each axis


def free_form(photograph: Photograph) -> FoundKernel:
    widest = min(limits.BLIND_KERNEL_SIDE, photograph.side // 3)
    rough = [support.centred(each) for each in kernels_from_edges(photograph, widest)]
    windows, box = windows_for(photograph, rough), np.max([each.shape for each in rough], axis=0)
    kernels, costs = zip(
        *(refined(windows, support.in_box(each, tuple(box))) for each in rough), strict=True
    )
    kernels = [support.tidied(each, 0.03, 1, widest) for each in kernels]
    weights = special.softmax(-np.array(costs) / TOLERANCE)
    others = support.aligned(kernels, kernels[weights.argmax()]).astype(np.float64)
    mean = np.tensordot(weights, others, 1)
    errors = [
        *((others - mean) / np.sqrt(len(others) - 1)),
        DOUBT_OF_SOFTNESS / 2 * ndimage.laplace(mean),
        *(DOUBT_OF_PLACE * np.array(np.gradient(mean))),
    ]
    kernel = support.thinned(support.centred(support.tidied(mean, 0.03, 1, widest)), SCENE_SOFTNESS)
    kernel = support.tidied(kernel, 0.01, 1, widest)
    return FoundKernel(kernel, np.array(errors), "the image's edges and its spectrum show it")
