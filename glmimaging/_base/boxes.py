"""Arrays that are read one box at a time."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from glmimaging._base.arrays import Shape

Box = tuple[slice, ...]


def read_strided(
    read: Callable[[Box], np.ndarray], index: tuple[Any, ...], shape: Shape, dtype: np.dtype
) -> np.ndarray:
    """`index` has a number or a slice for each axis, with any step, as Dask hands them on."""
    spans = [range(size)[each] for each, size in zip(index, shape, strict=True)]
    ranges = [span if isinstance(span, range) else range(span, span + 1) for span in spans]
    if all(ranges):
        ends = (sorted((each[0], each[-1])) for each in ranges)
        box = read(tuple(slice(first, last + 1) for first, last in ends))
        part = box[tuple(slice(None, None, each.step) for each in ranges)]
    else:
        part = np.empty([len(each) for each in ranges])
    kept = [len(span) for span in spans if isinstance(span, range)]
    return np.array(part, dtype).reshape(kept)


def slabs(shape: Shape, most: int = 2**22) -> Iterator[Box]:
    """Boxes of up to `most` values, which follow each other as the values of a file do."""
    axis = next(at for at in range(len(shape)) if math.prod(shape[at + 1 :]) <= most)
    step, rest = most // math.prod(shape[axis + 1 :]), whole_box(shape[axis + 1 :])
    for place in np.ndindex(shape[:axis]):
        for first in range(0, shape[axis], step):
            span = slice(first, min(first + step, shape[axis]))
            yield (*(slice(at, at + 1) for at in place), span, *rest)


def whole_box(shape: Shape) -> Box:
    return tuple(slice(0, size) for size in shape)


def shape_of(box: Box) -> Shape:
    return tuple(span.stop - span.start for span in box)


def overlap(one: Box, other: Box) -> Box:
    pairs = zip(one, other, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def within(box: Box, outer: Box) -> Box:
    """`box`, counted from the corner of `outer`."""
    pairs = zip(box, outer, strict=True)
    return tuple(slice(span.start - at.start, span.stop - at.start) for span, at in pairs)


def box_in_words(box: Box) -> str:
    """As NumPy would index it."""
    return f"[{', '.join(f'{span.start}:{span.stop}' for span in box)}]"
