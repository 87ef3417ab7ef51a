"""The noise model and the limits that the flags ask for."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging.cli.reading import aligned
from glmimaging.image import Image
from glmimaging.io.arrays import read_noise_map
from glmimaging.noise import CorrelatedNoise, PhotonNoise


def noise_arguments(image: Image, options: argparse.Namespace, is_clean: bool) -> dict[str, Any]:
    """A problem's `sigma`, `noise`, `bounds` and `saturation`."""
    noise = options.noise
    if noise == "photon":
        noise = _photon_noise(image, options, is_clean)
    elif noise == "correlated":
        noise = CorrelatedNoise(*options.grain)
    sigma = None if options.sigma_omitted else _values(options.sigma, image, options)
    return {"sigma": sigma, "noise": noise, **stated_limits(options)}


def stated_limits(options: argparse.Namespace) -> dict[str, Any]:
    values = {name: getattr(options, name) for name in ("bounds", "saturation")}
    return {name: value for name, value in values.items() if value is not None}


def _photon_noise(image: Image, options: argparse.Namespace, is_clean: bool) -> PhotonNoise:
    """What no flag gives is found from the data, or is that of plain counts in a simulation."""
    found = {} if is_clean else dict.fromkeys(("gain", "offset", "read_std"), "auto")
    names = "gain", "offset", "read_std", "background", "exposure"
    given = {name: value for name in names if (value := getattr(options, name)) is not None}
    arguments = found | {name: _values(value, image, options) for name, value in given.items()}
    return PhotonNoise(**arguments, gaussian_limit=options.gaussian_limit)


def _values(value: Any, image: Image, options: argparse.Namespace) -> Any:
    """A flag's value, or the map in the file that it names."""
    if not isinstance(value, Path):
        return value
    levels = aligned(read_noise_map(value), image, options)
    # A map is often blank where the data is.
    blank = np.isnan(image.data)
    if image.channel_axis is not None and levels.shape == image.spatial_shape:
        blank = np.asarray(blank.all(axis=-1))
    if levels.shape == blank.shape and blank.any() and not blank.all():
        levels = np.where(blank, np.nanmedian(levels[~blank]), levels)
    return levels
