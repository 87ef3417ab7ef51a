"""A kernel that is to be found, which is done once for all of a command's runs and tiles."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from glmimaging.blind import FoundKernel
from glmimaging.image import Image
from glmimaging.io.writing import write_map
from glmimaging.plan import Plan
from glmimaging.problems import DeblurringProblem, observing
from glmimaging.workflow.light import decoded
from glmimaging.workflow.options import Options

KERNEL_FILE = "kernel.tif"


def found_kernel(image: Image, options: Options) -> FoundKernel:
    from glmimaging.blind.search import find_kernel

    if image.is_srgb if options.linear_light is None else options.linear_light:
        image = replace(image, values=decoded(image.data / np.float32(image.span)))
    problem = DeblurringProblem(options.kernel)
    axes = observing.stated_axes(problem, image)
    observation = observing.observe(problem, *observing.read(problem, image), axes)
    return find_kernel(observation, options.kernel)


def write_kernel(folder: Path, plan: Plan) -> None:
    write_map((folder / KERNEL_FILE).with_suffix(""), Image(plan.kernel))
