"""Small priors on patches, and their rows as dense matrices that are built without the library."""

import numpy as np
import scipy.fft

from glmimaging.priors.patch_mixture import PatchMixture

FLIPS = [(), (1,), (0,), (0, 1)]


def coefficients(patch):
    return scipy.fft.dctn(patch, norm="ortho").ravel()[1:]


def patch_at(image, row, column, size, dilation, boundary="reflect"):
    if boundary == "circular":
        steps = dilation * (np.arange(size) - size // 2)
        return image.take(row + steps, 0, mode="wrap").take(column + steps, 1, mode="wrap")
    interleaved = image[row % dilation :: dilation, column % dilation :: dilation]
    padded = np.pad(interleaved, size // 2, "symmetric")
    return padded[row // dilation :, column // dilation :][:size, :size]


def patch_matrix(shape, size, dilation, boundary="reflect", flip=()):
    """Of the shape (patches, coefficients, pixels), for patches that are flipped along `flip`."""
    places = np.arange(np.prod(shape)).reshape(shape)
    basis = np.array(
        [coefficients(np.flip(e, flip)) for e in np.eye(size**2).reshape(-1, size, size)]
    )
    matrix = np.zeros((places.size, places.size, size**2 - 1))
    for rows, corner in zip(matrix, np.ndindex(shape), strict=True):
        np.add.at(rows, patch_at(places, *corner, size, dilation, boundary).ravel(), basis)
    return matrix.mT


def random_expert(size=3, dilation=1, stds=(0.3, 1.0), planes=1, seed=0):
    generator, rows = np.random.default_rng(seed), size**2 - 1
    shape = (len(stds), planes, rows, rows)
    roots = np.eye(rows) + np.tril(generator.normal(0, 0.3, shape), -1)
    heights = -np.linspace(0, 1, len(stds))
    return PatchMixture(size, dilation, heights, roots / np.reshape(stds, (-1, 1, 1, 1)))


def gaussian_expert(size, dilation, std, planes=1):
    """Its precision is diagonal, so that all its mirror images are the same Gaussian."""
    rows = size**2 - 1
    diagonals = np.random.default_rng(size).uniform(0.5, 1.5, (1, planes, rows, 1)) / std
    return PatchMixture(size, dilation, np.zeros(1), diagonals * np.eye(rows))


def log_density(experts, images, boundary="reflect"):
    """Of a batch of single planes, up to a constant."""
    total, flat = 0.0, images.reshape(len(images), -1)
    for size, dilation, heights, roots in experts:
        masses = 0.0
        for flip in FLIPS:
            matrix = patch_matrix(images.shape[1:], size, dilation, boundary, flip)
            for height, root in zip(heights, roots[:, 0], strict=True):
                white = np.tensordot(flat, root.T @ matrix, (1, 2))
                masses += np.exp(height - 0.5 * np.sum(white**2, axis=2))
        total += np.log(masses).sum(axis=1)
    return total
