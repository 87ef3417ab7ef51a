"""How a reader declines a file."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

SizeCheck: TypeAlias = Callable[[Sequence[int]], None]
"""Called by a reader with the shape that a header claims, before anything is decoded."""


class Refusal(ValueError):
    """A reader's own account of what is wrong with a file, as opposed to a decoder's."""
