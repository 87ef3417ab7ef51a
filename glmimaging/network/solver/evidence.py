"""Data with independent Gaussian noise, as it bears on the pictures of a scene."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from glmimaging._base.arrays import to_numpy
from glmimaging.operators import Operator


class Evidence:
    """The data is ``operator(scene)`` plus noise whose precisions are `weights`.

    Scenes are tensors of `shape`, which is (pictures, 1 or 3, rows, columns). If the noise
    depends on the clean data, `weights_given` says how.
    """

    def __init__(
        self,
        operator: Operator,
        data: np.ndarray,
        weights: np.ndarray,
        shape: tuple[int, ...],
        device: torch.device | str = "cpu",
        weights_given: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self.operator, self.shape, self.device = operator, shape, torch.device(device)
        self._data, self._weights = (
            self._held(np.broadcast_to(each, operator.out_shape)) for each in (data, weights)
        )
        self._weights_given, self._added = weights_given, 0.0

    def follow(self, scene: Tensor) -> bool:
        """Takes the noise that this scene would have. False if the noise is fixed."""
        if self._weights_given is None:
            return False
        clean = to_numpy(self.operator.apply(self._operand(scene)))[0]
        weights = self._held(np.broadcast_to(self._weights_given(clean), clean.shape))
        self._weights = weights / (1 + self._added * weights)
        return True

    def soften(self, variance: float) -> None:
        """From now on, every datum has this much more noise."""
        self._added, self._weights = variance, self._weights / (1 + variance * self._weights)

    def misfit(self, scene: Tensor) -> tuple[float, float]:
        """The residual's mean square in units of the noise, and in those of the data."""
        squares = self._weights * (self._data - self.operator.apply(self._operand(scene))) ** 2
        total = float(squares.sum())
        return total / float((self._weights > 0).sum()), total / float(self._weights.sum())

    def precision_times(self, scene: Tensor) -> Tensor:
        """AᵀW A x."""
        return self._as_scene(self.operator.apply_gram(self._operand(scene), self._weights))

    def pull(self, scene: Tensor) -> Tensor:
        """AᵀW (y − A x), the gradient of the log-likelihood."""
        residual = self._data - self.operator.apply(self._operand(scene))
        return self._as_scene(self.operator.apply_adjoint(self._weights * residual))

    def pull_of_noise(self, generator: np.random.Generator) -> Tensor:
        """AᵀW ε, for fresh noise ε."""
        white = self._held(generator.standard_normal(self.operator.out_shape, np.float32))
        return self._as_scene(self.operator.apply_adjoint(self._weights**0.5 * white))

    def _held(self, planes: np.ndarray) -> Any:
        return self._native(torch.from_numpy(planes.astype(np.float32)[None]).to(self.device))

    def _operand(self, scene: Tensor) -> Any:
        return self._native(scene.reshape(1, *self.operator.in_shape))

    def _native(self, batch: Tensor) -> Any:
        """On the CPU the operators have kernels of their own for NumPy."""
        return batch.numpy() if self.device.type == "cpu" else batch

    def _as_scene(self, batch: Any) -> Tensor:
        return torch.as_tensor(batch).float().reshape(self.shape)
