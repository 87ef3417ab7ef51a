"""Learning a prior from files, for the ``fit`` command."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base import validation, voice
from glmimaging.image import Image
from glmimaging.io.folders import find_images
from glmimaging.io.sources import exists, file_of
from glmimaging.priors import NetworkPrior, PatchMixturePrior, Prior
from glmimaging.workflow.folder import require_writable
from glmimaging.workflow.inputs import in_grey, read_input
from glmimaging.workflow.model import stated_prior
from glmimaging.workflow.options import Options, checked_options


def fit_prior(
    inputs: Sequence[Path], out: Path, *, noise_std: Any, steps: int, **keywords: Any
) -> tuple[Prior, list[Path]]:
    """Write the prior to `out`, and give it with its files. `keywords` are those of `restore`."""
    options, flag = checked_options("denoise", keywords), voice.option("out")
    if out.is_dir():
        raise ValueError(f"{flag} must name a file, but {out} is a folder")
    if out.exists() and not options.force:
        raise ValueError(f"{out} exists; pass {voice.option('force', True)} to overwrite it")
    require_writable(out.parent)
    files = list(inputs) if options.volume else find_images(inputs, leaving_out={out.resolve()})
    if out.exists() and any(out.samefile(file_of(file)) for file in filter(exists, files)):
        raise ValueError(f"the prior would replace the input {out}; choose another {flag}")
    first = read_input(files[0], options)
    # The same spacing as a restoring command will give the prior for such a file.
    start = stated_prior(options, first.spacing)
    arguments = _for_noise_and_colour(start, first, noise_std, options)
    images = _read_all(files, options, keeps_colour="channel_axis" in arguments)
    prior = start.fit(
        images, **arguments, data_range=options.data_range, steps=steps, seed=options.seed
    )
    prior.save(out)
    return prior, files


def _for_noise_and_colour(
    start: Prior, first: Image, noise: Any, options: Options
) -> dict[str, Any]:
    """The arguments of `fit` that only the network and the patch prior have a use for."""
    if not isinstance(start, PatchMixturePrior | NetworkPrior):
        if noise is not None:
            raise ValueError(
                f"{voice.option('noise_std')} needs {voice.option('prior', 'patch')} or network; "
                "other priors learn from clean images"
            )
        return {}
    if isinstance(noise, float) and first.data_range is not None and options.data_range is None:
        noise /= first.span  # as `_read_all` divides the images
    is_colour = first.is_colour and not options.grey
    return {"noise_std": noise} | ({"channel_axis": 0} if is_colour else {})


def _read_all(files: list[Path], options: Options, keeps_colour: bool) -> Iterator[np.ndarray]:
    """Each channel and frame, divided by any span that its file states and its type does not."""
    axes = None
    for file in files:
        image = in_grey(read_input(file, options), options).folded()
        validation.require_finite(str(file), validation.numeric_array(str(file), image.data))
        has_own_span = image.data_range is not None and options.data_range is None
        data = image.data / image.span if has_own_span else image.data
        channels = data[None] if image.channel_axis is None else np.moveaxis(data, -1, 0)
        axes = axes or channels.ndim - 1
        if channels.ndim - 1 != axes:
            raise ValueError(f"{file} has {channels.ndim - 1} axes, but {files[0]} has {axes}")
        yield from [channels] if keeps_colour else channels
