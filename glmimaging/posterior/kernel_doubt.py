"""What the errors of a kernel that was found, and not known, do to the image.

Had the kernel been larger by d, the data would have been larger by d * x, and the mean by that
deconvolved.
"""

import numpy as np
import scipy.fft

from glmimaging._base.arrays import to_numpy
from glmimaging.blind.canvas import laplacian, power, transfer
from glmimaging.observation import Observation
from glmimaging.posterior.doubt import Doubt
from glmimaging.results.result import Samples


def doubt_of_kernel(result: Samples, observation: Observation) -> Doubt:
    return Doubt(result.plan.kernel_errors, _Ghosts(result, observation))


class _Ghosts:
    """Wiener's filter stands in for the prior, with gradients as large as those of the mean."""

    def __init__(self, result: Samples, observation: Observation) -> None:
        plan, self._layout, self._shape = result.plan, observation.image_layout, observation.shape
        planes = self._layout.to_planes(to_numpy(result.mean))
        planes = ((planes - planes.mean()) / plan.data_range).astype(np.float32)
        rim, sides = max(plan.kernel_errors.shape[1:]), planes.shape[-2:]
        self._grid = tuple(scipy.fft.next_fast_len(side + 2 * rim, real=True) for side in sides)
        widths = [(rim, size - side - rim) for size, side in zip(self._grid, sides, strict=True)]
        self._frame = ..., *(slice(rim, rim + side) for side in sides)
        scene = np.pad(planes, [(0, 0)] * (planes.ndim - 2) + widths, "symmetric")
        slopes = sum(float(np.mean(np.diff(planes, axis=axis) ** 2)) for axis in (-2, -1))
        stiffness = (result.settings["sigma"] / plan.data_range) ** 2 / (slopes or 1)
        blur = transfer(plan.kernel, self._grid)
        inverse = blur.conj() / (power(blur) + stiffness * laplacian(self._grid))
        self._response, self._scale = inverse * scipy.fft.rfft2(scene), plan.data_range

    def __call__(self, of_kernel: np.ndarray) -> np.ndarray:
        scene = scipy.fft.irfft2(self._response * transfer(of_kernel, self._grid), self._grid)
        planes = np.multiply(scene[self._frame], self._scale, dtype=np.float64)
        return self._layout.from_planes(planes).reshape(self._shape)
