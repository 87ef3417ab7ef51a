"""The measurement and the noise of a finished result, be it live or loaded from a file."""

import inspect
from dataclasses import replace

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.noise import Likelihood, Noise
from glmimaging.observation import Axes
from glmimaging.observation.layout import extend
from glmimaging.plan import Plan
from glmimaging.problems import observing
from glmimaging.problems.base import Problem
from glmimaging.problems.channel_deblurring import ChannelDeblurringProblem
from glmimaging.problems.dct_inpainting import DCTInpaintingProblem
from glmimaging.problems.deblurring import DeblurringProblem
from glmimaging.problems.denoising import DenoisingProblem
from glmimaging.problems.inpainting import InpaintingProblem
from glmimaging.problems.inverse import InverseProblem
from glmimaging.problems.mri import MRIProblem
from glmimaging.problems.non_cartesian_mri import NonCartesianMRIProblem
from glmimaging.problems.super_resolution import SuperResolutionProblem
from glmimaging.problems.tomography import TomographyProblem
from glmimaging.results.result import Samples, record_of

_KINDS: dict[str, type[Problem]] = {
    kind.__name__: kind
    for kind in (
        ChannelDeblurringProblem,
        DCTInpaintingProblem,
        DeblurringProblem,
        DenoisingProblem,
        InpaintingProblem,
        InverseProblem,
        MRIProblem,
        NonCartesianMRIProblem,
        SuperResolutionProblem,
        TomographyProblem,
    )
}


def likelihood_of(result: Samples) -> Likelihood:
    """A sigma that the chains inferred is at its mean. A ValueError says what a file lacks."""
    record, plan = record_of(result), result.plan
    if record.observation is None or "problem" not in plan:
        raise ValueError("these draws are not a problem's posterior, so they have no data")
    if not isinstance(plan.noise, Noise):
        raise ValueError(f"a file cannot hold a noise model of your own: {plan.noise.describe()}")
    problem = record.problem or _problem_from(plan)
    axes = Axes(plan.axes, plan.channel_axis, plan.value("pixel_size") or plan.spacing)
    observation = observing.observe(problem, *observing.read(problem, record.observation), axes)
    observation = replace(observation, is_mosaic=bool(plan.value("bayer")))
    sigma = result.settings["sigma"] if isinstance(plan.sigma, str) else plan.sigma
    return plan.noise.on(observation, sigma, plan.saturation)


def predicted_by(result: Samples, likelihood: Likelihood) -> np.ndarray:
    """The operator applied to the mean, with whatever margins it has, as planes of the data."""
    if (predicted := record_of(result).predicted) is not None:
        return predicted
    seen = likelihood.observation
    planes = seen.image_layout.to_planes(to_numpy(result.mean)).reshape(seen.planes + seen.grid)
    return np.asarray(seen.operator(extend(planes.astype(np.float64), seen.margins)))


def _problem_from(plan: Plan) -> Problem:
    if (kind := _KINDS.get(plan.problem)) is None or isinstance(plan.value("operator"), str):
        raise ValueError(f"a file cannot hold the operator of this {plan.problem}, which is code")
    arguments = {}
    for name, parameter in inspect.signature(kind).parameters.items():
        if name in Problem.__init__.__kwdefaults__ or parameter.kind is parameter.VAR_KEYWORD:  # type: ignore[operator]
            continue
        if (stored := "image_shape" if name == "shape" else name) in plan:
            arguments[name] = plan[stored].value
        elif name not in ("adjoint", "gain_errors"):
            raise ValueError(
                f"the glmimaging that saved this result did not store its {name}; run it again"
            )
    return kind(**arguments)
