"""Point spread functions as they are measured: on an offset, off centre and in counts."""

import numpy as np

SHORTEST_SIDE = 7  # of a kernel whose rim can be told from its peak
MAD_TO_STD = 1.4826


def rim(kernel: np.ndarray, depth: int = 0) -> np.ndarray:
    """The entries that lie `depth` inside the border, along the axes that are long enough."""
    distances = [
        np.minimum(np.arange(size), np.arange(size)[::-1]) + size * (size < SHORTEST_SIDE) * 99
        for size in kernel.shape
    ]
    return kernel[np.minimum.reduce(np.meshgrid(*distances, indexing="ij")) == depth]


def level_and_noise(values: np.ndarray) -> tuple[float, float]:
    level = float(np.median(values))
    return level, MAD_TO_STD * float(np.median(np.abs(values - level)))


def flat_offset(kernel: np.ndarray) -> float:
    """The level on which a clear peak stands, or zero if the rim still falls, as a tail does."""
    if max(kernel.shape) < SHORTEST_SIDE:
        return 0.0
    (level, noise), inner = level_and_noise(rim(kernel)), np.median(rim(kernel, 1))
    is_flat = abs(inner - level) < 0.05 * level and noise < 0.3 * level
    return level if is_flat and kernel.max() - level > max(10 * noise, 0.2 * level) else 0.0


def is_wrapped(kernel: np.ndarray) -> bool:
    """Whether the peak is at index 0 and goes on at the far end, as an FFT would have it."""
    long_axes = [axis for axis, size in enumerate(kernel.shape) if size >= SHORTEST_SIDE]
    if not long_axes or kernel.flat[0] < kernel.max() or kernel.max() <= 0:
        return False
    profiles = (np.abs(np.moveaxis(kernel, a, 0)).reshape(kernel.shape[a], -1) for a in long_axes)
    sums = (profile.sum(axis=1) for profile in profiles)
    return all(each[-1] > 10 * each[len(each) // 2] for each in sums)


def shift_of_round_peak(kernel: np.ndarray) -> np.ndarray | None:
    """How far a symmetric spot lies from index ``size // 2``. None for any other shape.

    The trail of a shaking or moving camera has no centre that it ought to keep to.
    """
    from scipy import ndimage

    spot = np.maximum(kernel - 0.05 * kernel.max(), 0)
    if kernel.ndim < 2 or kernel.min() < -0.1 * kernel.max() or np.count_nonzero(spot) < 5:
        return None
    places = np.indices(kernel.shape).reshape(kernel.ndim, -1)
    centre = np.average(places, axis=1, weights=spot.ravel())
    # A microscope's spot is longer along the first of three axes.
    widths = np.linalg.eigvalsh(np.cov(places[-2:], aweights=spot.ravel(), ddof=0))
    mirrored = ndimage.map_coordinates(spot, 2 * centre[:, None] - places, order=1)
    is_symmetric = np.linalg.norm(mirrored - spot.ravel()) < 0.2 * np.linalg.norm(spot)
    is_round = widths[0] > 0.5 * widths[1]
    return centre - np.array(kernel.shape) // 2 if is_symmetric and is_round else None
