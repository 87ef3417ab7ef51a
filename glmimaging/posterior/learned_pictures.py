"""Restoring all the pictures of some data, each with the frames or slices around it."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from glmimaging._base import errors
from glmimaging._base.arrays import Shape
from glmimaging.check.learned import Restored
from glmimaging.network.draws import ErrorField
from glmimaging.network.holes import at_masked_rim, between_frames
from glmimaging.network.neighbours import Member, Neighbours, gathered
from glmimaging.network.picture import Picture
from glmimaging.network.reach import FRAMES
from glmimaging.network.soft_scenes import towards_wiener
from glmimaging.noise import Likelihood
from glmimaging.noise.rician import mean_magnitude
from glmimaging.observation.pictures import Pictures
from glmimaging.plan import Plan
from glmimaging.priors import NetworkPrior

# Up to eight views of the image are averaged, which gains about 0.1 dB, while they have no more
# pixels than this in all.
PIXELS_IN_VIEWS = 800**2
PROBED_WINDOWS = 4  # or half as many in colour
SURVEYED_AGAIN, BAND = 2**17, 64  # pixels, and the rows of which each part is made
MOST_NAMED = 12
_ALL = slice(None)
FEWEST_AUDITED = 32**2  # pixels; in fewer, one edge can pass for a trace of unknown noise
# A level that was found takes some texture for noise, and more where there is more. So the variance
# grows by this much times its share of the noise's. Under plain noise it starts a little lower, so
# that it matches the squared error in BSDS500's tuning images.
MISTAKEN_TEXTURE, PLAIN_START = 0.3, 0.9
# Faint texture that moves looks like noise in a still scene, and is averaged away. So the variance
# grows likewise, times the share that the neighbours took. It was set on those images in motion.
MOVING_TEXTURE = 3.0
# Where noise is not plain, as on any real sensor, each exposure shares a pattern of about this part
# of its level, which one alone cannot show. It was set on the fluorescence images for tuning.
FIXED_PATTERN = 0.06


class Errors(NamedTuple):
    """Those of one picture, over its std."""

    field: ErrorField
    kinship: np.ndarray | None  # their correlation with those of the next frame or slice


def restore_pictures(likelihood: Likelihood, plan: Plan) -> tuple[Restored, list[Errors]]:
    run, noise = _Run(likelihood, plan), likelihood.noise
    if likelihood.camera:
        # Its level follows the light, which a first pass shows better than a local average does.
        rough = np.sqrt(likelihood.noisy().variance)
        run.restore(rough, 1, is_last=False)
        level = np.maximum(np.sqrt(likelihood.variance(run.mean)), rough / 2)
    else:
        level = np.sqrt(likelihood.variance(run.mean))
    views = _views(run.pictures, plan.value("whole_shape", likelihood.observation.shape))
    run.restore(level, views, is_last=True)
    _name_blank_frames(run.pictures, run.is_seen)
    if noise.floor is not None:
        np.maximum(run.mean, noise.floor, out=run.mean)
    predicted = mean_magnitude(run.mean, level) if noise.is_magnitude else run.mean
    if not run.is_wanted.all():
        predicted = predicted.copy()
        for picture in itertools.compress(run.pictures.cut(predicted), ~run.is_wanted):
            picture[:] = np.nan
    ratio, probes = float(np.median(run.ratios or [1])), np.array(run.probes)
    widened = float(np.median(run.widenings or [1]))
    restored = Restored(run.mean, run.std, predicted, level, run.is_stated, ratio, probes, widened)
    typical = Errors(next(iter(run.errors.values())).field, None)
    return restored, [run.errors.get(index, typical) for index in range(len(run.is_seen))]


class _Run:
    """The passes over all pictures, and what they leave."""

    def __init__(self, likelihood: Likelihood, plan: Plan) -> None:
        observation = likelihood.observation
        self._likelihood = likelihood
        self._prior = cast(NetworkPrior, plan.prior)
        self._networks = self._prior.networks(observation.device)
        self.pictures, self._colours = Pictures.of(observation), likelihood.colours()
        self._data = self.pictures.together(likelihood.signal, likelihood.counted)
        self.is_seen = np.array([mask.all(0).any() for _, mask in self._data])
        self.is_stated = not {"noise", "sigma"} & {*plan.found}
        # An axis with no label may be that of time, whatever it looks like.
        is_deep = "Z" in plan.axes and plan.shape[plan.axes.index("Z")] > 1
        self._is_volume = is_deep and "axes" not in plan.found
        # A tile's outer frames are there only as neighbours.
        self.is_wanted = np.zeros_like(self.is_seen)
        self.is_wanted[self.pictures.lines[:, slice(*plan.value("wanted", [None]))]] = True
        if not (self.is_wanted & self.is_seen).any():
            self.is_wanted[:] = True
        self.mean, self.std = (np.empty(observation.values.shape) for _ in range(2))
        self.errors: dict[int, Errors] = {}
        self.probes: list[np.ndarray] = []
        self.ratios: list[float] = []
        self.widenings: list[float] = []

    def restore(self, level: np.ndarray, views: int, is_last: bool) -> None:
        levels, outputs = self.pictures.cut(level), self.pictures.together(self.mean, self.std)
        along, seen = self._likelihood.along(level), np.flatnonzero(self.is_seen & self.is_wanted)
        for index in np.flatnonzero(~self.is_wanted).tolist():
            outputs[index][0][:], outputs[index][1][:] = self._data[index][0], levels[index]
        windows = PROBED_WINDOWS // (1 + self.pictures.has_colours)
        probed = seen[np.linspace(0, len(seen) - 1, windows).round().astype(int)].tolist()
        for line in self.pictures.lines:
            for index, picture, neighbours in self._walk(line, levels, along):
                noise, (mean, std) = (levels[index], self._colours[index]), outputs[index]
                mean[:], std[:], field, share = picture.restore(*noise, views, neighbours)
                if is_last and share is None:
                    self._review(index, picture, levels[index], mean, std)
                self._widen(std, levels[index], share)
                self.errors[index] = Errors(field, _kinship(share, along))
                if is_last and index in probed:
                    self.probes.extend(picture.probe(*noise, probed.count(index), neighbours))
                    self._survey_again(index, picture, levels[index])
            self._fill(self.is_seen[line], [outputs[index] for index in line])

    def _review(
        self, index: int, picture: Picture, level: np.ndarray, mean: np.ndarray, std: np.ndarray
    ) -> None:
        """Mends the `mean` and the `std` of a picture that no neighbours have helped."""
        if not self.is_stated and mean[0].size >= FEWEST_AUDITED:
            auditor = self._prior.auditor(self._likelihood.observation.device)
            widening = picture.audit(auditor, level, mean, std)
            self.widenings.append(np.median(widening[:, ::8, ::8]))
            std *= widening
        values, observed = self._data[index]
        if (rim := at_masked_rim(values, mean, level)) is not None:
            np.maximum(std, level, out=std, where=rim & observed)
        if len(mean) == 1 and not self._likelihood.noise.is_magnitude:
            whole = np.where(observed, values, mean)
            mean += towards_wiener(whole[0], mean[0], std[0], level[0], self._colours[index])

    def _widen(self, std: np.ndarray, level: np.ndarray, share: np.ndarray | None) -> None:
        """For the errors that the networks cannot see."""
        growth: float | np.ndarray = 0.0 if self.is_stated else MISTAKEN_TEXTURE
        left: float | np.ndarray = 1.0
        if share is not None:
            growth, left = growth + MOVING_TEXTURE * share, 1 - share
        factor = np.divide(std, level, out=np.ones(std.shape, np.float32), where=std < level)
        np.minimum(np.square(factor, out=factor), left, out=factor)
        factor *= growth
        is_plain = not (self._likelihood.camera or self._likelihood.noise.needs_network)
        factor += PLAIN_START if is_plain and not self.is_stated else 1
        std *= np.sqrt(factor, out=factor)
        if not (is_plain or self.is_stated):
            np.square(std, out=std)
            std += FIXED_PATTERN**2 * left * np.square(level)
            np.sqrt(std, out=std)

    def _picture(self, index: int, rows: slice | np.ndarray = _ALL) -> Picture:
        values, mask = (each[:, rows] for each in self._data[index])
        return Picture(self._networks, values, mask, self._likelihood.noise.is_magnitude)

    def _walk(
        self, line: np.ndarray, levels: list[np.ndarray], along: list[float]
    ) -> Iterator[tuple[int, Picture, Neighbours | None]]:
        """Only the members within reach are held."""
        places = np.flatnonzero(self.is_seen[line])
        members: dict[int, Member] = {}
        for place in places[self.is_wanted[line[places]]].tolist():
            near, neighbours = places[abs(places - place) <= FRAMES].tolist(), None
            if len(near) > 1:
                members = {
                    at: members.get(at) or self._picture(line[at]).member(levels[line[at]])
                    for at in near
                }
                # A recorder may repeat a frame in place of one that it dropped, noise and all.
                own = self._data[line[place]][0]
                new = [at for at in near if not np.array_equal(self._data[line[at]][0], own)]
                others = {at - place: members[at] for at in new}
                neighbours = gathered(members[place], others, along, self._is_volume)
            yield int(line[place]), self._picture(line[place]), neighbours

    def _survey_again(self, index: int, picture: Picture, level: np.ndarray) -> None:
        """A level that was found may be that of an earlier plan, and of other data.

        That would be plain to see, so a few bands of rows will do for it.
        """
        mask = self._data[index][1]
        rows = _ALL if self.is_stated else _some_rows(mask)
        found = (picture if rows is _ALL else self._picture(index, rows)).survey()[0]
        ratios = found / np.maximum(level[:, rows], np.finfo(level.dtype).tiny)
        self.ratios.append(np.median(ratios[mask[:, rows]]))

    def _fill(self, is_seen: np.ndarray, outputs: list[tuple[np.ndarray, ...]]) -> None:
        """The pictures of one line that hold no data."""
        places = np.flatnonzero(is_seen)
        for place in np.flatnonzero(~is_seen):
            mean, std = outputs[place]
            if len(places) > 1:
                after = np.searchsorted(places, place).clip(1, len(places) - 1)
                first, second = places[after - 1 : after + 1]
                share = (place - first) / (second - first)
                mean[:], std[:] = between_frames(outputs[first], outputs[second], share)
            else:  # all that is known of it is that it is like the others
                others = self._likelihood.signal[self._likelihood.counted]
                mean[:], std[:] = others.mean(), others.std()


def _some_rows(mask: np.ndarray) -> slice | np.ndarray:
    """Evenly spread bands of those that hold data."""
    if (step := mask[0].size // SURVEYED_AGAIN) < 2:
        return _ALL
    rows = np.flatnonzero(np.any(mask.all(axis=0), axis=-1))
    bands = np.arange(len(rows)) // BAND
    return rows[bands % step == min(step - 1, bands[-1]) // 2]


def _kinship(share: np.ndarray | None, along: list[float]) -> np.ndarray | None:
    """Frames err alike as far as they were averaged, or share their noise."""
    return None if share is None else (1 - (1 - share) * (1 - (along or [0])[0])).astype(np.float16)


def _views(pictures: Pictures, whole_shape: Shape) -> int:
    """A tile takes as many as the whole image would."""
    pixels = math.prod(whole_shape) / (3 if pictures.has_colours else 1)
    views = 2 ** min(int(math.log2(max(PIXELS_IN_VIEWS / pixels, 1))), 3)
    # The second view gains the most, so a picture has it in a stack if it would have it alone.
    return max(views, 1 + (2 * math.prod(sorted(whole_shape)[-2:]) <= PIXELS_IN_VIEWS))


def _name_blank_frames(pictures: Pictures, is_seen: np.ndarray) -> None:
    places = np.flatnonzero(~is_seen[pictures.lines].all(0))
    if pictures.lines.shape[1] > 1 and len(places):
        named = ", ".join(map(str, places[:MOST_NAMED])) + ", ..." * (len(places) > MOST_NAMED)
        errors.warn(
            f"Blank frames or slices, counted from 0: {named}. They count as unobserved.",
            UserWarning,
        )
