"""What a factor's kernel sees: one tile of values in the factor's standard form."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from glmimaging.cpu.jit import OPTIONS
from glmimaging.cpu.random import Source


class Tile(NamedTuple):
    u: np.ndarray  # input
    precision: np.ndarray  # output
    mean: np.ndarray  # output; a scale mixture leaves it at zero
    work: np.ndarray  # (rows, TILE), as many rows as the kernel asked for
    source: Source
    start: int  # number of the first element


class FactorKernel:
    """Ties a factor to its kernel.

    Parameters
    ----------
    parameters : NamedTuple class
        What the kernel needs to know of the factor. Its type selects the kernel in `draw_tile`.
    describe : callable
        Gives a factor's parameters, and the rows of `Tile.work` that its kernel needs.
    draw : helper
        ``draw(parameters, tile)`` draws the tile's latents and returns its energy.
    """

    def __init__(
        self, parameters: type, describe: Callable[[Any], tuple[Any, int]], draw: Any
    ) -> None:
        self.describe = describe
        _DRAW_FUNCTIONS[parameters] = draw


_DRAW_FUNCTIONS: dict[type, Any] = {}


def draw_tile(parameters: Any, tile: Tile) -> float:
    """Resolved at compile time. Passing the kernel as an argument would defeat Numba's cache."""
    return _DRAW_FUNCTIONS[type(parameters)](parameters, tile)


@overload(draw_tile, jit_options=OPTIONS, strict=False)
def _compile_draw_tile(parameters: Any, tile: Any) -> Any:
    draw = _DRAW_FUNCTIONS[parameters.instance_class]
    return lambda parameters, tile: draw(parameters, tile)
