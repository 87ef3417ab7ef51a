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
FLATTENING = 0.13  # a power of its brightness; they also give too little to a kernel's faint parts
DOUBT_OF_SOFTNESS = 0.4  # pixels squared
DOUBT_OF_PLACE = 0.35  # pixels, along each axis


def free_form(photograph: Photograph) -> tuple[FoundKernel, float]:
    """With the typical correlation between two of the searches' kernels."""
    widest = min(limits.BLIND_KERNEL_SIDE, photograph.side // 3)
    rough = [support.centred(each) for each in kernels_from_edges(photograph, widest)]
    windows, box = windows_for(photograph, rough), np.max([each.shape for each in rough], axis=0)
    kernels, costs, misfits = zip(
        *(refined(windows, support.in_box(each, tuple(box))) for each in rough), strict=True
    )
    kernels = [support.tidied(each, 0.03, 1, widest) for each in kernels]
    weights = special.softmax(-np.array(costs) / TOLERANCE)
    others = support.aligned(kernels, kernels[weights.argmax()]).astype(np.float64)
    mean = np.tensordot(weights, others, 1)
    errors = [
        _flattened(mean) - mean,
        *((others - mean) / np.sqrt(len(others) - 1)),
        DOUBT_OF_SOFTNESS / 2 * ndimage.laplace(mean),
        *(DOUBT_OF_PLACE * np.array(np.gradient(mean))),
    ]
    kernel = support.centred(_flattened(support.tidied(mean, 0.03, 1, widest)))
    kernel = support.tidied(support.thinned(kernel, SCENE_SOFTNESS), 0.01, 1, widest)
    reason = "the image's edges and its spectrum show it"
    found = FoundKernel(kernel, np.array(errors), reason, misfit=float(weights @ misfits))
    likeness = np.asarray(np.corrcoef(others.reshape(len(others), -1)))
    return found, float(np.median(likeness[np.triu_indices(len(others), 1)]))


def _flattened(kernel: np.ndarray) -> np.ndarray:
    around = ndimage.gaussian_filter(kernel, 1.2, mode="constant") + 0.05 * (kernel**2).sum()
    flatter = kernel * around**-FLATTENING
    return np.asarray(flatter / flatter.sum())
