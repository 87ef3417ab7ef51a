"""A proper model, with what a sampler needs to know besides its terms."""

from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from glmimaging._base.arrays import Array, Shape
from glmimaging.operators import Operator
from glmimaging.samplers.gains import UnknownGain
from glmimaging.system.system import System


@dataclass(frozen=True)
class Target:
    system: System
    start: np.ndarray  # one point for all chains, or one for each
    start_spread: float = 0.0  # std of the noise that sets the chains apart at the start
    readout: Operator | None = None  # maps a chain's state to what is recorded
    unknowns: tuple[UnknownGain, ...] = ()
    # Adler's over-relaxation, between -1 and 0: the correlation of successive draws given the
    # latents. It cancels the positive one that the latents carry from sweep to sweep.
    relaxation: float = 0.0
    details: dict[str, object] = field(default_factory=dict)  # for the result's record

    @property
    def can_read_variances(self) -> bool:
        """False for a readout that joins pixels, whose conditionals are not independent."""
        return self.readout is None or hasattr(self.readout, "on_variances")

    def read_variances(self, variances: Array) -> Array:
        """The variances of what is recorded, from those of entries of x that are independent."""
        return (
            variances if self.readout is None else cast(Any, self.readout).on_variances(variances)
        )

    @property
    def shape(self) -> Shape:
        return self.system.shape

    @property
    def recorded_shape(self) -> Shape:
        return self.shape if self.readout is None else self.readout.out_shape
