"""The Gaussian posterior that the network gives for indirect data, as a result."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from glmimaging._base import validation
from glmimaging.chains.settings import Settings
from glmimaging.check.run import check_solution
from glmimaging.check.statement import Solved, Statement, unmodelled_clipping
from glmimaging.noise import Likelihood
from glmimaging.observation import Observation
from glmimaging.observation.pictures import Pictures
from glmimaging.operators.padding import frame_slices
from glmimaging.plan import Plan
from glmimaging.posterior.independent import gaussian_result
from glmimaging.posterior.overhang import first_support
from glmimaging.posterior.pixel_means import over_pixels
from glmimaging.posterior.restriction import Bounds, bounds_of
from glmimaging.priors import NetworkPrior
from glmimaging.results.draws import Units
from glmimaging.results.result import Samples, add_to_record
from glmimaging.samplers.selection import with_device_kernels

if TYPE_CHECKING:
    from glmimaging.network.solver.rounds import Case
    from glmimaging.network.solver.solution import Course, Solution

LEAST_NOISE = 1e-5  # of the range; single precision resolves no less
LEAST_VARIANCE = 0.25  # of photons, over what their neighbours imply


def solved_posterior(
    likelihood: Likelihood,
    plan: Plan,
    settings: Settings,
    device: str | None,
    contradictions: Sequence[str],
) -> Samples:
    from glmimaging.network.solver.solution import Solution

    observation, seed = likelihood.observation, validation.seed_or_fresh(settings.seed)
    units, bounds = _units(likelihood, plan), bounds_of(plan, observation)
    refiner = cast(NetworkPrior, plan.prior).refiner(observation.device)
    case = _case(likelihood, units, bounds)._replace(support=first_support(observation, plan))
    solution = Solution(refiner, case, _course(observation, plan))
    scene = _Scene(observation, solution, units, bounds, seed)
    stated = Statement(
        likelihood, plan, likelihood.level, None, units, False, unmodelled_clipping(likelihood)
    )
    solved = Solved(scene.mean, scene.std, scene.noise, solution.excess)
    check, residual = check_solution(stated, solved, contradictions)
    sigma = float(np.median(likelihood.level))
    result = gaussian_result(observation, *scene.moments(), scene, seed, sigma, settings, device)
    result.check = check
    predicted = observation.operator(scene.mean) if any(map(sum, observation.margins)) else None
    add_to_record(result, residual=observation.as_data(residual), predicted=predicted)
    return result


def _course(observation: Observation, plan: Plan) -> "Course":
    """Aliases lie far from their source and go slowly, and more rounds make the network surer.

    The widenings were set on the tuning images.
    """
    from glmimaging.network.solver.solution import Course

    return {
        "k-space": Course(extra_rounds=3, widening=1.2),
        "other": Course(extra_rounds=8, widening=1.2),
        "sinogram": Course(is_steep=True),
    }.get(observation.domain, Course(is_exact=not plan.value("allows_for_kernel")))


def _units(likelihood: Likelihood, plan: Plan) -> Units:
    """The network ignores units and offset, but single precision does not."""
    observation = likelihood.observation
    if (offset := plan.noise.floor) is None:
        has_mean = observation.domain == "image" and observation.naive_has_units
        offset = float(likelihood.naive().mean()) if has_mean else 0.0
    is_complex = observation.image_layout.is_complex
    return Units(
        plan.data_range, 0.0 if is_complex else offset, observation.result_dtype, is_complex
    )


def _case(likelihood: Likelihood, units: Units, bounds: Bounds) -> "Case":
    from glmimaging.network.solver.data_step import DataStep
    from glmimaging.network.solver.evidence import Evidence
    from glmimaging.network.solver.rounds import Case

    observation, (scale, offset, *_) = likelihood.observation, units
    operator, least = observation.operator, (LEAST_NOISE * scale / observation.noise_gain) ** 2
    of_offset = operator(np.full(operator.in_shape, offset)) if offset else 0.0
    data = np.where(observation.observed, likelihood.signal - of_offset, 0) / scale
    variance = likelihood.noisy().variance if likelihood.camera else likelihood.level**2
    if whitening := likelihood.whitening:
        operator, data = whitening.transform() @ operator, whitening.transform()(data)
        variance = variance * whitening.spread**2

    def weights_given(clean: np.ndarray) -> np.ndarray:
        """Photons vary as the light does, and a saturated value counts while it is not reached."""
        own = variance
        if likelihood.camera:
            own = np.maximum(likelihood.variance(of_offset + scale * clean), LEAST_VARIANCE * own)
        counts = observation.observed & ~(likelihood.is_saturated & (clean > data))
        return np.asarray(counts * scale**2 / np.maximum(own, least))

    grid = operator.in_shape[-len(observation.grid) :]
    is_colour = len(grid) == 2 and not units.is_complex and Pictures.of(observation).has_colours
    channels = 3 if is_colour else 1
    shape = math.prod(operator.in_shape[:-2]) // channels, channels, *grid[-2:]
    weights = likelihood.counted * scale**2 / np.maximum(variance, least)
    follows = weights_given if likelihood.camera or likelihood.is_saturated.any() else None
    if observation.domain == "sinogram":  # plain PyTorch takes several launches for each view
        operator = with_device_kernels(operator, observation.device)
    evidence = Evidence(operator, data, weights, shape, observation.device or "cpu", follows)
    depth = grid[0] if len(grid) == 3 and observation.kernel is not None else 1
    low, high = (None if each is None else (each - offset) / scale for each in bounds)
    return Case(DataStep(evidence, links_slices=depth > 1), depth, (low, high))


class _Scene:
    """A solution in the user's units. It makes any one draw from the seed and its number alone."""

    def __init__(
        self,
        observation: Observation,
        solution: "Solution",
        units: Units,
        bounds: Bounds,
        seed: int,
    ) -> None:
        self._solution, self._scale, self._bounds, self._seed = solution, units.scale, bounds, seed
        self._layout, self._shape = observation.image_layout, observation.shape
        self._frame: Any = ..., *frame_slices(observation.grid, observation.margins)
        self._planes, self._dtype = observation.operator.in_shape, units.dtype
        self._gives_pixel_means = observation.gives_pixel_means
        self.mean = units.offset + self._in_units(solution.mean)
        self.std = self._in_units(solution.std)
        first = solution.calibrate(np.random.default_rng([seed, 0]))
        self.error, self.noise = map(self._in_units, first)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the image, in the user's layout."""
        std = self.std
        if self._gives_pixel_means:
            std = std * np.std(over_pixels(self.error) / std) / np.std(self.error / std)
        std = self._as_image(std)
        return self._read(self.mean), np.abs(std) if np.iscomplexobj(std) else std

    def __call__(self, number: int) -> np.ndarray:
        error = self.error
        if number:
            generator = np.random.default_rng([self._seed, number])
            error = self._in_units(self._solution.error(generator))
        return self._read(self.mean + error)

    def _in_units(self, pictures: np.ndarray) -> np.ndarray:
        return np.multiply(pictures.reshape(self._planes), self._scale, dtype=np.float64)

    def _read(self, scene: np.ndarray) -> np.ndarray:
        image = self._as_image(over_pixels(scene) if self._gives_pixel_means else scene)
        return image if self._bounds == (None, None) else np.clip(image, *self._bounds)

    def _as_image(self, scene: np.ndarray) -> np.ndarray:
        return self._layout.from_planes(scene[self._frame].astype(self._dtype)).reshape(self._shape)
