"""The mri and tomography commands on an instrument's own data, of which they find the rest."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import glmimaging as gi
from glmimaging.cli.reading import read_input
from glmimaging.image import Geometry, Image
from glmimaging.instruments import layouts
from glmimaging.instruments.mri import find_coil_axis
from glmimaging.instruments.ray_noise import with_median
from glmimaging.instruments.tomography import binning_and_size
from glmimaging.io.arrays import read_angles, read_coil_maps, read_mask, read_noise_map
from glmimaging.io.images import read_image
from glmimaging.io.scans import Scan, read_scan
from glmimaging.problems import Problem

_PREPARING = ("prepare", "coil_axis", "flats", "darks", "bin", "size")


class Prepared(NamedTuple):
    problem: type[Problem]
    data: np.ndarray
    arguments: dict[str, Any]
    layout: Image  # of the results; only the shape of its data counts
    flags: list[str]  # that repeat the run, but for --sigma and --data-range


def prepared(source: Path, options: argparse.Namespace, bytes_per_value: float) -> Prepared | None:
    """None if the data is to be taken as it is, as when it comes with a --sigma."""
    prepare = {"mri": _mri, "tomography": _tomography}.get(options.problem)
    if prepare is None:
        return None
    if not options.simulate:
        return prepare(source, options, bytes_per_value)
    if flags := _preparing_flags(options):
        raise ValueError(f"--{flags[0]} is for measured data, and does not go with --simulate")
    return None


def _preparing_flags(options: argparse.Namespace) -> list[str]:
    values = {name: getattr(options, name, None) for name in _PREPARING}
    given = (name for name, value in values.items() if value is not None and value is not False)
    return [name.replace("_", "-") for name in given]


@contextmanager
def blamed_on(source: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error


def _mri(source: Path, options: argparse.Namespace, bytes_per_value: float) -> Prepared | None:
    if not (options.sigma_omitted or _preparing_flags(options)):
        return None
    image = read_input(source, options, bytes_per_value=bytes_per_value)
    mask = read_mask(options.mask) if options.mask else None
    maps = read_coil_maps(options.coil_maps) if options.coil_maps else None
    with blamed_on(source):
        axis = _coil_axis(image, options, has_maps=maps is not None)
        y, arguments = gi.instruments.prepare_mri(
            image.data, mask=mask, coil_maps=maps, coil_axis=axis
        )
    arguments["complex_image"] |= options.complex
    if isinstance(options.sigma, Path):
        raise ValueError("prepared k-space has one level of noise, so --sigma must be a number")
    if not options.sigma_omitted:
        arguments["sigma"] = options.sigma
    flags = [f"--coil-axis {'none' if axis is None else axis}"]
    flags += ["--complex"] * arguments["complex_image"]
    return Prepared(gi.MRIProblem, y, arguments, Image(arguments["mask"]), flags)


def _coil_axis(image: Image, options: argparse.Namespace, *, has_maps: bool) -> int | None:
    if not np.iscomplexobj(image.data):
        raise ValueError("k-space is complex and the input is not; for an image pass --simulate")
    if image.channel_axis is not None or set(image.axes) & set("TEP"):
        raise ValueError(
            f"its axes are {image.axes}, but only coils and slices can be prepared; save one "
            "frame, echo or channel, or give --sigma to take the data as it is"
        )
    stated = {None: "auto", "none": None}.get(options.coil_axis, options.coil_axis)
    if stated == "auto" and "K" in image.axes:
        return image.axes.index("K")
    return find_coil_axis(image.data, stated, has_maps=has_maps)


def _tomography(
    source: Path, options: argparse.Namespace, bytes_per_value: float
) -> Prepared | None:
    scan = read_scan(source)
    if scan is None:
        if not (options.sigma_omitted or _preparing_flags(options)):
            return None
        scan = _plain_scan(read_input(source, options, bytes_per_value=bytes_per_value), options)
    flats = read_image(options.flats).data if options.flats else scan.flats
    darks = read_image(options.darks).data if options.darks else scan.darks
    angles = stated_angles(options) if options.angles else scan.angles
    sigma = read_noise_map(options.sigma) if isinstance(options.sigma, Path) else None
    distance = options.source_distance or scan.source_distance
    with blamed_on(source):
        values = scan.values
        layout = options.layout or scan.layout or layouts.find_layout(values, angles)
        if flats is None:
            flats = layouts.open_beam(values, layout)
        if flats is not None:
            values, counted = _line_integrals(values, layout, flats, darks)
            sigma = counted if sigma is None else sigma
        elif darks is not None:
            raise ValueError("counts need --flats as well as darks")
        detectors = layouts.as_slices(values, layout).shape[1]
        binning, size = binning_and_size(detectors, options.bin, options.size)
        inscribed = None if options.circle else max(1, int(size / np.sqrt(2)))
        y, arguments = gi.instruments.prepare_tomography(
            values,
            angles,
            sigma=sigma,
            layout=layout,
            rotation_axis=options.rotation_axis,
            source_distance=distance,
            binning=binning,
            size=options.size or inscribed,
        )
    arguments["circle"], size = options.circle, arguments["shape"][0]
    if options.noise in ("laplace", "student-t"):  # which cannot be sampled under bounds
        arguments.pop("bounds", None)
    if isinstance(options.sigma, float):
        arguments["sigma"] = with_median(arguments["sigma"], options.sigma)
    elif options.sigma == "auto" and not options.sigma_omitted:
        arguments["sigma"] = "auto"
    axis = arguments["rotation_axis"] * binning + (binning - 1) / 2
    flags = [f"--layout {layout}", f"--rotation-axis {axis:.10g}"]
    flags += [f"--source-distance {distance!r}"] * (distance is not None)
    flags += [f"--bin {binning}", f"--size {size}"]
    geometry = scan.pixel_size and Geometry.stated([scan.pixel_size * binning] * 2, scan.unit)
    result = Image(np.broadcast_to(0.0, (size, size)), geometry=geometry or None)
    if y.ndim == 3:  # results have their slices last until they are written
        stack = np.broadcast_to(np.uint8(0), (len(y), size, size))
        result, y = Image(stack, axes="LYX").folded(), np.moveaxis(y, 0, -1)
        if isinstance(arguments["sigma"], np.ndarray):
            arguments["sigma"] = np.moveaxis(arguments["sigma"], 0, -1)
        arguments["slice_axis"] = -1
    return Prepared(gi.TomographyProblem, y, arguments, result, flags)


def stated_angles(options: argparse.Namespace, default_count: int = 0) -> np.ndarray:
    """From --angles. A count is spread over half a turn, or over a whole one for a fan."""
    if isinstance(options.angles, Path):
        return read_angles(options.angles)
    span = 180 if options.source_distance is None else 360
    return np.linspace(0, span, options.angles or default_count, endpoint=False)


def _plain_scan(image: Image, options: argparse.Namespace) -> Scan:
    if np.iscomplexobj(image.data):
        raise ValueError("a sinogram must be real, but the input is complex")
    return Scan((image.grey() if options.grey else image).data)


def _line_integrals(
    counts: np.ndarray, layout: str, flats: np.ndarray, darks: np.ndarray | None
) -> list[np.ndarray]:
    """`line_integrals` for counts in any layout."""
    names = layouts.checked_names(layout, counts.ndim)
    order = [names.index(name) for name in ("angles", "slices", "detectors") if name in names]
    found = gi.instruments.line_integrals(counts.transpose(order), flats, darks)
    return [each.transpose(np.argsort(order)) for each in found]
