"""The measurements whose data has the axes of its image."""

from dataclasses import replace
from typing import Any

import numpy as np

from glmimaging import problems
from glmimaging._base import errors, voice
from glmimaging._base.kernel_requests import is_request
from glmimaging.image import Image
from glmimaging.plan import Choice
from glmimaging.workflow.blind import found_kernel
from glmimaging.workflow.companions import aligned, stated_mask
from glmimaging.workflow.inputs import in_grey, space_of
from glmimaging.workflow.kernels import channel_axis_of, chosen_kernel
from glmimaging.workflow.measurement import Measurement
from glmimaging.workflow.options import Options

SIMULATED_SHARE = 0.3  # of the pixels, which a simulation keeps


def denoising(image: Image, options: Options) -> Measurement:
    image = replace(image, bayer=options.bayer or image.bayer)
    return Measurement(
        problems.DenoisingProblem, in_grey(image, options), is_clean=options.simulate
    )


def inpainting(image: Image, options: Options) -> Measurement:
    image = in_grey(image, options)
    if options.simulate and options.mask is None and options.holes is None:
        mask = problems.random_mask(space_of(image), SIMULATED_SHARE, seed=options.seed)
        choice = Choice(mask, "default", f"a simulation keeps {SIMULATED_SHARE:.0%} of the pixels")
    else:
        choice = _mask(image, options)
    return Measurement(
        problems.InpaintingProblem,
        image,
        {"mask": choice.value},
        {"mask": choice},
        options.simulate,
    )


def deblurring(image: Image, options: Options) -> Measurement:
    image = in_grey(image, options)
    if is_request(options.kernel):
        found = found_kernel(image, options)
        return Measurement(problems.DeblurringProblem, image, {"kernel": found}, found.choices())
    choices = chosen_kernel(image, options)
    if "kernels" in choices:
        each = {"kernels": choices["kernels"].value, "axis": channel_axis_of(image)}
        return Measurement(
            problems.ChannelDeblurringProblem, image, each, choices, options.simulate
        )
    arguments = {"kernel": choices["kernel"].value}
    return Measurement(problems.DeblurringProblem, image, arguments, choices, options.simulate)


def super_resolution(image: Image, options: Options) -> Measurement:
    image = in_grey(image, options)
    choices = {} if options.kernel is None else chosen_kernel(image, options)
    if "kernels" in choices:
        raise ValueError(f"super-resolve takes one {voice.option('kernel')} for all channels")
    arguments: dict[str, Any] = {"factor": options.factor}
    arguments |= {"kernel": choices["kernel"].value} if choices else {}
    return Measurement(problems.SuperResolutionProblem, image, arguments, choices, options.simulate)


def dct_inpainting(image: Image, options: Options) -> Measurement:
    is_clean, choices = options.simulate, {}
    if (image.stored_dtype or image.dtype).kind == "u" and not is_clean:
        reason = "the input is a picture and not DCT coefficients, so these are simulated from it"
        errors.warn(reason, UserWarning)
        is_clean, choices["simulate"] = True, Choice(True, "found", reason)
    image = in_grey(image, options)
    if is_clean and options.mask is None:
        mask = problems.dct_mask(space_of(image), seed=options.seed)
        choices["mask"] = Choice(mask, "default", "a simulation keeps what dct_mask does")
    else:
        choices["mask"] = _mask(image, options)
    arguments = {"mask": choices["mask"].value}
    return Measurement(problems.DCTInpaintingProblem, image, arguments, choices, is_clean)


def _mask(image: Image, options: Options) -> Choice:
    if (mask := stated_mask(options)) is not None:
        return Choice(aligned(mask, image, options))
    if not image.unobserved.any():
        raise ValueError(
            f"nothing marks what is missing: give {voice.option('mask')}, or store NaN there, or "
            f"pass {voice.option('simulate', True)} if the input is a clean image"
        )
    return Choice(np.asarray(~image.unobserved), "file", "the rest is blank or NaN")
