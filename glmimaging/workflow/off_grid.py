"""The measurement of k-space along a trajectory, such as a radial or a spiral one."""

from typing import Any

import numpy as np

from glmimaging import problems
from glmimaging._base import voice
from glmimaging.image import Image
from glmimaging.instruments import off_grid
from glmimaging.instruments.trajectory import coordinates_last
from glmimaging.io.ismrmrd import RawScan
from glmimaging.plan import Choice
from glmimaging.workflow.companions import is_map, values_of
from glmimaging.workflow.measurement import Measurement, stated_or
from glmimaging.workflow.options import Options
from glmimaging.workflow.preparing import refuse_preparing
from glmimaging.workflow.scanners import as_prepared, noise_of, stated_coil_axis


def along_trajectory(
    scan: RawScan, maps: Any, choices: dict[str, Choice], options: Options
) -> Measurement:
    image, trajectory = scan.kspace, _trajectory(scan, options)
    stated = stated_coil_axis(image, options)
    if stated == "auto" and {*image.axes} & {*"LTE"}:
        stated = None
    grid = options.size or (None if maps is not None else scan.grid)
    readouts = off_grid.arranged(image.data, trajectory, grid, maps, stated)
    axis = "none" if readouts.coil_axis is None else readouts.coil_axis
    reason = "it is no axis of the trajectory"
    is_labelled = options.coil_axis is None and "K" in image.axes
    found = Choice(axis, "file") if is_labelled else stated_or(options.coil_axis, axis, reason)
    if options.prepare is False or is_map(options.sigma):
        return _as_it_is(readouts, maps, choices, options)

    y, arguments, mend = off_grid.prepared(
        readouts, maps, may_widen=options.size is None, covariance=noise_of(scan)
    )
    choices["coil_axis"] = found
    if mend.delays is not None:
        reason = "in samples; with them the readouts agree where they cross"
        choices["gradient_delays"] = Choice(mend.delays, "found", reason)
    if mend.widening > 1:
        choices["widening"] = Choice(mend.widening, "found", "the body exceeds the field of view")
    if options.trajectory is None:
        choices["trajectory"] = Choice(arguments["trajectory"], "file")
    if scan.millimetres and scan.grid:
        sides = np.divide(scan.grid, readouts.shape[-len(scan.grid) :])
        sizes = np.multiply(scan.millimetres, [*[1] * (len(scan.millimetres) - len(sides)), *sides])
        scan = scan._replace(millimetres=tuple(sizes.tolist()))
    kind = problems.NonCartesianMRIProblem
    return as_prepared(kind, y, arguments, arguments["shape"], scan, choices, options)


def simulated_along_trajectory(
    image: Image, maps: Any, is_complex: bool, options: Options
) -> Measurement:
    given = values_of("trajectory", options.trajectory)
    axes = coordinates_last(given).shape[-1]
    trajectory, _ = off_grid.on_its_grid(given, image.shape[-axes:], None)
    # The data then has as many axes as k-space on the grid.
    trajectory = trajectory.reshape(*[1] * (axes - 2), -1, *trajectory.shape[-2:])
    arguments = {"trajectory": trajectory, "shape": image.shape, "coil_maps": maps}
    arguments["complex_image"] = is_complex
    return Measurement(problems.NonCartesianMRIProblem, image, arguments, is_clean=True)


def _trajectory(scan: RawScan, options: Options) -> np.ndarray:
    if options.trajectory is not None:
        return values_of("trajectory", options.trajectory)
    if scan.trajectory is None:
        raise ValueError(
            "its readouts are not Cartesian, and it holds no trajectory for them; pass "
            + voice.option("trajectory")
        )
    return scan.trajectory


def _as_it_is(
    readouts: off_grid.Readouts, maps: Any, choices: dict[str, Choice], options: Options
) -> Measurement:
    is_stated = options.prepare is False
    obstacle = f"with {voice.option('prepare', False)}" if is_stated else "with a map of the noise"
    refuse_preparing(options, obstacle, but=("coil_axis", "size"))
    choices["prepare"] = stated_or(options.prepare, False, "a map of its noise was given")
    y = readouts.values if maps is not None or len(readouts.values) > 1 else readouts.values[0]
    arguments = {"trajectory": readouts.trajectory, "shape": readouts.shape, "coil_maps": maps}
    arguments["complex_image"] = options.complex
    layout = Image(np.broadcast_to(np.float32(0), readouts.shape))
    return Measurement(problems.NonCartesianMRIProblem, Image(y), arguments, choices, layout=layout)
