"""Priors with one factor on every forward difference.

A factor is not its marginal. Each axis adds a factor for every pixel, so one that was learned on
two axes is far too strong on three, and is weakened there.
"""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from glmimaging import factors
from glmimaging._base import validation
from glmimaging._base.arrays import Shape
from glmimaging.model import Term, weighted
from glmimaging.operators import Differences
from glmimaging.priors.base import Prior
from glmimaging.priors.shipped import shipped

SHIPPED_AXES = 2
# A mixture's narrow component spreads through a volume as ice does through water, unless the
# heights are levelled by more than the count of factors asks. On three axes they are raised to
# the power of a half, which suited nibabel's brain volumes best.
LEVELLING = 1.7


class GradientPrior(Prior):
    """One factor on every forward difference of a signal, an image or a volume."""

    def __init__(
        self,
        strength: float | str,
        boundary: str,
        spacing: Sequence[float] | None,
        axes: int | None = None,
        is_shipped: bool = False,
    ) -> None:
        super().__init__(strength, boundary)
        self.is_shipped, self.axes = is_shipped, SHIPPED_AXES if is_shipped else None
        if axes is not None:
            self.axes = validation.integer("axes", axes)
        self.spacing = None
        if spacing is not None:
            self.spacing = validation.positive_array("spacing", spacing).ravel().tolist()

    @abstractmethod
    def _factor(self, crowding: float) -> factors.Factor:
        """For pixels that have `crowding` times as many differences as it is stated for."""

    def _crowding(self, grid: Shape) -> float:
        if self.axes is None:
            return 1.0
        return 1 + sum(1 - 1 / size for size in sorted(grid)[: -self.axes]) / self.axes

    def _is_grouped(self) -> bool:
        return False

    def _with_spacing(self, spacing: Sequence[float]) -> Self:
        prior = copy.copy(self)
        prior.spacing = [float(size) for size in spacing]
        return prior

    def unit_terms(self, shape: Shape, plane_axes: int) -> list[Term]:
        axes = range(plane_axes, len(shape))
        differences = Differences(shape, axes=axes, boundary=self.boundary)
        factor = self._factor(self._crowding(shape[plane_axes:]))
        term = Term(differences, factor, grouped=self._is_grouped())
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
        axes = {} if self.axes is None else {"axes": self.axes}
        return self._of_factor() | axes | {"spacing": self.spacing}


class GaussianGradientPrior(GradientPrior):
    """The factor ``exp(-t**2 / (2 scale**2))`` on each difference t.

    The posterior is Gaussian, so draws are cheap, and on a CPU independent, but edges are blurred.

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
    axes : int, optional
        How many axes the factor is stated for. On more, it is weakened to match. By default 2 for
        the learned factor, while one that you give is used as it is.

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
        axes: int | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing, axes, scale is None)
        scale = shipped("gaussian")["scale"] if scale is None else scale
        self.scale = validation.positive_number("scale", scale)

    def _factor(self, crowding: float) -> factors.Factor:
        return factors.Normal(self.scale * crowding**0.5)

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
    axes : int, optional
        How many axes the factor is stated for. On more, it is weakened to match. By default 2 for
        the learned factor, while one that you give is used as it is.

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
        axes: int | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing, axes, scale is None)
        if not isinstance(isotropic, bool | np.bool_):
            raise ValueError(f"isotropic must be True or False, got {isotropic!r:.80}")
        if scale is None:
            scale = shipped("tv_isotropic" if isotropic else "tv")["scale"]
        self.scale = validation.positive_number("scale", scale)
        self.isotropic = bool(isotropic)

    def _is_grouped(self) -> bool:
        return self.isotropic

    def _factor(self, crowding: float) -> factors.Factor:
        # A pixel has one norm however many axes there are, which grows as their square root.
        return factors.Laplace(self.scale * crowding ** (0.5 if self.isotropic else 1))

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
    axes : int, optional
        How many axes the factor is stated for. On more, it is weakened to match. By default 2 for
        the learned factor, while one that you give is used as it is.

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
        axes: int | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing, axes, df is None and scale is None)
        df = shipped("student_t")["df"] if df is None else df
        scale = shipped("student_t")["scale"] if scale is None else scale
        self.df = validation.positive_number("df", df)
        self.scale = validation.positive_number("scale", scale)

    def _factor(self, crowding: float) -> factors.Factor:
        # This is the factor to the power 1 / crowding, as long as that has a finite integral.
        df = self.df if crowding == 1 else max((self.df + 1) / crowding - 1, self.df / crowding**3)
        return factors.StudentT(df, self.scale * (self.df / df) ** 0.5)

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
    axes : int, optional
        How many axes the factor is stated for. On more, it is weakened to match. By default 2 for
        the learned factor, while one that you give is used as it is.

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
        axes: int | None = None,
    ) -> None:
        super().__init__(strength, boundary, spacing, axes, weights is None)
        if (weights is None) != (stds is None):
            raise ValueError("give both weights and stds, or neither for the learned mixture")
        if weights is None:
            weights, stds = shipped("gmm")["weights"], shipped("gmm")["stds"]
        mixture = factors.GaussianMixture(weights, means, stds)
        self.weights, self.stds, self.means = map(
            np.array, (mixture.weights, mixture.stds, mixture.means)
        )

    def _factor(self, crowding: float) -> factors.Factor:
        if crowding == 1:
            return factors.GaussianMixture(self.weights, self.means, self.stds)
        weights = (self.weights / self.stds) ** (crowding**-LEVELLING) * self.stds
        return factors.GaussianMixture(weights / weights.sum(), self.means, crowding * self.stds)

    def _of_factor(self) -> dict[str, Any]:
        return {
            name: np.asarray(getattr(self, name)).tolist() for name in ("weights", "stds", "means")
        }
