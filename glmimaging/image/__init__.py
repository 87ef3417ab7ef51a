"""An array together with what its axes mean and where its pixels lie."""

from glmimaging.image.folding import LETTERS, SPACE, Folding, letters_for
from glmimaging.image.geometry import MILLIMETRES, Geometry, Native
from glmimaging.image.image import Image

__all__ = [
    "LETTERS",
    "MILLIMETRES",
    "SPACE",
    "Folding",
    "Geometry",
    "Image",
    "Native",
    "letters_for",
]
