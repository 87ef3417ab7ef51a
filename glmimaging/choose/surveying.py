"""The noise in pictures as the network finds it, and the named law that comes nearest to it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging._base.voice import rounded
from glmimaging.network.colour import COLOUR_SIZE, KNOTS
from glmimaging.network.reach import BLOCK
from glmimaging.noise import GaussianNoise, Noise, PhotonNoise
from glmimaging.noise.finding.along import shared_along
from glmimaging.noise.finding.camera import PLAIN_COUNTS, camera_if_clear
from glmimaging.noise.surveyed import SurveyedNoise
from glmimaging.observation import Observation
from glmimaging.observation.pictures import Pictures
from glmimaging.priors import NetworkPrior

# The level in the noisiest blocks over that in the quietest, and the spread of the log power
# over the frequencies. Under white noise about one in thirty of BSDS500's tuning images passes the
# first of each pair, from which the network allows for it. The second is for naming another noise.
SLIGHTLY_UNEVEN, UNEVEN = 1.25, 1.5
SLIGHTLY_COLOURED, COLOURED = 0.15, 0.3
ALIKE = 1.15  # a ratio of the levels of two planes that one number will do for
AGREEING = 0.95  # the share of blocks whose level a law must match but for a slight ratio
WITH_BRIGHTNESS = 0.8  # the correlation of the variance with it, in photon noise
EXTREME = 0.01
SURE_SIDE = 72  # in a smaller picture, chance and texture colour white noise more
BY_THE_NETWORK = "the network finds it"


class NoiseSurvey(NamedTuple):
    level: np.ndarray  # planes, each of them flat if the noise is surely white and even
    colours: np.ndarray  # of each picture
    unevenness: float  # within each plane
    colouring: float
    follows_brightness: bool
    blocks: np.ndarray  # the mean of each, and its level
    along: list[float]  # the correlation between frames or slices

    @property
    def typical(self) -> float:
        return rounded(float(np.median(self.blocks[1])))

    @property
    def is_plain(self) -> bool:
        return self.unevenness < UNEVEN and self.is_white

    @property
    def is_white(self) -> bool:
        return self.colouring < COLOURED

    @property
    def name(self) -> str:
        if self.follows_brightness:
            return "photon"
        return "gaussian" if self.is_white else "correlated"

    def for_network(
        self, observation: Observation, is_magnitude: bool = False, is_cut_off: bool = False
    ) -> tuple[Noise, Any]:
        """The noise and its sigma."""
        is_white = self.colouring < SLIGHTLY_COLOURED
        is_independent = is_white and not self.along
        if (
            is_independent
            and self.unevenness < SLIGHTLY_UNEVEN
            and not (is_magnitude or is_cut_off)
        ):
            return GaussianNoise(), self.sigma(observation)
        name = "rician" if is_magnitude else self.name
        camera = camera_if_clear(observation) if name == "photon" else None
        # Clipping at a floor imitates a law of photons, but not that of plain counts.
        is_credible = camera == PLAIN_COUNTS or not is_cut_off
        if camera and is_independent and is_credible and self._agrees_with(*camera):
            # A law is surer than a map where the map has little to go by, as in small bright spots.
            return PhotonNoise(*camera, gaussian_limit=camera != PLAIN_COUNTS), None
        colours = 0 * self.colours if is_white else self.colours
        return SurveyedNoise(name, colours, camera, self.along), observation.as_data(self.level)

    def _agrees_with(self, gain: float, offset: float, read_std: float) -> bool:
        means, levels = self.blocks
        ratios = (gain * (means - offset) + read_std**2) / levels**2
        return bool(
            np.mean((ratios > SLIGHTLY_UNEVEN**-2) & (ratios < SLIGHTLY_UNEVEN**2)) > AGREEING
        )

    def sigma(self, observation: Observation) -> Any:
        """One number or a map, for noise that is taken for white."""
        if self.level.max() < ALIKE * self.level.min() or (
            self.unevenness < UNEVEN and not self.is_white
        ):
            return self.typical
        least = 0 if self.is_plain else least_for_chains(self.typical)
        return observation.as_data(np.maximum(self.level, least))


Surveyed = Callable[[], NoiseSurvey]
"""It runs the network when it is first called, which most stated models never need."""


def least_for_chains(typical: float) -> float:
    """Of a map of sigma. The quietest pixels, which are blank or clipped, would make them slow."""
    return typical / 10


def survey_noise(
    observation: Observation, prior: NetworkPrior, is_magnitude: bool, whole_shape: Shape
) -> NoiseSurvey:
    """The data may be a tile of a result of `whole_shape`."""
    from glmimaging.network.picture import Picture

    networks, level = (
        prior.networks(observation.device),
        np.empty_like(observation.values, order="C"),
    )
    planes, colours = (observation.values, observation.mask, level), []
    pictures, even, blocks = Pictures.of(observation), np.empty_like(level), []
    for values, observed, own, own_even in pictures.together(*planes, even):
        if not observed.all(0).any():
            own[:] = own_even[:] = np.nan
            colours.append(np.zeros((len(own), COLOUR_SIZE)))
            continue
        own[:], colour = Picture(networks, values, observed, is_magnitude).survey()
        colours.append(colour)
        for *channel, flat in zip(values, observed, own, own_even, strict=True):
            blocks.append(_blocks(*channel))
            flat[:] = np.median(blocks[-1][1])

    relative = np.concatenate([levels / np.median(levels) for _, levels in blocks])
    least, most = np.quantile(relative, [EXTREME, 1 - EXTREME])
    unevenness, colouring = float(most / least), _spread(np.mean(colours, 0))
    colouring *= min(1, level.size**0.5 / SURE_SIDE)
    if sorted(whole_shape)[-2:] != sorted(observation.shape)[-2:]:
        unevenness = max(unevenness, SLIGHTLY_UNEVEN)  # flat levels would leave steps between tiles
    follows = unevenness > UNEVEN and _correlation(blocks) > WITH_BRIGHTNESS
    level = even if unevenness < SLIGHTLY_UNEVEN and colouring < SLIGHTLY_COLOURED else level
    np.nan_to_num(level, copy=False, nan=np.median(np.hstack(blocks)[1]))  # in empty pictures
    along, detail = shared_along(pictures.lines, pictures.together(*planes[:2], level), colours)
    means, levels = np.hstack(blocks)
    if detail:
        for each in (level, levels):
            each *= np.sqrt(1 - detail)
    summary = np.stack([means, levels])
    return NoiseSurvey(level, np.array(colours), unevenness, colouring, follows, summary, along)


def _blocks(
    values: np.ndarray, observed: np.ndarray, level: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Their means and their noise. Those that are blank or largely missing say nothing of it."""
    seen, varied = _block_means(observed), _block_means(np.diff(values, prepend=np.nan) != 0)
    counts = (seen > 0.5) & (varied > 1.5 / BLOCK)
    if not counts.any():
        return np.zeros(1), np.median(level).reshape(1)
    levels = np.sqrt(_block_means(np.square(level, dtype=np.float64)))
    return _block_means(values)[counts] / seen[counts], levels[counts]


def _correlation(blocks: list[tuple[np.ndarray, np.ndarray]]) -> float:
    """Of the level with the root of the light. A plane counts as far as its level varies."""
    varied = [(means, levels) for means, levels in blocks if np.ptp(means) and np.ptp(levels)]
    weights = [np.log(levels).var() for _, levels in varied]
    each = [np.corrcoef(np.sqrt(means - means.min()), levels)[0, 1] for means, levels in varied]
    return float(np.average(each, weights=weights)) if varied else 0.0


def _block_means(plane: np.ndarray) -> np.ndarray:
    rows, columns = (size // BLOCK for size in plane.shape)
    blocks = plane[: rows * BLOCK, : columns * BLOCK].reshape(rows, BLOCK, columns, BLOCK)
    return np.asarray(blocks.sum(1, np.float64).sum(-1).ravel() / BLOCK**2)


def _spread(colour: np.ndarray) -> float:
    """The lowest frequencies are left out, since the scene hides the noise there."""
    knots = colour[:, :-2].reshape(-1, len(KNOTS), len(KNOTS))[:, 2:, 2:]
    return float(np.hypot(knots.std(), 1.5 * np.abs(colour[:, -2:]).max()))
