"""What prepared k-space has in common, on the grid and off it."""

from typing import Any

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging.image import Geometry, Image
from glmimaging.instruments.coils import SAMPLES_FOR_EACH_COIL, covariance_of
from glmimaging.io.ismrmrd import RawScan
from glmimaging.plan import Choice
from glmimaging.problems import Problem
from glmimaging.workflow.measurement import Measurement, stated_or
from glmimaging.workflow.options import Options


def stated_coil_axis(kspace: Image, options: Options) -> int | str | None:
    """By the options or the file; "auto" if neither says."""
    if options.coil_axis is None:
        return kspace.axes.index("K") if "K" in kspace.axes else "auto"
    return None if options.coil_axis == "none" else options.coil_axis


def noise_of(scan: RawScan) -> np.ndarray | None:
    """The coils' covariance, if the file holds enough readouts with no signal."""
    if scan.noise is None or scan.noise.shape[1] < SAMPLES_FOR_EACH_COIL * len(scan.noise):
        return None
    return covariance_of(scan.noise.astype(np.complex128)) if scan.noise.any() else None


def as_prepared(
    kind: type[Problem],
    y: np.ndarray,
    arguments: dict[str, Any],
    shape: Shape,
    scan: RawScan,
    choices: dict[str, Choice],
    options: Options,
) -> Measurement:
    """What was found gives way to what is stated. `shape` is the image's."""
    has_coils = "coil_maps" in arguments
    source = "the air and the rim of k-space" if noise_of(scan) is None else "a scan of the noise"
    reasons = {
        "mask": (options.mask, "the rest is zero or NaN"),
        "coil_maps": (options.coil_maps, "ESPIRiT, on the fully sampled centre"),
        "complex_image": (
            options.complex,
            "coils give the image a phase" if has_coils else "by whether k-space is Hermitian",
        ),
        "sigma": (options.sigma, f"from {source}"),
        "data_range": (options.data_range, "the brightest of the zero-filled image"),
    }
    arguments["complex_image"] = bool(
        arguments["complex_image"] if options.complex is None else options.complex
    )
    arguments["sigma"] = options.sigma or arguments["sigma"]
    for name, (given, reason) in reasons.items():
        if name in arguments:
            choices[name] = stated_or(given, arguments[name], reason)
    choices["prepare"] = stated_or(options.prepare, True, "k-space comes from a scanner")
    geometry = Geometry.stated(scan.millimetres, "mm") if scan.millimetres else None
    blank = np.broadcast_to(np.float32(0), shape)
    layout = Image(blank, data_range=arguments["data_range"], geometry=geometry)
    data = Image(y, "K" * has_coils + Image(y[0] if has_coils else y).axes)
    return Measurement(kind, data, arguments, choices, layout=layout)
