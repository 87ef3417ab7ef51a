"""Blurred photographs, and scores that ignore the shift which a found kernel leaves open."""

import numpy as np
from scipy import ndimage, signal
from skimage import data

import glmimaging as gi
from glmimaging.problems import observing

SIGMA = 0.005
SCENE = data.camera()[60:240, 160:340] / 255


def hook(reach=6):
    """A curved path that slows down, so that it differs from each of its mirror images."""
    time = np.linspace(0, 1, 200) ** 0.6
    path = reach * np.stack([2 * time, 1.2 * np.sin(2.4 * time)])
    path -= path.mean(axis=1, keepdims=True)
    places = np.arange(-2 * reach, 2 * reach + 1)[:, None]
    down, across = np.exp(-2 * (places - path[:, None]) ** 2)
    return down @ across.T / (down @ across.T).sum()


def blurred(kernel, scene=SCENE, rim=26, sigma=SIGMA):
    """The truth and the data, whose blur takes in the scene beyond the frame."""
    inside = np.s_[rim:-rim, rim:-rim]
    y = ndimage.convolve(scene, kernel.reshape(kernel.shape + (1,) * (scene.ndim - 2)))[inside]
    return scene[inside], y + sigma * np.random.default_rng(0).standard_normal(y.shape)


def observed(y, **options):
    problem = gi.DeblurringProblem("auto", **options)
    axes = observing.stated_axes(problem, y)
    return observing.observe(problem, *observing.read(problem, y), axes)


def likeness(one, other):
    """The correlation of two kernels at their best shift, blind to a fraction of a pixel."""
    one, other = (ndimage.gaussian_filter(np.pad(each, 3), 0.6) for each in (one, other))
    return signal.correlate(one, other).max() / np.linalg.norm(one) / np.linalg.norm(other)


def best_window(estimate, truth, rim=10):
    """The part of `estimate` that lies over ``truth[rim:-rim, rim:-rim]``."""
    inner = truth[rim:-rim, rim:-rim]
    windows = np.lib.stride_tricks.sliding_window_view(estimate, inner.shape)
    errors = ((windows - inner) ** 2).mean(axis=(2, 3))
    top, left = np.unravel_index(errors.argmin(), errors.shape)
    return np.s_[top : top + inner.shape[0], left : left + inner.shape[1]]
