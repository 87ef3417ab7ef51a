"""The measurement of a sinogram, of which all is found that its file and the options leave out."""

from pathlib import Path
from typing import Any

import numpy as np

from glmimaging import problems
from glmimaging._base import errors, validation, voice
from glmimaging.check.mistakes.sinogram import mistake_in_geometry, mistake_in_unit
from glmimaging.image import Geometry, Image
from glmimaging.instruments import layouts, line_integrals, sinograms
from glmimaging.instruments.ray_noise import with_median
from glmimaging.instruments.tomography import binning_and_size, prepared_scan
from glmimaging.io.arrays import read_angles
from glmimaging.io.scans import Scan
from glmimaging.plan import Choice
from glmimaging.workflow.companions import is_map, map_of, values_of
from glmimaging.workflow.inputs import in_grey, other_axes, space_of
from glmimaging.workflow.measurement import Measurement, stated_or
from glmimaging.workflow.model import allows_bounds, takes_one_level
from glmimaging.workflow.options import Options
from glmimaging.workflow.preparing import refuse_preparing

SIMULATED_ANGLES = 30
_ARGUMENTS = ("circle", "rotation_axis", "source_distance")
_WHY_LAYOUT = "every view has nearly the same sum, and the detectors have not"


def tomography(given: Image | Scan, options: Options) -> Measurement:
    """`given` is a `Scan` if its file states its own geometry."""
    if isinstance(given, Image):
        given = in_grey(given, options)
        if options.simulate:
            return _simulated(given, options)
        if given.dtype.kind == "c":
            raise ValueError("a sinogram must be real, but the input is complex")
    elif names := options.stated().keys() & {"simulate", "grey", "axes", "channel_axis"}:
        raise ValueError(f"{voice.option(min(names))} does not go with a scan that states its axes")
    scan = given if isinstance(given, Scan) else _scan_of(given, options)
    if options.prepare is False:
        obstacle = f"with {voice.option('prepare', False)}"
    elif not takes_one_level(options.noise_kind):
        obstacle = "with photon or correlated noise, which is that of the sinogram as it is"
    elif isinstance(given, Image) and "S" in given.axes:
        obstacle = "with colours"
    else:
        return _prepared(scan, options)
    refuse_preparing(options, obstacle)
    if scan.flats is not None:
        raise ValueError(
            f"this scan holds counts that must be prepared, which does not go {obstacle}"
        )
    return _as_it_is(given, scan, options)


def _scan_of(image: Image, options: Options) -> Scan:
    """An axis that is not space counts the slices."""
    if len(others := other_axes(image)) == 1 and image.ndim == 3:
        count = options.angles if isinstance(options.angles, int) else 0
        plane = image.data.mean(axis=others)
        names = layouts.find_layout(plane, np.zeros(count) if count else None).split(",")
        names.insert(others[0], "slices")
        return Scan(image.data, ",".join(names))
    if options.axes:
        raise ValueError(
            f"{voice.option('axes')} can only mark a sinogram's slices; give "
            + voice.option("layout")
        )
    return Scan(image.data)


def _angles(scan: Scan | None, count: int | None, options: Options) -> Choice:
    """In degrees. `count` is the number to spread evenly if none is stated; None leaves it open."""
    given, span = options.angles, 180 if options.source_distance is None else 360
    if given is None and scan is not None and scan.angles is not None:
        return Choice(scan.angles, "file")
    if given is None or isinstance(given, int):
        angles = np.linspace(0, span, given or count or 0, endpoint=False)
        source: Any = "stated" if given else "default"
        return Choice(angles if len(angles) else None, source, f"spread evenly over {span} degrees")
    if isinstance(given, Path):
        angles = read_angles(given)
    else:
        angles = validation.finite_array(voice.option("angles"), given)
    mistake = None if options.insist or angles.ndim != 1 else mistake_in_unit(angles)
    if mistake is None:
        return Choice(angles)
    if mistake.mend is None:
        raise mistake
    reason = "they span a half or a whole turn in radians, and were turned into degrees"
    errors.warn(
        f"The angles were mended: {reason}. If they are degrees, pass "
        f"{voice.option('insist', True)}.",
        UserWarning,
    )
    return Choice(mistake.mend["angles"], "found", reason)


def _simulated(image: Image, options: Options) -> Measurement:
    obstacle = f"with {voice.option('simulate', True)}"
    refuse_preparing(options, obstacle)
    if options.layout:
        raise ValueError(
            f"{voice.option('layout')} is for measured data, and does not go {obstacle}"
        )
    angles = _angles(None, SIMULATED_ANGLES, options)
    arguments = {name: getattr(options, name) for name in _ARGUMENTS}
    arguments |= {"angles": angles.value, "shape": space_of(image)}
    return Measurement(problems.TomographyProblem, image, arguments, {"angles": angles}, True)


def _as_it_is(given: Image | Scan, scan: Scan, options: Options) -> Measurement:
    """Only its axes are put in order."""
    choices = {"prepare": stated_or(options.prepare, False, "it has colours or its own noise")}
    angles = _angles(scan, None, options)
    if isinstance(given, Image) and "S" in given.axes and not options.layout:
        data = Image(given.data, given.axes, data_range=given.data_range)
    else:
        if options.prepare is False and not (options.layout or scan.layout):
            choices["layout"] = Choice(",".join(layouts.NAMES[-scan.values.ndim :]), "default")
        else:
            choices["layout"] = _layout(scan, angles.value, options)
        stack = layouts.as_slices(scan.values, choices["layout"].value)
        data = Image(stack, "LYX") if scan.values.ndim == 3 else Image(stack[0])
    count = data.shape[max(set(range(data.ndim)) - set(other_axes(data)))]
    choices["angles"] = angles if angles.value is not None else _angles(scan, count, options)
    arguments = {name: getattr(options, name) for name in _ARGUMENTS}
    arguments["angles"] = choices["angles"].value
    arguments["source_distance"] = options.source_distance or scan.source_distance
    return Measurement(problems.TomographyProblem, data, arguments, choices)


def _layout(scan: Scan, angles: np.ndarray | None, options: Options) -> Choice:
    if options.layout or scan.layout:
        return Choice(options.layout or scan.layout, "stated" if options.layout else "file")
    return Choice(layouts.find_layout(scan.values, angles), "found", _WHY_LAYOUT)


def _prepared(scan: Scan, options: Options) -> Measurement:
    angles = _angles(scan, None, options)
    choices = {"layout": _layout(scan, angles.value, options)}
    layout, distance = choices["layout"].value, options.source_distance or scan.source_distance
    values, sigma = _line_integrals(scan, layout, choices, options)
    detectors = layouts.as_slices(values, layout).shape[1]
    binning, size = binning_and_size(detectors, options.bin, options.size)
    y, arguments, mended = prepared_scan(
        values,
        angles.value,
        sigma=map_of("sigma", options.sigma) if is_map(options.sigma) else sigma,
        layout=layout,
        rotation_axis=options.rotation_axis,
        source_distance=distance,
        binning=binning,
        size=options.size or (None if options.circle else max(1, int(size / np.sqrt(2)))),
        remove_rings=options.remove_rings,
    )
    choices |= mended
    if binning > 1 and options.rotation_axis is not None and not options.insist:
        # The problem would name the right axis among the binned detectors.
        whole = sinograms.without_gaps(layouts.as_slices(values, layout)).mean(axis=0)
        geometry = arguments["angles"], options.rotation_axis, distance
        if mistake := mistake_in_geometry(whole, *geometry):
            raise mistake
    arguments["circle"], size = options.circle, arguments["shape"][0]
    arguments.pop("slice_axis", None)
    if not allows_bounds(options):
        arguments.pop("bounds", None)
    if isinstance(options.sigma, float):
        arguments["sigma"] = with_median(arguments["sigma"], options.sigma)
    elif isinstance(options.sigma, str):
        arguments["sigma"] = options.sigma
    if angles.value is None:
        angles = Choice(arguments["angles"], "found", "spread evenly, as the object's motion shows")
    found = {
        "prepare": (options.prepare, True, "a sinogram comes from a scanner"),
        "bin": (options.bin, binning, "it suits the size"),
        "size": (options.size, size, "the image holds all that casts a shadow"),
        "rotation_axis": (options.rotation_axis, arguments["rotation_axis"], "the views circle it"),
        "sigma": (options.sigma, arguments["sigma"], "the counts, the air and the sharp edges"),
        "data_range": (options.data_range, arguments["data_range"], "a smoothed back-projection"),
    }
    choices |= {"angles": angles} | {name: stated_or(*each) for name, each in found.items()}
    if "gain_errors" in arguments:
        reason = "what may be left of the stripes; their rings widen the std"
        choices["gain_errors"] = Choice(arguments["gain_errors"], "found", reason)
    if "bounds" in arguments:
        choices["bounds"] = Choice(arguments["bounds"], "found", "the views leave a wedge unseen")
    if scan.source_distance and not options.source_distance:
        choices["source_distance"] = Choice(arguments["source_distance"], "file")
    axes = "LYX"[-y.ndim :]
    pixels = scan.pixel_size and Geometry.stated([scan.pixel_size * binning] * 2, scan.unit)
    result = Image(
        np.broadcast_to(0.0, (*y.shape[:-2], size, size)),
        axes,
        geometry=pixels or None,
        data_range=arguments["data_range"],
    )
    return Measurement(
        problems.TomographyProblem, Image(y, axes), arguments, choices, layout=result
    )


def _line_integrals(
    scan: Scan, layout: str, choices: dict[str, Choice], options: Options
) -> tuple[np.ndarray, np.ndarray | None]:
    """The sinogram in the scan's layout, and the noise of its counts. It adds to `choices`."""
    frames = {"flats": scan.flats, "darks": scan.darks}
    for name, own in frames.items():
        if (given := getattr(options, name)) is not None:
            frames[name] = values_of(name, given)
        if frames[name] is not None:
            choices[name] = Choice(frames[name], "file" if frames[name] is own else "stated")
    if frames["flats"] is None:
        if (level := layouts.open_beam(scan.values, layout)) is not None:
            reason = "the detector's ends are brightest, so the data is light that came through"
            frames["flats"], choices["flats"] = level, Choice(float(level), "found", reason)
        elif frames["darks"] is not None:
            raise ValueError(f"counts need {voice.option('flats')} as well as darks")
        else:
            return scan.values, None
    names = layouts.checked_names(layout, scan.values.ndim)
    order = [names.index(name) for name in ("angles", "slices", "detectors") if name in names]
    found = line_integrals(scan.values.transpose(order), frames["flats"], frames["darks"])
    values, sigma = (each.transpose(np.argsort(order)) for each in found)
    return values, sigma
