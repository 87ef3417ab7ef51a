"""Computed tomography with a parallel beam or a fan."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from glmimaging._base import limits, validation, voice
from glmimaging._base.arrays import Shape
from glmimaging.check.mistakes import Mistake
from glmimaging.check.mistakes import sinogram as mistakes
from glmimaging.instruments.back_projection import central_part
from glmimaging.instruments.plain_back_projection import plain_back_projection
from glmimaging.observation import Axes, Observation
from glmimaging.operators import FanBeam, Operator, Radon
from glmimaging.operators.radon import checked_angles, checked_rotation_axis
from glmimaging.problems.base import Problem

MOSTLY_OBSERVED = 0.95  # of a sinogram whose gaps can be filled well enough to check it


class TomographyProblem(Problem):
    """The data is ``skimage.transform.radon(x, angles, circle)`` plus noise.

    It has shape ``(detectors, len(angles))``, and holds sums of pixels along rays. The operator
    integrates the bilinearly interpolated image. Unlike ``iradon``, it does not take the corners
    outside the inscribed circle for zero; fewer rays see them, so their std is larger.

    Parameters
    ----------
    angles : array
        In degrees.
    circle : bool
        Whether the detector is as wide as the image, or else as long as its diagonal.
    shape : tuple of two int, optional
        The image's shape, if it is not the square that the detector and `circle` imply.
    detectors : int, optional
        Their number, if it is not what `shape` and `circle` imply.
    rotation_axis : float, optional
        The detector, counted from 0, onto which the axis of rotation falls. By default
        ``detectors // 2``, unless the sinogram shows another. The image is centred on it.
    source_distance : float, optional
        For a fan beam with a flat detector, the distance from the source to the detector in
        detector pixels. The data is then that of `operators.FanBeam`.
    slice_axis : int, optional
        The axis of y and of x that counts slices, each of which is reconstructed on its own.
    pixel_means : bool
        The rays integrate an image that is interpolated between the pixels' centres, where the
        values must overshoot to fit a real object's edges. If True, each draw is averaged over the
        pixels' areas, and `mean` and `std` are those of the draws whatever `moments` says.
    gain_errors : array, optional
        Draws of the offsets that the detectors may add to all their views, of shape ``(draws,
        detectors)`` or ``(draws, slices, detectors)``. Their rings widen the std and the draws.
        There may be up to 1,000.
    **options
        `sigma`, `prior` and the other parameters of `Problem`. `data_range` is that of the image.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> x = np.pad(np.full((16, 16), 0.8), 8)
    >>> problem = gi.TomographyProblem(np.arange(0, 180, 12), sigma=0.2, prior=gi.TVPrior())
    >>> y = problem.simulate(x, seed=0)
    >>> y.shape, problem.posterior_samples(y, seed=0).mean.shape
    ((32, 15), (32, 32))
    """

    _domain = "sinogram"

    def __init__(
        self,
        angles: Any,
        *,
        circle: bool = True,
        shape: Shape | None = None,
        detectors: int | None = None,
        rotation_axis: float | None = None,
        source_distance: float | None = None,
        slice_axis: int | None = None,
        pixel_means: bool = False,
        gain_errors: Any = None,
        **options: Any,
    ) -> None:
        if slice_axis is not None:
            if options.get("channel_axis") is not None:
                raise ValueError("give slice_axis or channel_axis, but not both")
            options["channel_axis"] = slice_axis
        super().__init__(**options)
        self.slice_axis = None if slice_axis is None else self.channel_axis
        self.angles, self.circle = checked_angles(angles), bool(circle)
        self.shape = None if shape is None else validation.shape_tuple("shape", shape)
        if self.shape is not None and len(self.shape) != 2:
            raise ValueError(f"shape must be that of one channel, with two axes, got {shape}")
        self.detectors = None if detectors is None else validation.integer("detectors", detectors)
        limits.at_most("detectors", self.detectors or 0, limits.DETECTORS)
        limits.at_most("each entry of shape", max(self.shape or [0]), limits.DETECTORS)
        self.rotation_axis, self.source_distance = rotation_axis, source_distance
        self._gives_pixel_means = bool(pixel_means)
        self.gain_errors = gain_errors
        if gain_errors is not None:
            self.gain_errors = np.atleast_1d(validation.finite_array("gain_errors", gain_errors))
            limits.at_most("the number of gain_errors", len(self.gain_errors), limits.GAIN_ERRORS)

    def forward_operator(self, grid: Shape) -> Operator:
        if len(grid) == 2 and grid != (self.shape or grid[::-1]):
            raise ValueError(f"x has shape {grid}; pass shape={grid} to the problem")
        detector: dict[str, Any] = {
            "detectors": self._detectors(grid),
            "rotation_axis": self.rotation_axis,
        }
        if self.source_distance is None:
            return Radon(self.angles, grid, **detector)
        return FanBeam(self.angles, grid, self.source_distance, **detector)

    def _detectors(self, grid: Shape) -> int:
        if self.detectors is not None:
            return self.detectors
        return min(grid) if self.circle else math.ceil(math.sqrt(2) * max(grid))

    def image_shape(self, data_shape: Shape) -> Shape:
        side = data_shape[0] if self.circle else max(1, int(data_shape[0] / math.sqrt(2)))
        grid = self.shape or (side, side)
        if data_shape != (wanted := (self._detectors(grid), len(self.angles))):
            hint = "; transpose it to that layout" * (data_shape[0] == len(self.angles))
            raise ValueError(
                f"{voice.the_data()} has shape {data_shape}, but {len(self.angles)} angles and "
                f"{voice.option('circle', self.circle)} give an image of shape {grid} a sinogram "
                f"of shape {wanted}: (detectors, angles){hint}"
            )
        return grid

    def naive_estimate(
        self, operator: Operator, y: np.ndarray, observed: np.ndarray, grid: Shape
    ) -> np.ndarray:
        """Filtered back-projection."""
        axis = checked_rotation_axis(self.rotation_axis, y.shape[-2])
        geometry = self.angles, axis, self.source_distance
        side = max(grid)
        sinograms = y.reshape(-1, *y.shape[-2:])
        squares = np.stack([plain_back_projection(each, side, *geometry) for each in sinograms])
        if self.circle:
            squares *= np.hypot(*np.indices((side, side)) - side // 2) <= side // 2
        return central_part(squares, grid).reshape(operator.in_shape)

    def _mistakes(self, observation: Observation, data: np.ndarray) -> Iterable[Mistake]:
        wanted = observation.y.shape[:-1]
        errors = self.gain_errors
        if errors is not None and errors.shape[1:] not in (wanted, wanted[-1:]):
            raise ValueError(
                f"gain_errors has shape {errors.shape}, but each draw needs the shape {wanted}"
            )
        if in_unit := mistakes.mistake_in_unit(self.angles):
            return [in_unit]
        if self._has_own_operator() or np.mean(observation.observed) < MOSTLY_OBSERVED:
            return []
        y, (height, width) = observation.filled(observation.y), observation.grid
        sinogram = y.reshape(-1, *y.shape[-2:]).mean(axis=0)
        # The views of a strip wider than the detector differ in their sums.
        found = mistakes.mistake_in_layout(sinogram) if height == width else None
        geometry = checked_rotation_axis(self.rotation_axis, len(sinogram)), self.source_distance
        found = found or mistakes.mistake_in_geometry(sinogram, self.angles, *geometry)
        return [found] if found else []

    def _noise_gain(self, operator: Operator) -> float:
        return 0.5 / math.sqrt(len(self.angles))

    def _arguments(self) -> dict[str, Any]:
        names = "angles", "circle", "shape", "detectors", "rotation_axis", "source_distance"
        own = {name: getattr(self, name) for name in (*names, "slice_axis", "gain_errors")}
        return own | {"pixel_means": self._gives_pixel_means}

    def _shared_arguments(self) -> dict[str, Any]:
        shared = super()._shared_arguments()
        return shared if self.slice_axis is None else shared | {"channel_axis": None}

    def _axes(self, stated: Axes, shape: Shape) -> Axes:
        if self.slice_axis is not None and -len(shape) <= self.slice_axis < len(shape):
            return stated.separating([self.slice_axis], "L")
        return super()._axes(stated, shape)
