"""Latents given which a Poisson likelihood ``t**n * exp(-t)`` is Gaussian in t.

Let w be independent of t, with a density proportional to ``w**(-n - 1) exp(-(w - centre)**2 / 2)``,
and take s = w / t for the latent. Its density given t cancels the power of t, which leaves
``exp(-t - (s t - centre)**2 / 2)``. The density of w has a pole at zero, so w is kept in the basin
about its mode. The step for x ignores the edge of that basin, which is the one approximation.
"""

import math
from typing import NamedTuple

import numpy as np

# How far the log-density of w falls from its mode to the edge of the basin. A deeper basin makes
# the Gaussians narrower than the likelihood, and so the chains slower.
BARRIER = 6.5
LEAST_EXPECTED = 1e-8  # of a row's number; an FFT may round t to zero or below

_WIDTHS = np.geomspace(1e-4, 8, 128)


class Basin(NamedTuple):
    """Of w, for each row."""

    power: np.ndarray  # n + 1
    mode: np.ndarray
    reach: np.ndarray  # from the mode down to the edge
    envelope: np.ndarray  # the std of the Gaussian that meets the density at both

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        """By rejection, which accepts over half of the proposals."""
        drawn, waiting = np.empty(self.mode.shape), np.arange(self.mode.size)
        power, mode, reach, envelope = self
        while len(waiting):
            normal = generator.standard_normal(len(waiting))
            step = envelope * normal
            share = np.maximum(step, -reach) / mode
            log_ratio = power * (share - np.log1p(share)) + (normal**2 - step**2) / 2
            refused = (step < -reach) | (log_ratio < -generator.standard_exponential(len(step)))
            drawn[waiting] = mode + step
            again = np.flatnonzero(refused)
            waiting, power, mode, reach, envelope = (
                each[again] for each in (waiting, power, mode, reach, envelope)
            )
        return drawn


def basin_of(numbers: np.ndarray) -> Basin:
    """For a flat array of positive numbers.

    The mode and the edge lie at ``sqrt(power) * exp(+-width)``, and the log-density differs between
    them by ``power * (sinh(2 width) - 2 width)``.
    """
    power = numbers + 1
    depths = np.log(np.sinh(2 * _WIDTHS) - 2 * _WIDTHS)
    width = np.exp(np.interp(math.log(BARRIER) - np.log(power), depths, np.log(_WIDTHS)))
    barrier = power * (np.sinh(2 * width) - 2 * width)
    reach = 2 * np.sqrt(power) * np.sinh(width)
    return Basin(power, np.sqrt(power) * np.exp(width), reach, reach / np.sqrt(2 * barrier))


def gaussians_of_powers(
    basin: Basin, expected: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The precision and the slope at t = `expected` of what stands in for ``n log t``."""
    w = basin.draw(generator)
    latent = w / np.maximum(expected, LEAST_EXPECTED * basin.power)
    return latent**2, latent * (basin.mode + basin.power / basin.mode - w)


def slopes_of_negative_powers(
    numbers: np.ndarray, expected: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """For n < 0, ``t**n`` is exactly a mixture of ``exp(slope * t)``."""
    return -generator.standard_gamma(-numbers) / expected


def counts_beyond(
    least: np.ndarray, expected: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """Poisson counts of the mean `expected`, given that they are at least `least`.

    It draws the time at which the last of those arrived, and then the arrivals after it.
    """
    from scipy.special import gammainc, gammaincinv

    least, expected = np.broadcast_arrays(least, np.maximum(expected, 0.0))
    arrival = generator.standard_gamma(least)
    late = arrival > expected
    mass = gammainc(least[late], expected[late]) * generator.random(np.count_nonzero(late))
    # Where the mass underflows, a further arrival is less likely than not.
    arrival[late] = np.where(mass > 0, gammaincinv(least[late], mass), expected[late])
    return least + generator.poisson(np.maximum(expected - arrival, 0.0))
