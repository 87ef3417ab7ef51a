"""What a run and its data show of the model, in numbers."""

from typing import NamedTuple

from glmimaging.check.counts import Shortfall, Total
from glmimaging.check.data_noise import DataNoise
from glmimaging.check.residuals import Level, Scale, level_of
from glmimaging.observation.clipping import Clipping

NOISE_TOLERANCE = 1.05  # sigma is seldom known better
LARGEST_ERROR_RATIO = 1.6  # at which 90% intervals of Gaussian errors hold 70%
LARGEST_INDIRECT_ERROR_RATIO = 1.3  # since the image errs by more than its data lets on
CONFIRMED_NOISE = 1.25
MOST_MISFIT = 1.2  # the roughest photographs leave 1.12 under the default prior


class Evidence(NamedTuple):
    scales: list[Scale]  # of the draws' residual, from single values up
    by_brightness: tuple[Level, Level] | None  # of that residual, in dark and in bright parts
    data_noise: DataNoise | None
    colour_noise: DataNoise | None  # in a difference of colours
    clipping: Clipping | None
    outliers: float  # the share of the residual's power that lies in outliers
    near_clipping: float  # the share of it that lies at or beside clipped values
    impulses: float  # the share of the data that is clipped and far from its neighbours
    of_deepest: float  # the typical residual in the deepest shadows of a sinogram, or else 0
    sigma: float  # as stated or inferred; the median of a map
    sigma_is_map: bool
    sigma_is_inferred: bool
    sigma_is_on_bound: bool
    gain: float | None  # of photon noise, and None for any other
    noise_was_chosen: bool  # from the data, before sampling
    is_learned: bool  # whether the network took the place of a prior
    prior_was_chosen: bool
    allows_for_kernel: bool  # whether sigma was raised on purpose, to cover an error of the kernel
    total: Total | None  # of photon counts
    shortfall: Shortfall | None
    is_untested: bool  # whether a prior from elsewhere met too few photons to be tested
    is_bounded: bool  # whether a part of the mean lies against a bound
    inferred_strength: float | None
    has_heavy_tails: bool
    domain: str
    is_direct: bool  # whether the data is the image itself, with no geometry to get wrong
    is_volume: bool
    span: float  # of the mean, over `data_range`
    surprise: float  # how far the log-prior falls at the steepest edge, if the span is large
    data_range: float

    @property
    def misfit(self) -> Level:
        return level_of(self.scales[0].power, self.scales[0].blocks)

    @property
    def error_ratio(self) -> float:
        """The least that the clean data's can be, at the scale where that is largest."""
        # The noise of plain counts is beyond doubt, and a faint image's error is far below it.
        tolerance = 1.0 if self.gain == 1 and self.is_direct else NOISE_TOLERANCE
        return max(scale.least_error_ratio(tolerance) for scale in self.scales)

    @property
    def is_unexplained(self) -> bool:
        is_large = self.misfit.least > MOST_MISFIT and not self.has_heavy_tails
        limit = LARGEST_ERROR_RATIO if self.is_direct else LARGEST_INDIRECT_ERROR_RATIO
        return is_large or self.error_ratio > limit

    @property
    def noise_is_confirmed(self) -> bool:
        """Whether the data itself shows that its noise is not much larger than was stated."""
        return self.data_noise is not None and self.data_noise.overall.most < CONFIRMED_NOISE

    @property
    def is_structured(self) -> bool:
        """Whether blocks of the residual hold clearly more than white noise of its level would."""
        coarse = max(level_of(scale.power, scale.blocks).least for scale in self.scales)
        return coarse > 1.15 * self.misfit.estimate
