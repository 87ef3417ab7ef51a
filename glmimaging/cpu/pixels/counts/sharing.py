"""The kernel that shares blurred counts among their pixels."""

import numpy as np
from numba import float32

from glmimaging.cpu.jit import kernel
from glmimaging.system.sharing import Sharing


class CpuSharing(Sharing):
    def allot(self, images: np.ndarray, uniforms: np.ndarray, sent: np.ndarray) -> None:
        lines = np.ascontiguousarray(self.offsets[:, 0])
        _allot(self.corners, self.numbers, self.pedestals, lines, self.taps, images, uniforms, sent)


@kernel
def _allot(
    corners: np.ndarray,
    numbers: np.ndarray,
    pedestals: np.ndarray,
    lines: np.ndarray,
    taps: np.ndarray,
    images: np.ndarray,
    uniforms: np.ndarray,
    sent: np.ndarray,
) -> None:
    """Each count picks a line of the kernel, and then a tap within it.

    It counts the sums that a level exceeds, since a search would branch at random.
    """
    sums, width = np.zeros(len(lines) + 1, np.float32), taps.shape[1]
    for c in range(len(images)):
        image, count = images[c], 0
        for row in range(len(corners)):
            for line in range(len(lines)):
                start, total = np.uint64(corners[row] + lines[line]), float32(0)
                for k in range(width):
                    total += taps[line, k] * image[start + np.uint64(k)]
                sums[line + 1] = sums[line] + total
            for _ in range(numbers[row]):
                level, line = uniforms[c, count] * (sums[-1] + pedestals[row]), 0
                count += 1
                for k in range(1, len(sums)):
                    line += sums[k] <= level
                if line == len(lines):
                    continue  # the background sent it
                start, total, tap = np.uint64(corners[row] + lines[line]), sums[line], 0
                for k in range(width):
                    total += taps[line, k] * image[start + np.uint64(k)]
                    tap += total <= level
                if tap < width:  # or else rounding lost it, once in millions
                    sent[c, start + np.uint64(tap)] += 1
