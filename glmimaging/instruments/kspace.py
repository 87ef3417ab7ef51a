"""What k-space says about its own axes. Entries that were not observed are zero."""

import numpy as np
import scipy.fft

PLANE = (-2, -1)
PEAKED = 10.0  # the least ratio of powers that counts as a peak
SHORTEST_AXIS = 8  # along which a peak can be told from chance
PATCH = 4  # pixels of a coarse image, over which a coil's sensitivity is nearly constant


def to_images(kspace: np.ndarray) -> np.ndarray:
    shifted = scipy.fft.ifftshift(kspace, PLANE)
    return scipy.fft.fftshift(scipy.fft.ifft2(shifted, norm="ortho"), PLANE)


def to_kspace(images: np.ndarray, axes: int = 2) -> np.ndarray:
    last = range(-axes, 0)
    shifted = scipy.fft.ifftshift(images, last)
    return scipy.fft.fftshift(scipy.fft.fftn(shifted, axes=last, norm="ortho"), last)


def peak_position(kspace: np.ndarray, axis: int) -> str | None:
    """Where the power lies along `axis`: at its "centre", at its "ends", or None for neither."""
    size = kspace.shape[axis]
    lines = np.moveaxis(kspace, axis, 0).reshape(size, -1)
    if size < SHORTEST_AXIS or lines.shape[1] < SHORTEST_AXIS:
        return None
    # The third brightest entry of each line is spared by a spike or two.
    power = np.sort(np.abs(lines) ** 2, axis=1)[:, -3]
    distance = np.abs(np.arange(size) - size // 2) / size
    for name, away in (("centre", distance), ("ends", 0.5 - distance)):
        near, far = power[away <= 1 / 8], power[(away >= 1 / 4) & (power > 0)]
        if far.size and near.max() > PEAKED * far.max():
            return name
    return None


def axis_of_parts(values: np.ndarray) -> int | None:
    """The axis along which a real array holds the real and the imaginary part of k-space.

    Two frames of a picture have that shape too, but they keep one sign and have no sharp peak.
    """
    pairs = [axis for axis, size in enumerate(values.shape) if size == 2 and values.ndim > 2]
    measured = values[np.nan_to_num(values) != 0]
    if not pairs or not measured.size or not 0.25 < np.mean(measured < 0) < 0.75:
        return None
    # PyTorch puts the parts last, and deepinv puts them first but for a batch.
    axis = pairs[-1] if pairs[-1] == values.ndim - 1 else pairs[0]
    kspace = np.nan_to_num(from_parts(values, axis))
    return axis if any(peak_position(kspace, each) for each in range(kspace.ndim)) else None


def from_parts(values: np.ndarray, axis: int) -> np.ndarray:
    """Without the axes of length 1, such as that of a batch of one."""
    return np.squeeze(values.take(0, axis) + 1j * values.take(1, axis))


def has_real_image(kspace: np.ndarray) -> bool:
    """Whether opposite frequencies are conjugate, as nearly at the centre as far from it."""
    rows, columns = ((size - 1) // 2 for size in kspace.shape[-2:])
    block = central_block(kspace, [2 * rows + 1, 2 * columns + 1])
    opposite = np.flip(block, PLANE).conj()
    radii = np.hypot(*np.ogrid[-rows : rows + 1, -columns : columns + 1]) + np.zeros(block.shape)
    is_paired = (block != 0) & (opposite != 0)
    gaps = np.abs(block - opposite)[is_paired][np.argsort(radii[is_paired], stable=True)] ** 2
    # The noise of 25 pairs seldom doubles their mean.
    return len(gaps) >= 200 and bool(gaps[:50].mean() <= 2 * gaps[len(gaps) // 2 :].mean())


def first_axis_looks_like_coils(kspace: np.ndarray, *, beyond_doubt: bool = True) -> bool:
    """Whether the planes show one object, each through a smooth field of its own.

    The slices of a volume change in brightness too, so only a change of phase is `beyond_doubt`.
    """
    if len(kspace) < 2 or min(kspace.shape[1:]) < 4 * PATCH:
        return False
    sides = [min(size, 64) // PATCH * PATCH for size in kspace.shape[1:]]
    images = to_images(central_block(kspace, sides))
    if not (total := np.sum(np.abs(images) ** 2)):
        return False
    patches = images.reshape(len(images), sides[0] // PATCH, PATCH, -1, PATCH)
    patches = patches.transpose(1, 3, 0, 2, 4).reshape(-1, len(images), PATCH**2)
    shared = np.sum(np.linalg.svd(patches, compute_uv=False)[:, 0] ** 2) / total
    if not beyond_doubt:
        return bool(shared > 0.85 and np.sum(np.abs(np.diff(images, axis=0)) ** 2) > 0.05 * total)
    products = images[1:] * images[:-1].conj()
    in_phase = products.real.sum() / (np.abs(products).sum() or 1)
    return bool(shared > 0.9 and in_phase < 0.85 and np.abs(products).sum() > 0.1 * total)


def central_block(kspace: np.ndarray, sides: list[int]) -> np.ndarray:
    """A view of the middle of the last two axes, with zero frequency still at ``size // 2``."""
    top, left = (kspace.shape[axis] // 2 - sides[axis] // 2 for axis in PLANE)
    return kspace[..., top : top + sides[0], left : left + sides[1]]
