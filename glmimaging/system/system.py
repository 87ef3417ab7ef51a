"""A whole model, analysed once."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from glmimaging._base.arrays import Origin, Shape
from glmimaging.system.null_space import find_null_space
from glmimaging.system.reach import Reach, measure_reach
from glmimaging.system.restriction import Restriction
from glmimaging.system.stopping import Stopping, stopping_rule
from glmimaging.system.terms import Coupling, FrozenTerm, freeze

if TYPE_CHECKING:
    from glmimaging.model import Term

GAIN_STEPS_PER_OCTAVE = 2  # stopping rules are worked out for gains that are rounded to these


class System:
    """The frozen terms of a model, and what follows from them. Backends are handed one."""

    def __init__(
        self,
        terms: Iterable["Term | FrozenTerm"],
        restriction: Restriction | None = None,
        avoids_solves: bool = False,
    ) -> None:
        """`avoids_solves` asks kernels for pixel updates, even where a solve would be exact."""
        self.restriction = restriction  # only pixel updates heed it
        self.avoids_solves = avoids_solves or restriction is not None
        self.terms = tuple(t if isinstance(t, FrozenTerm) else freeze(t) for t in terms)
        self.shape: Shape = self.terms[0].operator.in_shape
        self.size = math.prod(self.shape)
        self.is_gaussian = all(term.is_gaussian for term in self.terms)
        self._rules: dict[tuple[float, ...], Stopping] = {}

    def indices(self, coupling: Coupling) -> list[int]:
        return [index for index, term in enumerate(self.terms) if term.coupling is coupling]

    @property
    def origins(self) -> list[Origin]:
        """Of the tensors that the model was built from."""
        found = ((*term.of_operator.origins, term.of_factor.origin) for term in self.terms)
        return [origin for origins in found for origin in origins if origin]

    @property
    def rows_per_entry(self) -> float:
        return sum(math.prod(term.operator.out_shape) for term in self.terms) / self.size

    @cached_property
    def null_space(self) -> np.ndarray:
        """An orthonormal basis of the directions in which the model is flat."""
        return find_null_space(self.terms)

    @cached_property
    def reach(self) -> Reach | None:
        """None if the model has no image prior."""
        return measure_reach(self.terms)

    @property
    def reach_width(self) -> float:
        return self.reach.width if self.reach else 0.0

    def stopping(self, has_multigrid: bool = False, gains: np.ndarray | None = None) -> Stopping:
        """When solves stop. `gains` has a number for each term, which multiplies its argument."""
        octaves = np.zeros(len(self.terms)) if gains is None else np.log2(gains / gains[0])
        octaves = np.round(GAIN_STEPS_PER_OCTAVE * octaves) / GAIN_STEPS_PER_OCTAVE
        if (key := (has_multigrid, *octaves.tolist())) not in self._rules:
            scaled = self
            if octaves.any():
                scaled = System(t.with_gain(2**o) for t, o in zip(self.terms, octaves, strict=True))
            self._rules[key] = stopping_rule(scaled.terms, scaled.reach, has_multigrid)
        return self._rules[key]
