"""Clean images of the kinds that the automatic choices tell apart."""

import numpy as np
from scipy import ndimage
from skimage import data


def photograph(side=128):
    return data.camera()[60:316:2, 150:406:2][:side, :side] / 255


def cells(side=128, seed=0):
    """Smooth blobs from 0 to 1 on a dark ground."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side, side)), 4)
    field = np.logaddexp(0, 2 * field / field.std()) ** 2
    return field / field.max()


def sky(side=64, level=2.0):
    """With the places of its stars."""
    places = np.array([(10, 12), (15, 45), (33, 30), (50, 14), (52, 50)]) * side // 64
    image = np.full((side, side), level)
    image[*places.T] += [3000, 150, 800, 300, 1500]
    return image, places
