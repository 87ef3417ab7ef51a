"""The measurement of k-space, of which all is found that the options leave out."""

from pathlib import Path
from typing import Any

import numpy as np

from glmimaging import problems
from glmimaging._base import voice
from glmimaging.image import Image
from glmimaging.instruments import kspace
from glmimaging.instruments.mri import centred_kspace, find_coil_axis, whitened_kspace
from glmimaging.io.arrays import read_coil_maps
from glmimaging.io.ismrmrd import RawScan
from glmimaging.plan import Choice
from glmimaging.workflow.companions import is_map, stated_mask, values_of
from glmimaging.workflow.inputs import in_grey, other_axes, space_of
from glmimaging.workflow.measurement import Measurement, stated_or
from glmimaging.workflow.model import takes_one_level
from glmimaging.workflow.off_grid import along_trajectory, simulated_along_trajectory
from glmimaging.workflow.options import Options
from glmimaging.workflow.preparing import refuse_preparing
from glmimaging.workflow.scanners import as_prepared, noise_of, stated_coil_axis

SIMULATED_ACCELERATION = 4


def mri(given: Image | RawScan, options: Options) -> Measurement:
    scan = given if isinstance(given, RawScan) else RawScan(given)
    is_off_grid = options.trajectory is not None or not scan.is_cartesian
    if is_off_grid and options.mask is not None:
        raise ValueError(f"{voice.option('mask')} is for k-space on the grid; zeros are unobserved")
    if options.size and (options.simulate or not is_off_grid):
        raise ValueError(
            f"{voice.option('size')} is for measured k-space with a {voice.option('trajectory')}"
        )
    mask = stated_mask(options)
    maps = options.coil_maps
    if maps is not None:
        maps = read_coil_maps(maps) if isinstance(maps, Path) else values_of("coil_maps", maps)
    if options.simulate:
        return _simulated(in_grey(scan.kspace, options), mask, maps, options)
    if options.grey:
        raise ValueError(f"{voice.option('grey', True)} is for pictures, and not for k-space")
    if not takes_one_level(options.noise_kind):
        raise ValueError("k-space is complex, so its noise is neither of photons nor grain")
    image, choices = _complex(scan.kspace)
    scan = scan._replace(kspace=image)
    if is_off_grid:
        return along_trajectory(scan, maps, choices, options)
    frames = [image.axes[axis] for axis in other_axes(image) if image.axes[axis] not in "KL"]
    if options.prepare is False:
        obstacle = f"with {voice.option('prepare', False)}"
    elif frames:
        obstacle = f"with the axes {image.axes}, since only coils and slices can be prepared"
    elif is_map(options.sigma):
        obstacle = "with a map of the noise, since prepared k-space has one level of it"
    else:
        return _prepared(scan, mask, maps, choices, options)
    refuse_preparing(options, obstacle)
    why = "it has frames or channels" if frames else "a map of its noise was given"
    choices["prepare"] = stated_or(options.prepare, False, why)
    if mask is None:
        observed = np.nan_to_num(image.data) != 0
        mask = observed.any(axis=tuple({*other_axes(image), *[0] * (maps is not None)}))
        choices["mask"] = Choice(mask, "found", "the rest is zero or NaN")
    arguments = {"mask": mask, "coil_maps": maps, "complex_image": options.complex}
    return Measurement(problems.MRIProblem, Image(image.data, image.axes), arguments, choices)


def _simulated(image: Image, mask: Any, maps: Any, options: Options) -> Measurement:
    refuse_preparing(options, f"with {voice.option('simulate', True)}")
    is_complex = image.dtype.kind == "c" if options.complex is None else options.complex
    if options.trajectory is not None:
        return simulated_along_trajectory(image, maps, is_complex, options)
    choices = {}
    if mask is None:
        mask = problems.cartesian_mask(space_of(image), SIMULATED_ACCELERATION, seed=options.seed)
        reason = f"a simulation keeps one line in {SIMULATED_ACCELERATION}"
        choices["mask"] = Choice(mask, "default", reason)
    arguments = {"mask": mask, "coil_maps": maps, "complex_image": is_complex}
    return Measurement(problems.MRIProblem, image, arguments, choices, is_clean=True)


def _complex(image: Image) -> tuple[Image, dict[str, Choice]]:
    if image.dtype.kind == "c":
        return image, {}
    if (axis := kspace.axis_of_parts(image.data)) is None:
        raise ValueError(
            "k-space is complex, or has an axis for its real and imaginary parts, and the input is "
            f"neither; for an image pass {voice.option('simulate', True)}"
        )
    reason = "it has two entries, the real and the imaginary part of k-space"
    joined = Image(kspace.from_parts(image.data, axis))
    return joined, {"axis_of_parts": Choice(axis, "found", reason)}


def _prepared(
    scan: RawScan, mask: Any, maps: Any, choices: dict[str, Choice], options: Options
) -> Measurement:
    image, stated = scan.kspace, stated_coil_axis(scan.kspace, options)
    axis = find_coil_axis(image.data, stated, has_maps=maps is not None)
    if options.coil_axis is None and "K" in image.axes:
        choices["coil_axis"] = Choice(axis, "file")
    else:
        reason = "no axis" if axis is None else "along it the planes"
        reason += " show one object through several coils"
        choices["coil_axis"] = stated_or(
            options.coil_axis, "none" if axis is None else axis, reason
        )
    centred, ghost = centred_kspace(image.data, mask, axis)
    if ghost is not None:
        reason = "the axis, constant and slope of a phase that alternate lines had"
        choices["ghost"] = Choice(tuple(ghost), "found", reason)
    y, arguments = whitened_kspace(centred, maps, axis, noise_of(scan))
    shape = arguments["mask"].shape
    return as_prepared(problems.MRIProblem, y, arguments, shape, scan, choices, options)
