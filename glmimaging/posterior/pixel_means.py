"""Reading an image out as the mean over each of its pixels."""

from glmimaging._base.arrays import Array, namespace
from glmimaging.operators import Operator

# Along each axis. The mean of the interpolated image itself would take 1/8, but a real detector's
# width has blurred the data already, which leaves 1/12 for a smooth object. This lies between.
NEIGHBOURS_SHARE = 0.1


class PixelMeans(Operator):
    """`readout` of the means over pixels, from values between which the rays interpolate.

    It joins neighbours, so a run cannot average the pixels' own conditional variances.
    """

    def __init__(self, readout: Operator) -> None:
        super().__init__(readout.in_shape, readout.out_shape)
        self._readout = readout

    def apply(self, x: Array) -> Array:
        return self._readout.apply(over_pixels(x))

    def apply_adjoint(self, y: Array) -> Array:
        return over_pixels(self._readout.apply_adjoint(y))


def over_pixels(x: Array) -> Array:
    return _along_rows(_along_rows(x).mT).mT


def _along_rows(x: Array) -> Array:
    """The image is constant beyond its border, which keeps the matrix symmetric."""
    padded = namespace(x).concat([x[..., :1], x, x[..., -1:]], axis=-1)
    return x + NEIGHBOURS_SHARE * (padded[..., :-2] - 2 * x + padded[..., 2:])
