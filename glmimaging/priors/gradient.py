"""Priors with one factor on every forward difference."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging import factors, validation
from glmimaging.arrays import Shape
from glmimaging.model import Term
from glmimaging.operators import Differences
from glmimaging.priors.base import Prior


class GradientPrior(Prior):
    _grouped = False

    def __init__(
        self, strength: float | str, boundary: str, spacing: Sequence[float] | None
    ) -> None:
        super().__init__(strength, boundary)
        self.spacing = None
        if spacing is not None:
            self.spacing = validation.positive_array("spacing", spacing).ravel().tolist()

    @abstractmethod
    def _factor(self) -> factors.Factor: ...

    def _unit_terms(self, shape: Shape, plane_axes: int) -> list[Term]:
        axes = range(plane_axes, len(shape))
        differences = Differences(shape, axes=axes, boundary=self.boundary)
        term = Term(differences, self._factor(), grouped=self._grouped)
        if self.spacing is None:
            return [term]
        if len(self.spacing) != len(axes):
            raise ValueError(f"spacing has {len(self.spacing)} entries for {len(axes)} axes")
        # The prior is stated for neighbours at the finest spacing, so units of length cancel.
        return [
            term._weighted(min(self.spacing) / np.reshape(self.spacing, (-1,) + (1,) * len(shape)))
        ]

    def _describe(self) -> dict[str, Any]:
        return super()._describe() | {"spacing": self.spacing}


class GaussianGradientPrior(GradientPrior):
    """The factor ``exp(-t**2 / (2 scale**2))`` on each difference t."""

    def __init__(
        self,
        scale: float = 0.1095,
        *,
        strength: float | str = 1.0,
        boundary: str = "free",
        spacing: Sequence[float] | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing)
        self.scale = validation.positive_number("scale", scale)

    def _factor(self) -> factors.Factor:
        return factors.Normal(self.scale)

    def _parameters(self) -> dict[str, Any]:
        return {"scale": self.scale}


class TVPrior(GradientPrior):
    """Total variation: the factor ``exp(-abs(t) / scale)`` on each difference t."""

    def __init__(
        self,
        scale: float = 0.0775,
        *,
        isotropic: bool = False,
        strength: float | str = 1.0,
        boundary: str = "free",
        spacing: Sequence[float] | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing)
        self.scale = validation.positive_number("scale", scale)
        self.isotropic = self._grouped = bool(isotropic)

    def _factor(self) -> factors.Factor:
        return factors.Laplace(self.scale)

    def _parameters(self) -> dict[str, Any]:
        return {"scale": self.scale, "isotropic": self.isotropic}


class StudentTGradientPrior(GradientPrior):
    """The factor ``(1 + t**2 / (df scale**2)) ** (-(df + 1) / 2)`` on each difference t."""

    def __init__(
        self,
        df: float = 6.0,
        scale: float = 0.0762,
        *,
        strength: float | str = 1.0,
        boundary: str = "free",
        spacing: Sequence[float] | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing)
        self.df = validation.positive_number("df", df)
        self.scale = validation.positive_number("scale", scale)

    def _factor(self) -> factors.Factor:
        return factors.StudentT(self.df, self.scale)

    def _parameters(self) -> dict[str, Any]:
        return {"df": self.df, "scale": self.scale}


class GMMGradientPrior(GradientPrior):
    """The factor ``sum(weights * N(t; means, stds**2))`` on each difference t."""

    def __init__(
        self,
        weights: Any,
        stds: Any,
        means: Any = 0.0,
        *,
        strength: float | str = 1.0,
        boundary: str = "free",
        spacing: Sequence[float] | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing)
        mixture = factors.GaussianMixture(weights, means, stds)
        self.weights, self.stds, self.means = mixture.weights, mixture.stds, mixture.means

    def _factor(self) -> factors.Factor:
        return factors.GaussianMixture(self.weights, self.means, self.stds)

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name).tolist() for name in ("weights", "stds", "means")}
