"""The pictures of a report, each with the scale that colours it."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from glmimaging.plan import Choice
from glmimaging.report.layout import ImageView, magnitude
from glmimaging.report.model import data_is_like_the_image
from glmimaging.results.result import Samples, maps_of, record_of

CLIPPED_PERCENT = 0.1  # at each end of a scale, so that a few extreme pixels do not flatten it
FAINTEST = 0.2  # of the mean's scale; data that a wide blur leaves fainter gets its own
RESIDUAL, RESIDUAL_LIMIT = "Residual (in σ)", 4.0
_TRANSFORMS = {"dct": "Observed DCT", "k-space": "Observed k-space"}


class Scale(NamedTuple):
    colours: str  # the name of a Matplotlib colour map
    low: float
    high: float


class Panel(NamedTuple):
    layout: ImageView  # of the array that the values are from
    key: str
    title: str
    values: np.ndarray  # (rows, columns) or (rows, columns, 3)
    scale: Scale
    note: str = ""
    is_transform: bool = False  # whether it shows data of another kind than the image


class Panels(NamedTuple):
    main: list[Panel]
    further: list[Panel]
    samples: list[Panel]
    residual: list[Panel]  # one, or none if the model was not checked


def make_panels(
    result: Samples, truth: np.ndarray | None, draws: dict[str, np.ndarray], layout: ImageView
) -> Panels:
    """`draws` holds the samples to show, by their titles."""
    mean = layout.picture(maps_of(result)[0])
    is_complex = np.iscomplexobj(mean)
    shown = {title: magnitude(layout.picture(draw)) for title, draw in draws.items()}
    grey = _intensity_scale([magnitude(mean), *shown.values()], result.settings.get("data_range"))
    suffix = " (magnitude)" if is_complex else ""
    over_channels = " Root mean square over the channels." if layout.is_colour else ""

    panel = partial(Panel, layout)
    main = [
        panel(
            "mean",
            f"Mean{suffix}",
            magnitude(mean),
            grey,
            "The estimate: the average of all samples.",
        )
    ]
    if len(result) > 1:
        std = root_mean_square(layout.picture(maps_of(result)[1]))
        note = f"How much the samples differ.{over_channels}"
        counted = std
        if "blanks" in result.plan and (data := record_of(result).observation) is not None:
            # The wide std of a blank border would leave the picture itself all dark.
            counted = std + 0 * root_mean_square(layout.picture(data))
        main.append(panel("std", "Standard deviation", std, fitted_scale("inferno", counted), note))
    further, record = [], record_of(result)
    if record.observation is not None:
        main.insert(0, _observation_panel(result, layout, grey))
    if truth is not None:
        main.append(_error_panel(layout, mean - layout.picture(truth), over_channels))
        further.append(panel("truth", "Ground truth", magnitude(layout.picture(truth)), grey))
    if record.naive is not None and not _is_observation(record.naive, record.observation, layout):
        naive = magnitude(layout.picture(record.naive))
        further.append(panel("naive", "Naive estimate", naive, grey, "It uses no prior."))
    if "kernel_sought" in result.plan:
        further.append(_kernel_panel(result.plan["kernel"], layout))
    if is_complex:
        phase = np.angle(mean[..., 1] if layout.is_colour else mean)
        further.append(panel("phase", "Phase (radians)", phase, Scale("twilight", -np.pi, np.pi)))
    samples = [panel("sample", title, values, grey) for title, values in shown.items()]
    residual = [] if record.residual is None else [_residual_panel(result, layout)]
    return Panels(main, further, samples, residual)


def _kernel_panel(kernel: Choice, layout: ImageView) -> Panel:
    """On a ground of the image's proportions, so that its pixels stay square."""
    rows, columns = sides = np.array(kernel.value.shape)
    width = max(columns + 4, (rows + 4) / (aspect := float(np.clip(layout.aspect, 0.2, 2))), 11)
    spare = np.ceil([aspect * width, width]).astype(int) - sides
    values = np.pad(kernel.value, np.c_[spare // 2, spare - spare // 2])
    scale, note = Scale("inferno", 0.0, float(values.max())), f"Found: {kernel.reason}."
    title = f"Kernel, {rows}×{columns}"
    return Panel(ImageView(values.shape), "kernel", title, values, scale, note, is_transform=True)


def _error_panel(layout: ImageView, error: np.ndarray, over_channels: str) -> Panel:
    if error.ndim == 3 or np.iscomplexobj(error):
        size = root_mean_square(np.abs(error))
        scale = fitted_scale("inferno", size)._replace(low=0.0)
        note = f"The mean's distance from the ground truth.{over_channels}"
        return Panel(layout, "error", "Absolute error", size, scale, note)
    limit = fitted_scale("RdBu_r", np.abs(error)).high
    note = "The mean minus the ground truth."
    return Panel(layout, "error", "Error", error, Scale("RdBu_r", -limit, limit), note)


def _arranged(
    data: np.ndarray, result: Samples, layout: ImageView
) -> tuple[np.ndarray, ImageView, str]:
    """An array of the data's shape as a picture can show it, its view, and a note on that."""
    domain, note = result.settings.get("domain", "image"), ""
    if domain == "k-space" and data.ndim > len(layout.shape):
        data, note = np.sqrt(np.mean(np.abs(data) ** 2, axis=0)), " Coils are combined."
    own = layout
    if data.shape != layout.shape:
        # Only the position of the channels among as many axes as the image's is known.
        is_alike = data.ndim == len(layout.shape) and domain != "other"
        spacing = result.settings.get("spacing") if domain == "image" else None
        own = ImageView(
            data.shape, layout.channel_axes if is_alike else None, spacing, layout.is_colour
        )
    if not own.is_picture:
        data, note = _folded(data), f"{note} Its values are laid out row by row."
        own = ImageView(data.shape)
    return data, own, note


def _residual_panel(result: Samples, layout: ImageView) -> Panel:
    residual = record_of(result).residual
    assert residual is not None
    is_signed = not np.iscomplexobj(residual)
    data, own, note = _arranged(residual if is_signed else residual / 2**0.5, result, layout)
    values = magnitude(own.picture(data))
    if values.ndim == 3:
        values, note = values.sum(axis=2) / 3**0.5, f"{note} Channels are combined."
    limit = max(RESIDUAL_LIMIT, fitted_scale("gray", np.abs(values) / 2).high)
    scale = Scale("RdBu_r", -limit, limit) if is_signed else Scale("inferno", 0.0, limit)
    is_transform = result.settings.get("domain", "image") != "image"
    return Panel(own, "residual", RESIDUAL, values, scale, note.strip(), is_transform)


def _observation_panel(result: Samples, layout: ImageView, grey: Scale) -> Panel:
    data, domain = record_of(result).observation, result.settings.get("domain", "image")
    assert data is not None
    data, own, note = _arranged(data, result, layout)
    note = f"The data that was measured.{note}"
    values, title = magnitude(own.picture(data)), "Observation"
    if domain == "image":
        scale = fitted_scale("gray", values)
        is_visible = scale.high - scale.low > FAINTEST * (grey.high - grey.low)
        scale = grey if is_visible and data_is_like_the_image(result) else scale
        return Panel(own, "observation", title, values, scale, note)
    if domain in _TRANSFORMS:
        values, title = root_mean_square(np.abs(values)), f"{_TRANSFORMS[domain]} (log₁₀)"
        values = np.log10(np.maximum(values, 1e-9 * (fitted_scale("gray", values).high)))
    elif domain == "sinogram":
        title = "Observed sinogram"
    return Panel(own, "observation", title, values, fitted_scale("gray", values), note, True)


def _folded(data: np.ndarray) -> np.ndarray:
    width = max(2, math.isqrt(data.size))
    rows = max(2, math.ceil(data.size / width))
    padding = np.full(rows * width - data.size, np.nan)
    return np.concatenate([data.ravel(), padding]).reshape(rows, width)


def _is_observation(naive: np.ndarray, observation: np.ndarray | None, layout: ImageView) -> bool:
    if observation is None or observation.shape != naive.shape:
        return False
    naive, observation = (layout.picture(each)[~layout.gaps] for each in (naive, observation))
    return bool(np.abs(naive - observation).max() <= 1e-6 * np.ptp(np.abs(naive)))


def root_mean_square(picture: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(picture**2, axis=2)) if picture.ndim == 3 else picture


def _intensity_scale(pictures: list[np.ndarray], data_range: float | None) -> Scale:
    """From 0 to `data_range`, as a viewer would show it, if the mean fills enough of that."""
    _, low, high = fitted_scale("gray", pictures[0])
    if data_range:
        is_within = low > -0.1 * data_range and high < 1.1 * data_range
        if is_within and high - low > 0.5 * data_range:
            return Scale("gray", 0.0, data_range)
    return fitted_scale("gray", np.stack(pictures[:3]))


def fitted_scale(colours: str, values: np.ndarray) -> Scale:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return Scale(colours, 0.0, 1.0)
    low, high = np.percentile(finite, [CLIPPED_PERCENT, 100 - CLIPPED_PERCENT])
    if low == high:
        low, high = finite.min(), finite.max()
    if high - low <= 1e-12 * abs(high):
        margin = 0.1 * abs(high) or 1.0
        low, high = low - margin * bool(low), high + margin
    return Scale(colours, float(low), float(high))
