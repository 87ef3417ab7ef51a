"""Computed tomography with a parallel beam or a fan."""

import math
from typing import Any

import numpy as np

from glmimaging._base import errors, limits, validation
from glmimaging._base.arrays import Shape
from glmimaging.instruments.back_projection import filtered_back_projection
from glmimaging.operators import FanBeam, Operator, Radon
from glmimaging.operators.radon import checked_angles, checked_rotation_axis
from glmimaging.problems.base import Problem
from glmimaging.problems.contradictions import sinogram as contradictions
from glmimaging.problems.missing import filled_from_nearest
from glmimaging.problems.noise_level import NoiseLevel, noise_in_smooth_data

MOSTLY_OBSERVED = 0.95  # of a sinogram whose gaps can be filled well enough to check it


class TomographyProblem(Problem):
    """The data is ``skimage.transform.radon(x, angles, circle)`` plus noise.

    It has shape ``(detectors, len(angles))``, and holds sums of pixels along rays.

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
        ``detectors // 2``. The image is centred on the axis.
    source_distance : float, optional
        For a fan beam with a flat detector, the distance from the source to the detector in
        detector pixels. The data is then that of `operators.FanBeam`.
    slice_axis : int, optional
        The axis of y and of x that counts slices, each of which is reconstructed on its own.
    pixel_means : bool
        The rays integrate an image that is interpolated between the pixels' centres, where the
        values must overshoot to fit a real object's edges. If True, each draw is averaged over the
        pixels' areas, and `mean` and `std` are those of the draws whatever `moments` says.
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
        **options: Any,
    ) -> None:
        if slice_axis is not None:
            if options.get("channel_axis") is not None:
                raise ValueError("give slice_axis or channel_axis, but not both")
            options["channel_axis"], self._three_channels_are_colour = slice_axis, False
        super().__init__(**options)
        self.angles, self.circle = checked_angles(angles), bool(circle)
        self.shape = None if shape is None else validation.shape_tuple("shape", shape)
        if self.shape is not None and len(self.shape) != 2:
            raise ValueError(f"shape must be that of one channel, with two axes, got {shape}")
        self.detectors = None if detectors is None else validation.integer("detectors", detectors)
        limits.at_most("detectors", self.detectors or 0, limits.DETECTORS)
        limits.at_most("each entry of shape", max(self.shape or [0]), limits.DETECTORS)
        self.rotation_axis, self.source_distance = rotation_axis, source_distance
        self._gives_pixel_means = bool(pixel_means)
        if len(self.angles) > 3 and 0 < np.ptp(self.angles) <= 2 * math.pi:
            errors.warn(
                f"angles span only {np.ptp(self.angles):.3g} degrees; if they are in radians, pass "
                "numpy.rad2deg(angles).",
                errors.UnitsWarning,
            )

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
                f"y has shape {data_shape}, but {len(self.angles)} angles and circle={self.circle} "
                f"give an image of shape {grid} a sinogram of shape {wanted}: (detectors, angles)"
                + hint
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
        squares = np.stack([filtered_back_projection(s, side, *geometry) for s in sinograms])
        if self.circle:
            squares *= np.hypot(*np.indices((side, side)) - side // 2) <= side // 2
        frame = (slice(side // 2 - size // 2, side // 2 + (size + 1) // 2) for size in grid)
        return squares[:, *frame].reshape(operator.in_shape)

    def _noise_estimate(self, y: np.ndarray, observed: np.ndarray, grid: Shape) -> NoiseLevel:
        return noise_in_smooth_data(y.mT, observed.mT, axes=1)

    def _warn_of_contradictions(self, y: np.ndarray, observed: np.ndarray, grid: Shape) -> None:
        if self._may_sharpen() or contradictions.warn_of_radians(self.angles):
            return
        if np.mean(observed) < MOSTLY_OBSERVED:
            return
        if not np.all(observed):
            y = filled_from_nearest(y, observed, y.shape[-2:])
        sinogram = y.reshape(-1, *y.shape[-2:]).mean(axis=0)
        if grid[0] == grid[1]:  # the views of a strip wider than the detector differ in their sums
            contradictions.refuse_transposed(sinogram)
        axis = checked_rotation_axis(self.rotation_axis, len(sinogram))
        contradictions.warn_of_geometry(sinogram, self.angles, axis, self.source_distance)

    def _noise_gain(self, operator: Operator) -> float:
        return 0.5 / math.sqrt(len(self.angles))

    def _details(self) -> dict[str, Any]:
        geometry = {"rotation_axis": self.rotation_axis, "source_distance": self.source_distance}
        stated = {name: float(value) for name, value in geometry.items() if value is not None}
        stated |= {"pixel_means": True} if self._gives_pixel_means else {}
        return {"n_angles": len(self.angles), "circle": self.circle, **stated}
