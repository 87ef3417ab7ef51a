"""How far tiles overlap, and how large they are."""

import math

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging.image import SPACE
from glmimaging.network.reach import FRAMES, MARGIN
from glmimaging.observation.pictures import LINKED
from glmimaging.plan import Plan
from glmimaging.priors import NetworkPrior
from glmimaging.tiles.tiling import Tiling

# In pixels of the result. A volume's voxel has more neighbours, and so is told less by far ones.
IN_A_PICTURE, IN_A_SLICE, IN_A_VOLUME = 64, 16, 8
GRID = 16  # of a picture's cuts: the network's blocks, also of a mosaic's colours, and TIFF's
LONGEST_SIDE = 1024  # with the margins
# In a tile with its margins. A smaller one of a volume would be nearly all margin under the
# network, and the denoiser works on one picture of a stack at a time.
MOST_VALUES, MOST_OF_A_VOLUME, MOST_FOR_DENOISER = 2**21, 2**22, 7 * 2**20


def margins_for(plan: Plan) -> Shape:
    """The reach of one pixel's posterior along each axis of the result."""
    space = [axis for axis, letter in enumerate(plan.axes) if letter in SPACE]
    margins = [0] * len(plan.axes)
    if not isinstance(plan.prior, NetworkPrior):
        of_space = IN_A_PICTURE if len(space) == 2 else IN_A_VOLUME
    elif not _only_denoises(plan):
        of_space = IN_A_PICTURE if len(space) == 2 else IN_A_SLICE
    else:
        of_space, space = MARGIN * (2 if plan.value("bayer") else 1), space[-2:]
        if (linked := axis_of_frames(plan.axes, plan.shape)) is not None:
            margins[linked] = FRAMES
    sides = (
        np.shape(plan.value("kernel")) or np.shape(plan.value("kernels"))[1:] or (0,) * len(space)
    )
    for axis, side in zip(space, sides, strict=True):
        margins[axis] = side + (of_space if axis in space[-2:] else IN_A_VOLUME)
    return tuple(margins)


def axis_of_frames(letters: str, shape: Shape) -> int | None:
    """That along which the denoiser looks at a picture's neighbours: the last of its letter."""
    plane = [axis for axis, letter in enumerate(letters) if letter in SPACE][-2:]
    others = [axis for axis, size in enumerate(shape) if axis not in plane and size > 1][::-1]
    return next((axis for letter in LINKED for axis in others if letters[axis] == letter), None)


def tiling_for(data: Shape, result: Shape, plan: Plan, side: int | None) -> Tiling:
    """Of the result, with cuts between the data's pixels. `side` is that of a tile, if stated."""
    if plan.command == "tomography":
        slices = side or max(1, MOST_VALUES // max(map(math.prod, (data[1:], result[1:]))))
        return Tiling(result, (slices, *result[1:]), (0, 0, 0))
    factors, letters = np.array(result) // data, plan.axes
    plain = [axis for axis, letter in enumerate(letters) if letter not in "CS"][-2:]
    plane = [axis for axis, letter in enumerate(plan.axes) if letter in SPACE][-2:]
    grids = np.array([GRID if axis in plain + plane else 1 for axis in range(len(data))]) * factors
    steps = np.where(grids > factors, grids // (1 if plan.value("bayer") else 2), factors)
    sizes, margins = np.array(result), _rounded_up(np.array(margins_for(plan)), steps)
    is_whole = np.array([letter in ("CS" if "kernels" in plan else "S") for letter in letters])
    if side is not None:
        core = np.where(is_whole | (np.array(list(letters)) == "C"), sizes, side * factors)
        core = _rounded_up(core, grids)
    else:
        least = np.where(is_whole, sizes, _rounded_up(np.maximum(2 * margins, 1), grids))
        longest = sizes.copy()
        longest[plane] = (LONGEST_SIDE - 2 * margins[plane]) // grids[plane] * grids[plane]
        core = _core(sizes, margins, grids, least, np.maximum(longest, least), _most_values(plan))
    core = np.minimum(core, sizes)
    return Tiling(result, tuple(core.tolist()), tuple((margins * (core < sizes)).tolist()))


def _core(
    sizes: np.ndarray,
    margins: np.ndarray,
    grids: np.ndarray,
    least: np.ndarray,
    longest: np.ndarray,
    most: int,
) -> np.ndarray:
    """Equal tiles, which shrink along the axis that wastes least on margins until they fit."""

    def evened(core: np.ndarray) -> np.ndarray:
        even = _rounded_up(-(-sizes // -(-sizes // core)), grids)
        return np.where(sizes <= core + 2 * margins, sizes, np.maximum(even, least))

    # Frames in a margin are only read, so a cut between frames costs less than its width.
    wanted, costs = longest.copy(), np.where(margins == FRAMES, margins / 4, margins)
    while Tiling(*(each.tolist() for each in (sizes, evened(wanted), margins))).most_values > most:
        # The first cut of an axis halves it.
        waste = np.where(wanted > least, costs / np.minimum(wanted, sizes / 2), np.inf)
        if np.isinf(waste[axis := waste.argmin()]):
            break
        wanted[axis] = max(least[axis], int(0.95 * min(wanted[axis], sizes[axis])))
    return evened(wanted)


def _only_denoises(plan: Plan) -> bool:
    return plan.command == "denoise" and plan.value("bounds") is plan.value("saturation") is None


def _most_values(plan: Plan) -> int:
    if not isinstance(plan.prior, NetworkPrior):
        return MOST_VALUES
    if _only_denoises(plan):
        return MOST_FOR_DENOISER
    return MOST_OF_A_VOLUME if sum(letter in SPACE for letter in plan.axes) > 2 else MOST_VALUES


def _rounded_up(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return np.asarray(-(-values // steps) * steps)
