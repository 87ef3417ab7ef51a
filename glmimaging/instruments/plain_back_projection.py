"""The back-projection from which chains start.

Its mean is the offset of their units, by which a checkpoint knows its data. So its values must
stay as they are, though back_projection.py has a better one for finding the faults of a scan.
"""

import numpy as np

from glmimaging.operators.fan_beam import parallel_rays


def plain_back_projection(
    sinogram: np.ndarray,
    side: int,
    angles: np.ndarray,
    rotation_axis: float,
    source_distance: float | None = None,
) -> np.ndarray:
    """A square image that is centred on the axis."""
    from scipy.ndimage import shift
    from skimage.transform import iradon

    if source_distance is not None:
        sinogram = _as_parallel(sinogram, angles, rotation_axis, source_distance)
    offset = len(sinogram) // 2 - rotation_axis
    margin = max(side // 2, int(abs(offset)) + 1 if offset else 0)
    # A sinogram that ends abruptly, as that of an object wider than the detector, would ring.
    padded = np.pad(sinogram, ((margin, margin), (0, 0)), "linear_ramp")
    centred = shift(padded, (offset, 0), order=1) if offset else padded
    return iradon(centred, angles, side, circle=False)


def _as_parallel(
    sinogram: np.ndarray, angles: np.ndarray, rotation_axis: float, source_distance: float
) -> np.ndarray:
    """Roughly what a parallel beam would see. The nearest view stands in for any that is absent."""
    positions = np.arange(len(sinogram)) - rotation_axis
    turned, distances = parallel_rays(angles, positions[:, None], source_distance)
    rows = [
        np.interp(np.deg2rad(angles), own, row, period=2 * np.pi)
        for own, row in zip(turned, sinogram, strict=True)
    ]
    return np.stack([np.interp(positions, distances[:, 0], v) for v in np.transpose(rows)], axis=1)
