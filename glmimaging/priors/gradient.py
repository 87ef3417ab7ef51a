"""Priors with one factor on every forward difference."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging import factors
from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.model import Term, weighted
from glmimaging.operators import Differences
from glmimaging.priors.base import Prior
from glmimaging.priors.shipped import shipped


class GradientPrior(Prior):
    """One factor on every forward difference of a signal, an image or a volume."""

    def __init__(
        self, strength: float | str, boundary: str, spacing: Sequence[float] | None
    ) -> None:
        super().__init__(strength, boundary)
        self.spacing = None
        if spacing is not None:
            self.spacing = validation.positive_array("spacing", spacing).ravel().tolist()

    @abstractmethod
    def _factor(self) -> factors.Factor: ...

    def _is_grouped(self) -> bool:
        return False

    def unit_terms(self, shape: Shape, plane_axes: int) -> list[Term]:
        axes = range(plane_axes, len(shape))
        differences = Differences(shape, axes=axes, boundary=self.boundary)
        term = Term(differences, self._factor(), grouped=self._is_grouped())
        if self.spacing is None:
            return [term]
        if len(self.spacing) != len(axes):
            raise ValueError(f"spacing has {len(self.spacing)} entries for {len(axes)} axes")
        # The prior is stated for neighbours at the finest spacing, so units of length cancel.
        steps = np.reshape(self.spacing, (-1,) + (1,) * len(shape))
        return [weighted(term, min(self.spacing) / steps)]

    @abstractmethod
    def _of_factor(self) -> dict[str, Any]:
        """The arguments that set the factor."""

    def parameters(self) -> dict[str, Any]:
        return self._of_factor() | {"spacing": self.spacing}


class GaussianGradientPrior(GradientPrior):
    """The factor ``exp(-t**2 / (2 scale**2))`` on each difference t.

    The posterior is Gaussian, so draws are independent and cheap, but edges are blurred.

    Parameters
    ----------
    scale : float, optional
        For intensities that span 0 to 1. By default, learned from natural images.
    strength : float or "auto"
        The prior f(x) becomes f(strength * x), so larger values smooth more. With "auto", a
        problem infers it from the data.
    boundary : {"free", "circular"}
        Whether differences stop at the border or wrap around it.
    spacing : sequence of float, optional
        The size of a voxel along each axis. Differences are divided by it, relative to the finest.

    Examples
    --------
    >>> import glmimaging as gi
    >>> gi.GaussianGradientPrior(scale=0.05).sample((16, 16), 8, seed=0).samples.shape
    (8, 16, 16)
    """

    def __init__(
        self,
        scale: float | None = None,
        *,
        strength: float | str = 1.0,
        boundary: str = "free",
        spacing: Sequence[float] | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing)
        scale = shipped("gaussian")["scale"] if scale is None else scale
        self.scale = validation.positive_number("scale", scale)

    def _factor(self) -> factors.Factor:
        return factors.Normal(self.scale)

    def _of_factor(self) -> dict[str, Any]:
        return {"scale": self.scale}


class TVPrior(GradientPrior):
    """Total variation: the factor ``exp(-abs(t) / scale)`` on each difference t.

    It keeps edges, and is log-concave, so chains mix quickly.

    Parameters
    ----------
    scale : float, optional
        For intensities that span 0 to 1. By default, learned from natural images.
    isotropic : bool
        Let t be the Euclidean norm of a pixel's differences along all axes.
    strength : float or "auto"
        The prior f(x) becomes f(strength * x), so larger values smooth more. With "auto", a
        problem infers it from the data.
    boundary : {"free", "circular"}
        Whether differences stop at the border or wrap around it.
    spacing : sequence of float, optional
        The size of a voxel along each axis. Differences are divided by it, relative to the finest.

    Examples
    --------
    >>> import glmimaging as gi
    >>> problem = gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior(scale=0.05, isotropic=True))
    """

    def __init__(
        self,
        scale: float | None = None,
        *,
        isotropic: bool = False,
        strength: float | str = 1.0,
        boundary: str = "free",
        spacing: Sequence[float] | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing)
        if not isinstance(isotropic, bool | np.bool_):
            raise ValueError(f"isotropic must be True or False, got {isotropic!r:.80}")
        if scale is None:
            scale = shipped("tv_isotropic" if isotropic else "tv")["scale"]
        self.scale = validation.positive_number("scale", scale)
        self.isotropic = bool(isotropic)

    def _is_grouped(self) -> bool:
        return self.isotropic

    def _factor(self) -> factors.Factor:
        return factors.Laplace(self.scale)

    def _of_factor(self) -> dict[str, Any]:
        return {"scale": self.scale, "isotropic": self.isotropic}


class StudentTGradientPrior(GradientPrior):
    """The factor ``(1 + t**2 / (df scale**2)) ** (-(df + 1) / 2)`` on each difference t.

    Its tails are heavier than those of total variation, so it keeps more of an edge's contrast.

    Parameters
    ----------
    df, scale : float, optional
        For intensities that span 0 to 1. By default, learned from natural images.
    strength : float or "auto"
        The prior f(x) becomes f(strength * x), so larger values smooth more. With "auto", a
        problem infers it from the data.
    boundary : {"free", "circular"}
        Whether differences stop at the border or wrap around it.
    spacing : sequence of float, optional
        The size of a voxel along each axis. Differences are divided by it, relative to the finest.

    Examples
    --------
    >>> import glmimaging as gi
    >>> problem = gi.DenoisingProblem(sigma=0.1, prior=gi.StudentTGradientPrior(df=3, scale=0.04))
    """

    def __init__(
        self,
        df: float | None = None,
        scale: float | None = None,
        *,
        strength: float | str = 1.0,
        boundary: str = "free",
        spacing: Sequence[float] | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing)
        df = shipped("student_t")["df"] if df is None else df
        scale = shipped("student_t")["scale"] if scale is None else scale
        self.df = validation.positive_number("df", df)
        self.scale = validation.positive_number("scale", scale)

    def _factor(self) -> factors.Factor:
        return factors.StudentT(self.df, self.scale)

    def _of_factor(self) -> dict[str, Any]:
        return {"df": self.df, "scale": self.scale}


class GMMGradientPrior(GradientPrior):
    """The factor ``sum(weights * N(t; means, stds**2))`` on each difference t.

    This is the default prior. A narrow component explains flat regions and wide ones edges.

    Parameters
    ----------
    weights, stds : array, optional
        One number for each component, for intensities that span 0 to 1. Give both, or neither for
        the mixture learned from natural images.
    means : float or array
        Of the components.
    strength : float or "auto"
        The prior f(x) becomes f(strength * x), so larger values smooth more. With "auto", a
        problem infers it from the data.
    boundary : {"free", "circular"}
        Whether differences stop at the border or wrap around it.
    spacing : sequence of float, optional
        The size of a voxel along each axis. Differences are divided by it, relative to the finest.

    Examples
    --------
    >>> import glmimaging as gi
    >>> prior = gi.GMMGradientPrior(weights=[0.3, 0.7], stds=[0.02, 0.2])
    >>> problem = gi.DenoisingProblem(sigma=0.1, prior=prior)
    """

    def __init__(
        self,
        weights: Any = None,
        stds: Any = None,
        *,
        means: Any = 0.0,
        strength: float | str = 1.0,
        boundary: str = "free",
        spacing: Sequence[float] | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing)
        if (weights is None) != (stds is None):
            raise ValueError("give both weights and stds, or neither for the learned mixture")
        if weights is None:
            weights, stds = shipped("gmm")["weights"], shipped("gmm")["stds"]
        mixture = factors.GaussianMixture(weights, means, stds)
        self.weights, self.stds, self.means = map(
            np.array, (mixture.weights, mixture.stds, mixture.means)
        )

    def _factor(self) -> factors.Factor:
        return factors.GaussianMixture(self.weights, self.means, self.stds)

    def _of_factor(self) -> dict[str, Any]:
        return {
            name: np.asarray(getattr(self, name)).tolist() for name in ("weights", "stds", "means")
        }
