"""Deblurring, with a kernel that is known or is to be found."""

import copy
import math
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from glmimaging._base import limits, validation, voice
from glmimaging._base.arrays import Shape
from glmimaging._base.kernel_requests import REQUESTS, is_request
from glmimaging.blind import FoundKernel
from glmimaging.check.mistakes import Mistake
from glmimaging.check.mistakes.kernel import mistake_in_width, mistakes_in_kernel
from glmimaging.observation import Observation
from glmimaging.operators import Convolution, Operator
from glmimaging.operators.convolution import checked_kernel, kernel_margins, require_kernel_fits
from glmimaging.operators.padding import PAD_MODES, Margins, padded_shape
from glmimaging.plan import Choice, Plan, is_same
from glmimaging.problems.base import Problem

BOUNDARIES = ("unknown", *PAD_MODES)


class DeblurringProblem(Problem):
    """The data is ``scipy.ndimage.convolve(x, kernel)`` plus noise. Results have its shape.

    Parameters
    ----------
    kernel : array or {"auto", "gaussian:auto", "disk:auto", "motion:auto"}
        With one axis for each axis of a channel. It is used as given, so it should sum to one.
        With "auto" it is found from a picture, and with the others within that family. It is then
        the result's `kernel`, and the doubt about it widens the std and the draws.
    boundary : {"unknown", "circular", "reflect", "mirror", "nearest", "constant"}
        With "unknown" the scene goes on beyond the frame, as in any photograph, and is inferred
        with the rest. "circular" is SciPy's mode "wrap", and the others are its modes of those
        names.
    **options
        `sigma`, `prior` and the other parameters of `Problem`.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.tile(np.repeat([0.2, 0.8], 16), (32, 1))
    >>> problem = gi.DeblurringProblem(gi.gaussian_kernel(1.0), sigma=0.01, prior=gi.TVPrior())
    >>> problem.posterior_samples(problem.simulate(x, seed=0), seed=0).mean.shape
    (32, 32)
    """

    def __init__(self, kernel: Any, *, boundary: str = "unknown", **options: Any) -> None:
        super().__init__(**options)
        self._found = kernel if isinstance(kernel, FoundKernel) else None
        self.kernel: Any
        if isinstance(kernel, str):
            self.kernel = validation.one_of("a kernel that is no array", kernel, REQUESTS)
        else:
            self.kernel = checked_kernel(self._found.kernel if self._found else kernel)
        self.boundary = validation.one_of("boundary", boundary, BOUNDARIES)

    def forward_operator(self, grid: Shape) -> Operator:
        return blur(grid, self._kernel_on(grid), self.boundary)

    def _kernel_on(self, grid: Shape) -> np.ndarray:
        """A point stands in for one that is yet to be found."""
        return np.ones((1,) * len(grid)) if is_request(self.kernel) else self.kernel

    def _for_image(self, shape: Shape) -> Self:
        if is_request(self.kernel):
            asked = voice.option("kernel", self.kernel)
            raise ValueError(f"a simulation needs the kernel itself, and not {asked}")
        return self

    def _completed(
        self, observe: Callable[[Self], Observation], earlier: Plan
    ) -> tuple[Self, dict[str, Choice]]:
        found, known = self._found, earlier.get("kernel")
        if known and not found:
            request = self.kernel if is_request(self.kernel) else earlier.value("kernel_sought")
            if request and (is_request(self.kernel) or is_same(known.value, self.kernel)):
                errors, misfit = map(earlier.value, ("kernel_errors", "kernel_misfit"))
                found = FoundKernel(known.value, errors, known.reason, request, misfit)
        if not found and is_request(self.kernel):
            from glmimaging.blind.search import find_kernel

            found = find_kernel(observe(self), self.kernel)
        if not found:
            return self, {}
        completed = copy.copy(self)
        completed.kernel, completed._found = checked_kernel(found.kernel), found
        return completed, found.choices()

    def _may_sharpen(self) -> bool:
        return not is_request(self.kernel) and may_sharpen(self.kernel)

    def _margins(self, grid: Shape) -> Margins:
        return unknown_margins(grid, self._kernel_on(grid), self.boundary)

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        return y / kernel_gain(self._kernel_on(grid))

    def _mistakes(self, observation: Observation, data: np.ndarray) -> Iterable[Mistake]:
        if self._found:
            return []
        values = observation.y[observation.mask]
        mistakes = list(mistakes_in_kernel(self.kernel, values, self.data_range))
        return mistakes or mistake_in_width(observation, self.kernel)

    def _kernel(self) -> np.ndarray | None:
        return None if is_request(self.kernel) else self.kernel

    def _arguments(self) -> dict[str, Any]:
        return {"kernel": self._found or self.kernel, "boundary": self.boundary}


def blur(grid: Shape, kernel: np.ndarray, boundary: str, stride: int = 1) -> Operator:
    scene = padded_shape(grid, unknown_margins(grid, kernel, boundary))
    boundary = "valid" if boundary == "unknown" else boundary
    return Convolution(kernel, scene, boundary=boundary, stride=stride)


def unknown_margins(grid: Shape, kernel: np.ndarray, boundary: str) -> Margins:
    require_kernel_fits(kernel, grid)
    scene = math.prod(padded_shape(grid, kernel_margins(kernel)))
    if scene > (most := max(limits.SCENE_PIXELS, limits.SCENE_TO_IMAGE * math.prod(grid))):
        raise ValueError(
            f"kernel has shape {kernel.shape}, too large for an image of shape {grid}: together "
            f"they may span at most {most:,} pixels"
        )
    return kernel_margins(kernel) if boundary == "unknown" else [(0, 0)] * len(grid)


def may_sharpen(kernel: np.ndarray) -> bool:
    """No frequency passes more strongly than the sum of the entries' sizes."""
    return bool(np.abs(kernel).sum() > 1.1 * abs(kernel.sum()))


def kernel_gain(kernel: np.ndarray) -> float:
    """The kernel's sum, unless its entries nearly cancel."""
    return float(max(kernel.sum(), 0.1 * np.abs(kernel).sum(), key=abs))
