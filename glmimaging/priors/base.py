"""What every prior offers."""

from abc import ABC, abstractmethod
from typing import Any

from glmimaging import validation
from glmimaging.arrays import Shape
from glmimaging.model import ProductOfExperts, Term
from glmimaging.operators.differences import BOUNDARIES
from glmimaging.sampling.result import Samples
from glmimaging.sampling.sample import sample


class Prior(ABC):
    """A density of images whose intensities span 0 to 1. It ignores the image's mean.

    Parameters
    ----------
    strength : float or "auto"
        The prior f(x) becomes f(strength * x), so larger values smooth more. With "auto", a
        problem infers it from the data.
    boundary : {"free", "circular"}
        Whether the prior stops at the image's border or wraps around it.
    """

    def __init__(self, strength: float | str, boundary: str) -> None:
        is_auto = isinstance(strength, str) and strength == "auto"
        self.strength = strength if is_auto else validation.positive_number("strength", strength)
        self.boundary = validation.one_of("boundary", boundary, BOUNDARIES)

    @abstractmethod
    def _unit_terms(self, shape: Shape, plane_axes: int) -> list[Term]:
        """The terms at strength 1.

        The first `plane_axes` axes of `shape` count separate images, such as colour channels.
        Each term's output has one axis in front of the axes of `shape`.
        """

    @abstractmethod
    def _parameters(self) -> dict[str, Any]:
        """The constructor's other arguments, as JSON can hold them."""

    def _terms(self, shape: Shape, plane_axes: int = 0) -> list[Term]:
        strength = 1.0 if self.strength == "auto" else self.strength
        return [term._weighted(strength) for term in self._unit_terms(shape, plane_axes)]

    def _describe(self) -> dict[str, Any]:
        shared = {"strength": self.strength, "boundary": self.boundary}
        return {"type": type(self).__name__, **self._parameters(), **shared}

    def sample(self, shape: int | Shape, n_samples: int = 256, **options: Any) -> Samples:
        """Draw zero-mean signals, images or volumes.

        Parameters
        ----------
        shape : tuple of int
            Shape of one draw.
        n_samples : int
            Draws to keep.
        **options
            `seed` and the other keywords of `glmimaging.sample`.
        """
        if self.strength == "auto":
            raise ValueError("strength='auto' needs data; give a number to sample the prior")
        model = ProductOfExperts(self._terms(validation.shape_tuple("shape", shape)))
        draws = sample(model, n_samples, **options)
        draws.settings["prior"] = self._describe()
        return draws

    def __repr__(self) -> str:
        arguments = self._describe()
        name = arguments.pop("type")
        return f"{name}({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"
