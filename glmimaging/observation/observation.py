"""The data and how it was measured."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging.observation.axes import Axes
from glmimaging.observation.layout import PlaneLayout
from glmimaging.observation.missing import filled_from_nearest
from glmimaging.observation.span import result_dtype
from glmimaging.operators import Identity, Operator
from glmimaging.operators.padding import Margins
from glmimaging.operators.structure import family_of

Domain = Literal["image", "dct", "k-space", "sinogram", "other"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Observation:
    """What a problem makes of its data, before anything is assumed of the noise or the image.

    Arrays are planes (see layout.py) in the user's units. The scene is the image with its margins.
    """

    values: np.ndarray  # zero where unobserved; in single precision if that loses nothing
    observed: np.ndarray  # it broadcasts against the values
    has_gaps: bool  # whether entries are missing that the problem's own mask does not know of
    dtype: np.dtype  # of the data as it was given
    data_shape: Shape  # likewise
    file_range: float | None  # the span of intensities, if the file states one
    axes: Axes
    layout: PlaneLayout  # of the data

    shape: Shape  # of the image, as the user gets it
    image_layout: PlaneLayout
    grid: Shape  # the axes of one plane of the image
    margins: Margins

    operator: Operator  # from the planes of the scene to those of the data
    domain: Domain
    kernel: np.ndarray | None  # of a blur that leaves the image its shape
    may_sharpen: bool  # whether the data can be rougher than the image
    treats_channels_alike: bool
    gives_pixel_means: bool
    noise_gain: float  # roughly the noise in the naive estimate, for each unit of it in the data
    naive_has_units: bool  # False for a bare adjoint, whose scale may be any
    after_mixing: Callable[[np.ndarray], Operator]  # the operator, after a matrix on the channels
    estimator: Callable[[Operator, np.ndarray, np.ndarray, Shape], np.ndarray]

    is_mosaic: bool = False  # whether each plane holds the sites of a colour filter, 2×2 by 2×2
    is_magnitude: bool = False  # whether the file says that it holds the size of complex values
    padding: np.ndarray | None = None  # the values of a blank border, and NaN elsewhere
    device: str | None = None  # of the data, if it was a tensor

    @property
    def y(self) -> np.ndarray:
        """The values in double precision. Do not write to it."""
        return self.values.astype(np.float64, copy=False)

    @property
    def mask(self) -> np.ndarray:
        """`observed`, in the shape of the values."""
        return np.broadcast_to(self.observed, self.values.shape)

    @property
    def data_axes(self) -> int:
        """How many of the last axes of the values are those of one plane."""
        return self.values.ndim - len(self.layout.leading_shape(self.data_shape))

    @property
    def planes(self) -> Shape:
        """The axes that count the planes of the image."""
        return self.image_layout.leading_shape(self.shape)

    @property
    def result_dtype(self) -> str:
        """Single precision would round large integers by more than their error bars."""
        is_large = self.dtype.kind in "iu" and np.abs(self.values).max() > 2**16
        return "float64" if is_large else result_dtype(self.dtype)

    @property
    def is_rgb(self) -> bool:
        return self.axes.are_colours and self.planes[0] == 3

    @property
    def is_direct(self) -> bool:
        """Whether the data is the image plus noise."""
        return family_of(self.operator) is Identity

    @property
    def is_picture(self) -> bool:
        """Whether the data looks like an image, so that its flat parts show the noise."""
        return self.domain == "image" and not (self.layout.is_complex or self.may_sharpen)

    @cached_property
    def naive(self) -> np.ndarray:
        """The image with no prior, if the noise only adds to the data."""
        naive = self.naive_estimate(self.y)
        return self.values if np.array_equal(naive, self.values) else naive

    def naive_estimate(self, planes: np.ndarray) -> np.ndarray:
        """The image with no prior, if the data were `planes`."""
        if self.has_gaps and self.domain in ("image", "sinogram"):  # where neighbours are alike
            planes = self.filled(planes)
        return self.estimator(self.operator, planes, self.observed, self.grid)

    def filled(self, planes: np.ndarray) -> np.ndarray:
        """With the nearest observed value wherever none was."""
        if self.observed.all():
            return planes
        return filled_from_nearest(planes, self.observed, planes.shape[-self.data_axes :])

    def without(self, unobserved: np.ndarray) -> "Observation":
        """With these entries of the planes unobserved as well."""
        if not unobserved.any():
            return self
        observed = self.observed & ~unobserved
        return replace(self, values=self.values * observed, observed=observed, has_gaps=True)

    def spread(self, name: str, values: object) -> np.ndarray:
        """A number or a map in the user's layout, made to broadcast against the planes."""
        return self.layout.spread(name, np.asarray(values), self.data_shape)

    def as_data(self, planes: np.ndarray) -> np.ndarray:
        """Planes of the data, in the layout in which it was given."""
        return self.layout.from_planes(planes).reshape(self.data_shape)

    def as_image(self, planes: np.ndarray) -> np.ndarray:
        """Planes of the image, without margins, in the layout in which the user gets it."""
        return self.image_layout.from_planes(planes).reshape(self.shape)
