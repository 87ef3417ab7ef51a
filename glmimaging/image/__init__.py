"""An array together with what its axes mean and where its pixels lie."""

from glmimaging.image.folding import LETTERS, SPACE, Folding, letters_for
from glmimaging.image.geometry import Geometry, Move, Native
from glmimaging.image.image import Image
from glmimaging.image.named import as_image
from glmimaging.image.units import MILLIMETRES

__all__ = [
    "LETTERS",
    "MILLIMETRES",
    "SPACE",
    "Folding",
    "Geometry",
    "Image",
    "Move",
    "Native",
    "as_image",
    "letters_for",
]
