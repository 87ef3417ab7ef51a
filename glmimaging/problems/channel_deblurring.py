"""Deblurring with a kernel for each channel."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from glmimaging._base import limits, validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.check.mistakes import Mistake
from glmimaging.check.mistakes.kernel import mistakes_in_kernel
from glmimaging.instruments.psf import stacked
from glmimaging.observation import Axes, Observation
from glmimaging.observation.layout import PlaneLayout
from glmimaging.operators import Operator
from glmimaging.operators.convolution import checked_kernel
from glmimaging.operators.each_channel import EachChannel
from glmimaging.operators.padding import Margins
from glmimaging.problems.base import Problem
from glmimaging.problems.deblurring import BOUNDARIES, blur, may_sharpen, unknown_margins

LARGEST_ERROR_OF_SUM = 0.05


class ChannelDeblurringProblem(Problem):
    """`DeblurringProblem` with a kernel for each channel, as light of each wavelength has.

    Parameters
    ----------
    kernels : sequence of arrays
        Each sums to one, and their sizes may differ.
    axis : int
        The axis of the data that has an entry for each kernel. Three of them are taken for
        colours only if it is also the `channel_axis`.
    boundary : str
        As in `DeblurringProblem`.
    **options
        `sigma`, `prior` and the other parameters of `Problem`.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> kernels = [gi.gaussian_kernel(0.7), gi.gaussian_kernel(1.0)]
    >>> gi.ChannelDeblurringProblem(kernels, sigma=0.01).simulate(np.ones((32, 32, 2))).shape
    (32, 32, 2)
    """

    _treats_channels_alike = False

    def __init__(
        self, kernels: Any, *, axis: int = -1, boundary: str = "unknown", **options: Any
    ) -> None:
        super().__init__(**options)
        self.axis = validation.integer("axis", axis, -limits.KERNEL_AXES, limits.KERNEL_AXES)
        self.kernels = stacked([checked_kernel(kernel) for kernel in kernels])
        self.boundary = validation.one_of("boundary", boundary, BOUNDARIES)
        sums = self.kernels.reshape(len(self.kernels), -1).sum(axis=1)
        if np.abs(sums - 1).max() > LARGEST_ERROR_OF_SUM:
            raise ValueError(f"each of kernels must sum to 1, but their sums are {sums.round(3)}")

    def forward_operator(self, grid: Shape) -> Operator:
        """From the scene of every channel to their data."""
        return EachChannel([blur(grid, kernel, self.boundary) for kernel in self.kernels])

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        return y

    def _measurement(
        self, layout: PlaneLayout, shape: Shape, mixing: np.ndarray | None = None
    ) -> Operator:
        axes, own = [each % len(shape) for each in layout.channel_axes], self.axis % len(shape)
        if shape[own] != len(self.kernels):
            raise ValueError(
                f"there are {len(self.kernels)} kernels, but {voice.the_data()} of shape {shape} "
                f"does not have as many channels along the axis {self.axis}"
            )
        # Frames are planes too, and each takes the kernel of its channel.
        numbers = np.indices([shape[each] for each in axes])[axes.index(own)]
        blurs = [blur(self._grid(layout, shape), kernel, self.boundary) for kernel in self.kernels]
        return EachChannel([blurs[number] for number in numbers.ravel()], mixing)

    def _axes(self, stated: Axes, shape: Shape) -> Axes:
        if not -len(shape) <= self.axis < len(shape):
            raise ValueError(f"axis={self.axis} does not fit the shape {shape}")
        return super()._axes(stated, shape).separating([self.axis], "C")

    def _margins(self, grid: Shape) -> Margins:
        return unknown_margins(grid, self.kernels[0], self.boundary)

    def _may_sharpen(self) -> bool:
        return any(map(may_sharpen, self.kernels))

    def _kernel(self) -> np.ndarray | None:
        """A stack's prior needs only a rough one. A picture's kernel would be tested as exact."""
        return self.kernels.mean(axis=0) if self.kernels.ndim > 3 else None

    def _mistakes(self, observation: Observation, data: np.ndarray) -> Iterable[Mistake]:
        values = observation.y[observation.mask]
        for number, kernel in enumerate(self.kernels):
            for mistake in mistakes_in_kernel(kernel, values, self.data_range):
                yield Mistake(f"In channel {number}: {mistake.finding}", mistake.remedy)

    def _arguments(self) -> dict[str, Any]:
        return {"kernels": self.kernels, "axis": self.axis, "boundary": self.boundary}
