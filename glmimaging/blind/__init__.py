"""The blur of a photograph that nobody measured, and the width of one that was guessed.

`search.py` and `width.py` are the ways in. They load much of SciPy, so import them on demand.
"""

from glmimaging.blind.found import FoundKernel

__all__ = ["FoundKernel"]
