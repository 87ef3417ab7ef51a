"""Telling whether a folder's results came from the run at hand."""

import hashlib
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging._base.boxes import slabs
from glmimaging.image import Image
from glmimaging.io import sources
from glmimaging.io.lazy import loaded
from glmimaging.priors.base import Prior, described
from glmimaging.workflow.options import DEFAULT_SAMPLES, Options
from glmimaging.workflow.values import kernel_recipe

_WITHOUT_EFFECT = {"out", "report", "force", "strict", "checkpoint", "scheduler"}


class Identity(NamedTuple):
    """Fingerprints of the data and the options, by the version of the run file that holds one.

    The number of draws is apart, since a run that was shortened may be asked for in full.
    """

    fingerprints: dict[int, str]
    samples: int | None = None


def identity_of(source: Any, options: Options) -> Identity:
    stated = {k: v for k, v in options.stated().items() if k not in _WITHOUT_EFFECT}
    digest = cache(sources.digest)

    def plain(value: Any) -> Any:
        if isinstance(value, Path):
            return digest(value)
        if isinstance(value, Prior):
            return described(value)
        if not hasattr(value, "__array__"):
            return [type(value).__name__, getattr(value, "__dict__", None)]
        array: Any = value.values if isinstance(value, Image) else value
        if not hasattr(array, "dask") and not hasattr(array, "chunks"):
            array = to_numpy(value)
        content = hashlib.sha256()
        for part in _parts_of(array):
            content.update(np.ascontiguousarray(part).data)
        labels = [getattr(value, name, None) for name in ("axes", "spacing", "data_range", "mask")]
        return [array.dtype.str, array.shape, content.hexdigest(), labels]

    def fingerprint(settings: dict[str, Any]) -> str:
        text = json.dumps([source, settings], sort_keys=True, default=plain)
        return hashlib.sha256(text.encode()).hexdigest()

    fingerprints = {2: fingerprint(stated | {"command": options.command, "samples": None})}
    if isinstance(source, Path):  # version 1 knew only files
        fingerprints[1] = fingerprint(_in_version_1(options, stated))
    return Identity(fingerprints, options.samples)


def _parts_of(array: Any) -> Iterable[np.ndarray]:
    """Neither a large array nor a copy of one is ever in memory whole."""
    if hasattr(array, "dask"):
        return (loaded(array.blocks[place]) for place in np.ndindex(array.numblocks))
    return (
        (np.asarray(array[box]) for box in slabs(array.shape))
        if array.ndim and array.size
        else [array]
    )


def _in_version_1(options: Options, stated: dict[str, Any]) -> dict[str, Any]:
    """Its fingerprints were of every flag, with the defaults of the time written out."""
    finds_all = options.sigma is None and options.command not in ("mri", "tomography")
    settings = {
        "problem": options.command,
        "sigma": "auto",
        "sigma_omitted": options.sigma is None,
        "noise": options.noise_kind or ("auto" if finds_all else "gaussian"),
        "prior": "auto" if finds_all and not options.strength else "gmm",
        "boundary": options.command in ("deblur", "super-resolve") and "unknown",
        "circle": options.command == "tomography",
        **{"samples": DEFAULT_SAMPLES, "seed": 0, "device": "cpu"},
        **stated,
    }
    if isinstance(options.kernel, str):
        settings["kernel"] = kernel_recipe(options.kernel)
    return {name: value for name, value in settings.items() if value is not False}
