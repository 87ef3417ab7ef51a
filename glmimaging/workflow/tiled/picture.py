"""A large picture, stack or movie, with the masks and maps that are cut along with it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from glmimaging._base import errors
from glmimaging.image import SPACE, Image
from glmimaging.io.lazy import in_chunks, loaded
from glmimaging.plan import Choice, Plan
from glmimaging.workflow.companions import aligned, is_map, map_of, stated_mask
from glmimaging.workflow.inputs import in_grey, other_axes, space_of
from glmimaging.workflow.options import Options
from glmimaging.workflow.planning import Run, planned_run
from glmimaging.workflow.tiled.sample import (
    brightest_place,
    gathered,
    is_padded,
    plane_of,
    sample_of,
)
from glmimaging.workflow.tiled.whole import Part, Runs, Sampled

MAPS = ("sigma", "background", "exposure")
FEWEST_OBSERVED = 16
_OF_BLURS = ("factor", "kernel", "prepare_psf", "boundary", "linear_light")


class WholePicture:
    def __init__(self, image: Image, options: Options) -> None:
        if options.grey:
            image = in_grey(replace(image, values=in_chunks(image.values)), options)
        self._image, self._is_grey = image, options.grey
        self._options = replace(options, grey=False, holes=None)
        maps = {n: map_of(n, v, 0) for n in MAPS if is_map(v := getattr(options, n))}
        if (mask := stated_mask(options, 0)) is not None:
            maps["mask"] = mask
        elif options.command == "inpaint" and loaded(np.isnan(in_chunks(image.values)).any()):
            maps["mask"] = ~np.isnan(in_chunks(image.values))
        self._maps = {name: self._spread(aligned(a, image, options)) for name, a in maps.items()}

    def sampled(self) -> Sampled:
        image, centre = self._image, brightest_place(self._image)
        data, options = self._taken(runs := sample_of(image, centre, in_one_piece=False))
        seen = data.data[self._observed(data.data, options)].real
        scene = (float(seen.mean()), float(seen.std())) if seen.size else (0.0, 0.0)
        earlier = Plan()
        if options.command in ("deblur", "super-resolve"):
            plain: dict[str, Any] = dict.fromkeys(_OF_BLURS) | {"prior": options.prior or "tv"}
            with errors.unspoken(), errors.recorded_warnings(), suppress(ValueError):
                of_all = planned_run(data, replace(options, command="denoise", **plain)).plan
                earlier = Plan(data_range=of_all["data_range"])
            data, options = self._taken(sample_of(image, centre, in_one_piece=True))
        run = planned_run(data, options, earlier)
        if self._is_grey:
            run = replace(run, plan=run.plan.adding(grey=Choice(True)))
        sizes = zip(image.shape, run.layout.shape, data.shape, strict=True)
        shape = tuple(size * result // own for size, result, own in sizes)
        has_padding = options.command == "denoise" and is_padded(image, runs)
        patches = {axis: runs[axis] for axis in plane_of(image)}
        return Sampled(run, run.options, image.shape, shape, scene, has_padding, patches)

    def part(self, runs: Runs, run: Run, options: Options) -> Part:
        """The sample's measurement serves every tile, so a kernel is prepared or found once."""
        data, of_tile = self._taken(runs)
        options = replace(options, **{name: getattr(of_tile, name) for name in self._maps})
        values, measured = data.data, run.measured
        observed = self._observed(values, options)
        seen = values if observed.all() else values[observed]
        only_value = np.nan if seen.size < FEWEST_OBSERVED else None
        if only_value is None and seen.min() == seen.max():
            only_value = float(seen.flat[0])
        if "mask" in self._maps:
            # Whatever a tile holds in its holes is no sign that the mask is the wrong way round.
            values = np.where(self._with_all_axes(options.mask), values, 0)
            choices = measured.choices | {"mask": Choice(options.mask)}
            arguments = measured.arguments | {"mask": options.mask}
            measured = replace(measured, arguments=arguments, choices=choices)
        data = replace(measured.data, values=values)
        return Part(replace(measured, data=data), options, only_value)

    def _taken(self, runs: Runs) -> tuple[Image, Options]:
        image = self._image
        of_space = [own for own, letter in zip(runs, image.axes, strict=True) if letter in SPACE]
        by_shape = {space_of(image): of_space, image.shape: runs}
        maps: dict[str, Any] = {
            name: gathered(array, by_shape[array.shape]) if array.shape in by_shape else array
            for name, array in self._maps.items()
        }
        options = replace(self._options, axes=None, channel_axis=None, **maps)
        return replace(image, values=gathered(image.values, runs)), options

    def _spread(self, array: Any) -> Any:
        """A map of a row or a column gets the image's shape, so that it can be cut."""
        image = self._image
        if array.shape in (image.shape, space_of(image)):
            return array
        try:
            return np.broadcast_to(array, image.shape)
        except ValueError:
            raise ValueError(
                f"the input has shape {image.shape}, but its mask or map has shape {array.shape}"
            ) from None

    def _with_all_axes(self, mask: np.ndarray) -> np.ndarray:
        is_whole = mask.ndim == self._image.ndim
        return mask if is_whole else np.expand_dims(mask, other_axes(self._image))

    def _observed(self, values: np.ndarray, options: Options) -> np.ndarray:
        observed = ~np.isnan(values)
        return observed if options.mask is None else observed & self._with_all_axes(options.mask)
