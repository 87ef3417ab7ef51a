"""From regions in the user's layout to sums over the planes of the scene."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from glmimaging.measure.estimate import Sums
from glmimaging.measure.groups import GROUPS, far_apart
from glmimaging.measure.regions import TIME
from glmimaging.measure.request import Weighed
from glmimaging.noise import Likelihood
from glmimaging.operators.padding import frame_slices, padded_shape

# Planes that may share noise or blur get groups of their own, in this many sets. The sets are
# turned each time that they come round, so a region never shares a solve with itself nearby.
SETS, TURN = 3, 3


class Placed(NamedTuple):
    """The rows come plane by plane, where a plane is an entry of the axes that the labels lack."""

    sums: Sums
    region: np.ndarray  # of each row
    pixel: np.ndarray  # one of each row's, in the flattened image


def place(weighed: Weighed, letters: str, likelihood: Likelihood, mean: np.ndarray) -> Placed:
    """`mean` is the image's, in the user's layout."""
    regions, weights, _ = weighed
    observation = likelihood.observation
    shape, count = observation.shape, len(regions.labels)
    others = [axis for axis in range(len(shape)) if axis not in regions.axes]
    pixels = np.arange(math.prod(shape)).reshape(shape).transpose(*others, *regions.axes)
    pixels = pixels.reshape(-1, math.prod(regions.shape))
    scene = observation.planes + padded_shape(observation.grid, observation.margins)
    frame: tuple[Any, ...] = (..., *frame_slices(observation.grid, observation.margins))
    entries = observation.as_image(np.arange(math.prod(scene)).reshape(scene)[frame])

    def over_scene(matrix: csr_array) -> csr_array:
        at = pixels[:, matrix.indices].ravel()
        data, columns = np.tile(matrix.data, len(pixels)), entries.ravel()[at]
        starts = np.r_[0, np.tile(np.diff(matrix.indptr), len(pixels)).cumsum()]
        if observation.image_layout.is_complex:  # the magnitude, to first order about the mean
            data = (data * np.exp(1j * np.angle(mean.ravel()[at]))).view(np.float64)
            columns, starts = columns.view(np.float64).astype(np.int64), 2 * starts
        return csr_array((data, columns, starts), (len(starts) - 1, math.prod(scene)))

    joined = {axis % len(shape) for axis in observation.image_layout.channel_axes}

    def groups() -> np.ndarray:
        own = far_apart(weights, regions.shape)
        if likelihood.is_independent and joined.issuperset(others):
            return np.tile(own, len(pixels))
        rounds, sets = np.divmod(np.arange(len(pixels))[:, None], SETS)
        return (SETS * ((own + TURN * rounds) % max(GROUPS, own.max() + 1)) + sets).ravel()

    grid = [axis for axis in range(len(shape)) if axis not in joined]
    along = [i for i, axis in enumerate(grid) if axis in regions.axes and letters[axis] != TIME]
    objects = over_scene(regions.weights)
    sums = Sums(
        objects if weights is regions.weights else over_scene(weights),
        objects,
        groups,
        tuple(i - len(grid) for i in along),
    )
    first = regions.weights.indices[regions.weights.indptr[:-1]]
    return Placed(sums, np.tile(np.arange(count), len(pixels)), pixels[:, first].ravel())
