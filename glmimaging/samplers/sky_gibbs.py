"""Gibbs sampling of a sky: its points given its smooth light, and then the reverse."""

from copy import copy
from typing import Any, cast

import numpy as np

from glmimaging._base.arrays import Array, Constant, like, to_numpy
from glmimaging.samplers.pixel_gibbs import PixelGibbs
from glmimaging.samplers.points import PointDraws
from glmimaging.samplers.sampler import State, StepInfo
from glmimaging.system.pixel_updates import Conditional
from glmimaging.system.restricted_updates import RestrictedUpdates
from glmimaging.system.stream import ACCEPTANCE, Stream

WORKING_BYTES = 80  # for each entry of x, beyond those of the pixel updates


class SkyGibbs:
    """x is ``levels * u + points``. The state's auxiliary is u, which `of_smooth` samples."""

    name = "gibbs"
    draws_are_independent = False

    def __init__(self, of_smooth: PixelGibbs) -> None:
        self._of_smooth, self.parameter_names = of_smooth, of_smooth.parameter_names
        self.target, self.backend = of_smooth.target, of_smooth.backend
        restriction, data = of_smooth.model.restriction, of_smooth.model.data
        assert restriction
        assert restriction.sky
        assert restriction.counts
        levels, law = restriction.sky
        self._levels = Constant(levels[None])
        self._updates = cast(RestrictedUpdates, of_smooth.updates)
        self._points = law and PointDraws(data.operator, restriction.counts, law, levels)

    def choices(self) -> dict[str, Any]:
        return self._of_smooth.choices()

    def working_bytes(self) -> float:
        return self._of_smooth.working_bytes() + WORKING_BYTES

    def step(self, state: State, stream: Stream, burning_in: bool) -> tuple[State, StepInfo]:
        x, parameters, u = state
        levels, is_first = self._levels.like(x), u is None
        if u is None:
            x, u = 0 * x + levels, 0 * x + 1
        points, light = self._draw_points(x, levels * u, stream, is_first)
        of_smooth = copy(self._of_smooth)  # other threads use the original
        of_smooth.updates = self._updates.beneath(light)
        (u, parameters, _), info = of_smooth.step(State(u, parameters), stream, burning_in)
        if isinstance(info.conditional, Conditional):
            mean, variance = info.conditional
            conditional = Conditional(levels * mean + points, levels**2 * variance)
            info = info._replace(conditional=conditional)
        return State(levels * u + points, parameters, u), info

    def _draw_points(
        self, x: Array, smooth: Array, stream: Stream, is_first: bool
    ) -> tuple[Array, np.ndarray | None]:
        """The new points, and their light in each row."""
        if self._points is None:
            return 0 * x, None
        # The difference gives the points back but for rounding, which must not make or end one.
        fluxes, faintest = to_numpy(x - smooth).astype(np.float64), self._points.law.faintest
        fluxes = np.ascontiguousarray(np.where(fluxes > faintest / 2, fluxes.clip(faintest), 0))
        blurred = to_numpy(self._updates.data.forward(smooth)).clip(0)
        generator = np.random.default_rng(stream.seed_sequence(ACCEPTANCE))
        draw = self._points.settle if is_first else self._points.draw
        light = np.stack([draw(*each, generator) for each in zip(fluxes, blurred, strict=True)])
        return like(fluxes, x), light.astype(self.backend.dtype)
