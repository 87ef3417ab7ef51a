"""A second opinion on pictures that optics have blurred. It needs no PyTorch.

The restorer sees too little at once to know that a whole picture has no fine detail, and lets some
noise through. The picture's own Wiener filter knows it, and errs in other ways.
"""

import numpy as np
from scipy import fft, ndimage

from glmimaging.network.colour import cosine_power

# These were set on the fluorescence images and the photographs for tuning.
SHARE = 0.35  # of the Wiener filter, at most
SOFT = 1.2e-3  # the power in fine detail over that in coarse, at which the share is halved
FINE, COARSE = (0.3, 0.4), (0.05, 0.1)  # in cycles a pixel
_POOLED = 13  # frequencies along each axis


def towards_wiener(
    values: np.ndarray, mean: np.ndarray, std: np.ndarray, level: np.ndarray, colour: np.ndarray
) -> np.ndarray:
    """The step that improves the `mean` of a grey picture. All arrays have two axes."""
    unit = np.sqrt(np.mean(np.square(level, dtype=np.float64)))
    residual = np.clip(values - mean, -5 * level, 5 * level)  # hot pixels stay out
    scene, taken = (
        fft.dctn((each / unit).astype(np.float32), norm="ortho")
        for each in (mean - mean.mean(), residual)
    )
    power = ndimage.uniform_filter(scene**2, _POOLED).clip(0)
    noise = cosine_power(colour, mean.shape)[0].astype(np.float32)
    step = unit * fft.idctn((power * taken - noise * scene) / (power + noise), norm="ortho")

    frequency = np.hypot(*np.ix_(*(np.arange(size) / (2 * size) for size in mean.shape)))
    fine, coarse = (
        np.mean(scene[(low <= frequency) & (frequency < high)] ** 2, dtype=np.float64)
        for low, high in (FINE, COARSE)
    )
    sharpness = fine / (SOFT * coarse + 1e-30)
    # Around points and edges the filter rings, and then it lies far outside the error bars.
    distance = np.mean(np.square(step / std))
    return np.asarray(SHARE / (1 + sharpness**4) / (1 + distance**2) * step)
