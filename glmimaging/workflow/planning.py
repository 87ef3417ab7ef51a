"""Everything that is settled before the first draw."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from glmimaging._base import errors, voice
from glmimaging._base.arrays import to_device
from glmimaging.chains import memory
from glmimaging.chains.settings import DEFAULT_CHAINS
from glmimaging.check.mistakes import Mistake
from glmimaging.image import SPACE, Geometry, Image
from glmimaging.plan import Choice, Plan
from glmimaging.problems import Problem
from glmimaging.results.result import Samples
from glmimaging.workflow import large, light, pictures
from glmimaging.workflow.companions import number_or_map, read_truth
from glmimaging.workflow.inputs import all_in_memory
from glmimaging.workflow.maps import layout_of_result
from glmimaging.workflow.measurement import Measurement
from glmimaging.workflow.model import stated_noise, stated_prior
from glmimaging.workflow.mri import mri
from glmimaging.workflow.options import DEFAULT_SAMPLES, Options
from glmimaging.workflow.resuming import as_it_began, resumes
from glmimaging.workflow.tomography import tomography
from glmimaging.workflow.values import is_word

MEASUREMENTS: dict[str, Callable[[Any, Options], Measurement]] = {
    "denoise": pictures.denoising,
    "inpaint": pictures.inpainting,
    "deblur": pictures.deblurring,
    "super-resolve": pictures.super_resolution,
    "mri": mri,
    "tomography": tomography,
    "dct-inpaint": pictures.dct_inpainting,
}
# Quantiles and effective sample sizes work on copies of the draws, and others need memory too.
_SHARE_OF_MEMORY_FOR_DRAWS = 0.2


@dataclass(frozen=True)
class Run:
    """A problem, its data and its plan. `layout` has the axes and the geometry of the result."""

    problem: Problem
    data: Image
    plan: Plan
    settled: Plan  # the choices that sampling may not make again
    sampling: dict[str, Any]
    layout: Image
    truth: Image | None
    measured: Measurement  # as it was read
    options: Options  # with what was chosen to save time

    def sample(self, executor: Any = None) -> Samples:
        return self.problem.posterior_samples(
            self.data, plan=self.settled, executor=executor, **self.sampling
        )


def planned_run(
    given: Any,
    options: Options,
    earlier: Plan | None = None,
    *,
    is_tile: bool = False,
) -> Run:
    """Prepare what `opened` has given, unless it is a `Measurement`, and make every choice.

    Those of `earlier` hold. A tile is not shortened to save time, since its sample was.
    """
    options = as_it_began(options)
    as_read = given if isinstance(given, Measurement) else _measured(given, options)
    measured = light.allowing_for_the_curve(as_read, options, _problem)
    problem, data = _problem(measured, options), measured.data
    if measured.is_clean:
        data = _simulated(problem, data, options)
    shape = problem.result_shape(data)
    layout = _layout(as_read, shape)
    choices = {**(earlier or {}), **measured.choices, **_of_the_workflow(options)}
    if measured.layout is not None and layout.spacing_unit:  # no problem knows a scanner's pixels
        choices["pixel_size"] = Choice(layout.spacing, "file")
        choices["pixel_unit"] = Choice(layout.spacing_unit, "file")
    truth = measured.data if measured.is_clean else None
    if options.ground_truth is not None:
        truth = read_truth(options, layout, is_scan=measured.layout is not None)

    measured = replace(measured, choices=choices)
    if not is_tile:
        measured, options = _shortened(measured, problem, data, options)
    sampling, data = _sampling(shape, options), _on_device(data, options.device)
    # A checkpoint's own choices hold, so then no prior is fitted and only the workflow's go on.
    planning = replace(options, prior="tv", strength=None) if resumes(options) else options
    measured, plan = _planned(measured, planning, data, sampling)
    settled = Plan(measured.choices) if resumes(options) else plan
    if (count := sum(axis in SPACE for axis in plan.axes)) > 3:
        errors.warn(
            f"All {count} axes are taken for space and smoothed along. If some are time or "
            f"channels, name them, as with {voice.option('axes', 'TZYX')}.",
            UserWarning,
        )
    problem = _problem(measured, options)
    return Run(problem, data, plan, settled, sampling, layout, truth, as_read, options)


def _measured(given: Any, options: Options) -> Measurement:
    measured = MEASUREMENTS[options.command](all_in_memory(given), options)
    if not options.spacing or measured.layout is not None or measured.data.geometry:
        return measured
    # A spacing says that all axes are space, though the last may look like colour.
    return replace(measured, data=measured.data.labelled(measured.data.axes.replace("QYX", "ZYX")))


def _shortened(
    measured: Measurement, problem: Problem, data: Image, options: Options
) -> tuple[Measurement, Options]:
    def noise() -> dict[str, Any]:
        plain = _problem(measured, replace(options, prior="tv", strength=None))
        return plain.plan(data, keep_samples=False).noise.parameters()

    quick = large.quick_options(problem, data, options, noise)
    shorter = replace(options, **quick)
    values = quick | ({"prior": stated_prior(shorter)} if "prior" in quick else {})
    choices = {
        name.replace("samples", "n_samples"): Choice(value, "found", large.REASON)
        for name, value in values.items()
    }
    return replace(measured, choices=measured.choices | choices), shorter


def _planned(
    measured: Measurement, options: Options, data: Image, sampling: dict[str, Any]
) -> tuple[Measurement, Plan]:
    """What preparing has found may give way to better evidence, but not what was stated."""

    def plan_of(measured: Measurement) -> Plan:
        return _problem(measured, options).plan(data, plan=Plan(measured.choices), **sampling)

    try:
        return measured, plan_of(measured)
    except Mistake as mistake:
        if not (mend := mistake.mend) or not mend.keys() <= {*Plan(measured.choices).found}:
            raise
        choices = {name: Choice(value, "found", mistake.finding) for name, value in mend.items()}
    mended = replace(
        measured, arguments=measured.arguments | mend, choices=measured.choices | choices
    )
    return mended, plan_of(mended)


def _problem(measured: Measurement, options: Options) -> Problem:
    """What a scanner's preparation has found gives way to what is stated."""
    image, arguments = measured.data, dict(measured.arguments)
    if "sigma" not in arguments:
        arguments["sigma"] = number_or_map("sigma", image, options)
    if not (is_word(options.data_range, "auto") and "data_range" in arguments):
        arguments["data_range"] = options.data_range or arguments.get("data_range")
    for name in options.stated().keys() & {"boundary", "bounds", "saturation", "insist"}:
        arguments[name] = getattr(options, name)
    noise = stated_noise(image, options, measured.is_clean)
    return measured.kind(**arguments, noise=noise, prior=stated_prior(options))


def _of_the_workflow(options: Options) -> dict[str, Choice]:
    """The choices that no problem knows of, or whose reason it cannot know."""
    choices = {"command": Choice(options.command)}
    stated = options.stated()
    for name in sorted(
        stated.keys() & {"simulate", "grey", "bayer", "volume", "spacing", "device", "dtype"}
    ):
        choices[name] = Choice(stated[name])
    if "seed" not in stated:
        choices["seed"] = Choice(options.seed, "default", "so that a repeated run gives the same")
    return choices


def _simulated(problem: Problem, clean: Image, options: Options) -> Image:
    """The data keeps the range that the type of the image implied."""
    values = problem.simulate(clean, seed=options.seed)
    is_whole = (clean.stored_dtype or clean.dtype).kind in "iu"
    if is_whole and isinstance(options.sigma, float) and options.sigma <= 0.5:
        errors.warn(
            f"{voice.option('sigma', options.sigma)} is less than one step of the input, whose "
            f"units it has; you may mean {options.sigma * clean.span:g}.",
            errors.UnitsWarning,
        )
    geometry = clean.geometry
    if geometry is not None and options.factor:
        geometry = Geometry(
            tuple(size * options.factor for size in geometry.spacing), geometry.unit
        )
    axes = "K" * (values.ndim - clean.ndim) + clean.axes
    return Image(
        values, axes, data_range=clean.span if is_whole else clean.data_range, geometry=geometry
    )


def _layout(measured: Measurement, shape: tuple[int, ...]) -> Image:
    if measured.is_clean:
        return layout_of_result(measured.data, shape, {})
    return measured.layout or layout_of_result(measured.data, shape, measured.arguments)


def _sampling(shape: tuple[int, ...], options: Options) -> dict[str, Any]:
    samples = options.samples or DEFAULT_SAMPLES
    needed = memory.bytes_needed(math.prod(shape), samples, options.chains or DEFAULT_CHAINS)
    return {
        "n_samples": samples,
        **{name: getattr(options, name) for name in ("chains", "burn_in", "seed", "checkpoint")},
        "keep_samples": needed < _SHARE_OF_MEMORY_FOR_DRAWS * memory.memory_limit(),
    }


def _on_device(data: Image, device: str | None) -> Image:
    if device is None:
        return data
    import torch

    try:
        torch.zeros(1, device=device).cpu()  # some devices take a tensor but hold no values
        return replace(data, values=to_device(data.data, device))
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"{voice.option('device', device)} cannot be used: {cause}") from error
