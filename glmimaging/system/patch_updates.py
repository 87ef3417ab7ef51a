"""Pixel updates with a prior on patches: the plain code, for NumPy and PyTorch."""

from typing import TYPE_CHECKING, Any

from glmimaging._base.arrays import Array
from glmimaging.system.local import LocalModel
from glmimaging.system.pixel_updates import ColouredUpdates

if TYPE_CHECKING:
    from glmimaging.system.backend import Latent
    from glmimaging.system.joint import Matrix


class _GivenComponents:
    """Stands in for the prior's operator. Its weights are the whole matrix."""

    def gram_diagonal(self, matrix: "Matrix") -> Array:
        return matrix.diagonal

    def apply_gram(self, x: Array, matrix: "Matrix") -> Array:
        return matrix.multiply(x)


class PatchUpdates(ColouredUpdates):
    def __init__(self, backend: Any, model: LocalModel) -> None:
        super().__init__(backend, model)
        self.prior = _GivenComponents()  # type: ignore[assignment]

    def prior_weights(self, latents: list["Latent"]) -> "Matrix":
        return self.backend.joint_matrix(latents)  # type: ignore[attr-defined]
