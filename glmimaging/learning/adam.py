"""Steps of a steady size from noisy gradients."""

import numpy as np

MOMENTUM = 0.5  # low, as the chains lag behind the parameters already
MEMORY = 0.98


class Adam:
    """Kingma and Ba's rule. Entries along `shared_axes` share a scale, keeping their direction."""

    def __init__(self, shared_axes: tuple[int, ...] = ()) -> None:
        self._shared_axes = shared_axes
        self._mean, self._square, self._steps = np.zeros(()), np.zeros(()), 0

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """A step along `gradient` whose entries are of order one."""
        self._steps += 1
        square = np.mean(gradient**2, axis=self._shared_axes, keepdims=True)
        self._mean = MOMENTUM * self._mean + (1 - MOMENTUM) * gradient
        self._square = MEMORY * self._square + (1 - MEMORY) * square
        return self._mean / (np.sqrt(self._square / (1 - MEMORY**self._steps)) + 1e-9)
