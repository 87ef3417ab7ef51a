"""What every prior offers."""

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from glmimaging._base import limits, validation
from glmimaging._base.arrays import Shape
from glmimaging._base.attributes import definer, is_ours
from glmimaging.chains.memory import require_memory
from glmimaging.chains.settings import checked_settings
from glmimaging.model import ProductOfExperts, Term, weighted
from glmimaging.operators.differences import BOUNDARIES
from glmimaging.plan import Choice, Plan
from glmimaging.results.result import Samples
from glmimaging.sampling import sample
from glmimaging.system.restriction import Sky

_IN_WORDS = {
    "AdaptedPrior": "a prior adapted to the image",
    "FieldOfExpertsPrior": "a field of experts",
    "GaussianGradientPrior": "a Gaussian on gradients",
    "GMMGradientPrior": "a mixture on gradients",
    "PatchMixturePrior": "a mixture on patches",
    "StudentTGradientPrior": "Student's t on gradients",
    "TVPrior": "total variation",
}


class FittedRange(NamedTuple):
    """The units in which a prior was fitted, and in which a problem must therefore use it."""

    data_range: float | None  # None for whatever the type of the data implies
    fill: float = 1.0  # the share of that range which the images spanned


class Prior(ABC):
    """A density of images whose intensities span 0 to 1. It ignores the image's mean.

    To write your own, subclass this and define `unit_terms`.

    Parameters
    ----------
    strength : float or "auto"
        The prior f(x) becomes f(strength * x), so larger values smooth more. With "auto", a
        problem infers it from the data.
    boundary : {"free", "circular"}
        Whether the prior stops at the image's border or wraps around it.

    Attributes
    ----------
    provenance : dict
        How a fitted prior was learned.
    fitted_range : tuple or None
        The `data_range` at which it was fitted, and the share of that which its images spanned.
    is_shipped : bool
        Whether its numbers are those that were learned from photographs.
    """

    is_shipped = False
    fitted_range: FittedRange | None = None
    spacing: list[float] | None = None  # only the priors on gradients have a use for it

    def __init__(self, strength: float | str = 1.0, boundary: str = "free") -> None:
        is_auto = isinstance(strength, str) and strength == "auto"
        self.strength = strength if is_auto else validation.positive_number("strength", strength)
        self.boundary = validation.one_of("boundary", boundary, BOUNDARIES)
        self.provenance: dict[str, Any] = {}

    @abstractmethod
    def unit_terms(self, shape: Shape, plane_axes: int) -> list[Term]:
        """The prior's terms on arrays of `shape`, at strength 1.

        The first `plane_axes` axes of `shape` count separate images, such as colour channels, and
        the terms must not link those. The output of each operator must have one axis in front of
        those of `shape`, as that of `Differences` and `FilterBank` has.
        """

    def parameters(self) -> dict[str, Any]:
        """The arguments besides `strength` and `boundary`, as JSON can hold them.

        A result records them in ``settings["prior"]``.
        """
        return {}

    def record(self) -> dict[str, Any]:
        """The class, and the arguments that would make it again."""
        return described(self)

    def describe(self) -> str:
        """In a few words, for a plan."""
        name = type(self).__name__
        return _IN_WORDS.get(name, name) + f" at strength {self.strength}" * (self.strength != 1)

    def _with_spacing(self, spacing: Sequence[float]) -> Self:
        return self

    def _all_parameters(self) -> dict[str, Any]:
        """With those that `parameters` leaves out because they are the shipped ones."""
        return self.parameters()

    def _colour_terms(self, shape: Shape, plane_axes: int) -> list[Term] | None:
        """As `unit_terms` on three opponent channels, if the prior has its own for them."""
        return None

    def _sky(self) -> Sky | None:
        """The levels and the points, if the terms act on a field that multiplies levels."""
        return None

    def _first_image(self, planes: np.ndarray, noise: float) -> np.ndarray:
        """Where a problem's chains start, given an estimate that used no prior, and its noise."""
        return planes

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

        Returns
        -------
        Samples
        """
        if self.strength == "auto":
            raise ValueError("strength='auto' needs data; give a number to sample the prior")
        if self._sky() is not None:
            raise ValueError(
                "the prior of a sky or a dark stack has no draws of its own, since only the data "
                "says how bright the image is"
            )
        shape = validation.shape_tuple("shape", shape, limits.OPERATOR_VALUES)
        require_memory(shape, checked_settings(1, keep_samples=False))
        model = ProductOfExperts(prior_terms(self, shape))
        draws = sample(model, n_samples, **options)
        draws.settings |= {"spacing": self.spacing, "prior": described(self)}
        draws.plan = Plan(prior=Choice(copy.copy(self)))
        return draws

    def fit(
        self,
        images: Any,
        *,
        data_range: float | None = None,
        channel_axis: int | None = None,
        sigma: Any = None,
        min_std: float | None = None,
        steps: int = 1000,
        seed: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Learn a prior of this kind from clean images, by maximum likelihood.

        Gaussian and total-variation priors have an exact answer, on which `sigma`, `min_std`,
        `steps` and `seed` have no effect. The others start from this prior's parameters and follow
        the likelihood's gradient, which persistent Gibbs chains on patches estimate. A fitted
        mixture lies near the point where its draws switch between flat and rough, so adjust its
        `strength` afterwards, and not its weights.

        Parameters
        ----------
        images : sequence of arrays, array or Samples
            They may differ in size. An array with two axes is one image; with more, its first axis
            counts images. Give signals as a list.
        data_range : float, optional
            The span of a full-contrast image. By default 1 for floats, and the type's span for
            integers. The prior remembers it, and so does its file.
        channel_axis : int, optional
            The axis of each image that holds channels. Each channel counts as an image.
        sigma : float or sequence of float, optional
            Noise levels, in the units of the images. If given, what is maximised is the
            likelihood of each image given a copy with such noise added. A prior that is too simple
            to describe the images fully then spends its freedom on restoring them at those levels.
        min_std : float, optional
            The narrowest that a factor or one of its components may become, for intensities
            that span 0 to 1, like the prior's parameters. Narrow ones slow the sampler. By default,
            a sixteenth of the root mean square difference between neighbours.
        steps : int
            Gradient steps. More steps also see more patches.
        seed : int, optional
            Equal seeds give equal priors on one machine.
        progress : bool, optional
            Whether to show a progress bar. By default, in a terminal or notebook.

        Returns
        -------
        Prior
            A new prior with this one's boundary, and strength 1 (or "auto" if this one has it).

        Warns
        -----
        UnitsWarning
            If `images`, `sigma` and `data_range` do not seem to share their units.

        Examples
        --------
        >>> import glmimaging as gi
        >>> images = gi.TVPrior(scale=0.02).sample((32, 32), 64, seed=0)
        >>> round(gi.TVPrior().fit(images).scale, 3)
        0.02
        """
        from glmimaging.learning import fit

        return fit(self, images, data_range, channel_axis, sigma, min_std, steps, seed, progress)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the prior as JSON, which `glmimaging.load` and ``--prior`` read."""
        from glmimaging.io.priors import write_prior

        write_prior(self, path)

    def __repr__(self) -> str:
        arguments = described(self)
        name = arguments.pop("type")
        return f"{name}({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"


P = TypeVar("P", bound=Prior)


def prior_terms(prior: Prior, shape: Shape, plane_axes: int = 0) -> list[Term]:
    """The terms at the prior's strength, or at 1 if that is to be inferred."""
    terms = prior.unit_terms(shape, plane_axes)
    if not isinstance(terms, Sequence) or not terms or not all(isinstance(t, Term) for t in terms):
        raise ValueError(f"{type(prior).__name__}.unit_terms must return a list of Term objects")
    if wrong := [term.operator for term in terms if term.operator.in_shape != shape]:
        raise ValueError(f"{type(prior).__name__}.unit_terms({shape}) gave a term on {wrong[0]}")
    return _at_strength(prior, terms)


def colour_terms(prior: Prior, shape: Shape, plane_axes: int) -> list[Term] | None:
    """As `prior_terms` on opponent channels. None if the prior knows nothing of colour."""
    is_unchanged = is_ours(definer(type(prior), "unit_terms"))
    terms = prior._colour_terms(shape, plane_axes) if is_unchanged else None  # noqa: SLF001
    return terms and _at_strength(prior, terms)


def sky_of(prior: Prior) -> Sky | None:
    return prior._sky()  # noqa: SLF001


def for_spacing(prior: P, spacing: Sequence[float] | None) -> P:
    """A prior for voxels of this size, if it can allow for that and has no spacing of its own."""
    is_open = prior.spacing is None
    return prior._with_spacing(spacing) if spacing and is_open else prior  # noqa: SLF001


def with_fitted_range(prior: P, fitted_range: FittedRange | None) -> P:
    prior = copy.copy(prior)
    prior.fitted_range = fitted_range
    return prior


def first_image(prior: Prior, planes: np.ndarray, noise: float) -> np.ndarray:
    return prior._first_image(planes, noise)  # noqa: SLF001


def _at_strength(prior: Prior, terms: Sequence[Term]) -> list[Term]:
    return [weighted(term, 1.0 if prior.strength == "auto" else prior.strength) for term in terms]


def described(prior: Prior, *, in_full: bool = False) -> dict[str, Any]:
    """The prior's class, and the arguments that would make it again.

    With `in_full` they do so in any release, whatever that ships.
    """
    own = dict(prior._all_parameters() if in_full else prior.parameters())  # noqa: SLF001
    shared = {"strength": prior.strength, "boundary": prior.boundary}
    last = {"spacing": own.pop("spacing")} if "spacing" in own else {}
    return {"type": type(prior).__name__, **own, **shared, **last}


def replaced(prior: P, **changes: Any) -> P:
    arguments = described(prior) | changes
    del arguments["type"]
    changed = with_fitted_range(type(prior)(**arguments), prior.fitted_range)
    changed.is_shipped = prior.is_shipped and {*changes} <= {"strength", "boundary", "spacing"}
    return changed
