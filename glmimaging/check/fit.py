"""What the last draws of a few chains leave of the data, as values that should be white noise."""

from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.chains.driver import Outcome
from glmimaging.check import counts, residuals
from glmimaging.check.statement import Statement
from glmimaging.observation.colour import OPPONENT_TO_RGB
from glmimaging.operators.per_channel import mix_channels
from glmimaging.system.restriction import Counts

MOST_CHAINS = 4
MANY_VALUES = 2**16  # from which two chains say enough
LARGEST_RESIDUAL = 1e12  # so that sums of squares are finite in single precision

Place = tuple[np.ndarray, ...]


class Fit(NamedTuple):
    scales: list[residuals.Scale]
    residual: np.ndarray  # of the first draw, and zero where there is none
    # The next two are of that draw too, at the `place` that was asked for.
    brightness: np.ndarray  # anything that grows with the clean data
    levels: np.ndarray  # of the noise, in the units of y
    spread: float = 1.0  # the noise's standard deviation, for each unit of sigma
    total: counts.Total | None = None
    shortfall: counts.Shortfall | None = None


def counts_of(outcome: Outcome) -> Counts | None:
    restriction = outcome.sampler.target.system.restriction
    return None if restriction is None else restriction.counts


def fit_of_draws(stated: Statement, outcome: Outcome, live: np.ndarray, place: Place) -> Fit:
    states = [
        (to_numpy(group.state.x[index : index + 1]), group.state.parameters[index])
        for group in outcome.run.groups
        for index in range(len(group.state.x))[:MOST_CHAINS]
    ][: 2 if live.size >= MANY_VALUES else MOST_CHAINS]
    likelihood = outcome.sampler.target.system.terms[0]
    outputs = (to_numpy(likelihood.operator.apply(x))[0] for x, _ in states)
    if (counted := counts_of(outcome)) is not None:
        expected = np.stack([counted.expected(clean) for clean in outputs])
        return _fit_to_counts(stated, counted, expected, live, place)

    gains = [1.0 if stated.sigma_bounds is None else float(unknowns[0]) for _, unknowns in states]
    drawn = np.empty((len(states), *live.shape), np.float32)
    for residual, clean, gain in zip(drawn, outputs, gains, strict=True):
        np.subtract(likelihood.loc, clean, out=residual, casting="same_kind")
        residual *= (gain * likelihood.inverse_scale).astype(np.float32)
    return _fit_to_residuals(stated, drawn, live, place, gains[0])


def fit_of_solution(
    stated: Statement,
    centre: np.ndarray,
    spread: np.ndarray,
    excess: float,
    live: np.ndarray,
    place: Place,
) -> Fit:
    """From the outputs of the mean and of one error, whose sum and difference are two draws'."""
    likelihood, (scale, offset, *_) = stated.likelihood, stated.units
    operator = stated.observation.operator
    if (counted := likelihood.counts(scale)) is not None:
        expected = counted.expected(centre / scale)
        # The true errors of faint light are far from Gaussian, and never take all of it away.
        change = (counted.expected((centre + spread) / scale) - expected).clip(
            -expected / 2, expected / 2
        )
        fit = _fit_to_counts(
            stated, counted, np.stack([expected + change, expected - change]), live, place
        )
    else:
        drawn = likelihood.signal - np.stack([centre + spread, centre - spread])
        if offset:
            drawn -= operator(np.full(operator.in_shape, offset))
        if whitening := likelihood.whitening:
            drawn = whitening.transform()(drawn) / whitening.spread
        drawn /= stated.sigma
        drawn /= np.clip(np.mean(drawn[:, live] ** 2), 1, excess) ** 0.5
        fit = _fit_to_residuals(stated, drawn.astype(np.float32), live, place)
    # Two opposite draws differ twice as much as independent ones.
    return fit._replace(scales=[each._replace(spread=each.spread / 2) for each in fit.scales])


def _fit_to_residuals(
    stated: Statement, drawn: np.ndarray, live: np.ndarray, place: Place, gain: float = 1.0
) -> Fit:
    """`drawn` is whitened and in units of the noise, which is `gain` times less than stated."""
    np.clip(drawn, -LARGEST_RESIDUAL, LARGEST_RESIDUAL, out=drawn)
    finest = None
    if whitening := stated.likelihood.whitening:
        pictures, is_counted = whitening.as_pictures(drawn)
        drawn, finest = pictures, residuals.scale_of(1, drawn * is_counted, is_counted, 1)
    if stated.is_turned:
        for residual in drawn:
            residual[...] = mix_channels(OPPONENT_TO_RGB, residual[None])[0]
    levels = np.broadcast_to(stated.sigma, live.shape)[place] / gain
    signal = stated.likelihood.signal[place]
    brightness, spread = signal - levels * drawn[0][place], 1.0
    if (is_saturated := stated.likelihood.is_saturated).any():
        drawn[:, is_saturated] = residuals.normal_above(drawn[:, is_saturated], _picks(stated))
    if stated.likelihood.noise.has_outliers:
        scores = residuals.NormalScores(stated.likelihood.noise.factor(1.0))
        spread = scores.spread
        for residual in drawn:
            residual[...] = scores(residual)
    if not live.all():
        drawn *= live
    scales = residuals.scales_of(drawn, live, stated.data_axes)
    if finest is not None:  # and a whitened residual does not give the clean data
        scales[0], brightness = finest, signal
    return Fit(scales, drawn[0], brightness, levels, spread)


def _fit_to_counts(
    stated: Statement, counted: Counts, expected: np.ndarray, live: np.ndarray, place: Place
) -> Fit:
    """The sampler takes read noise for a background, which its counts and `expected` include."""
    noise, is_saturated = stated.likelihood.camera, counted.is_saturated
    assert noise is not None
    read_variance = (noise.read_std / noise.gain) ** 2
    brightness = np.maximum(expected[0][place], 0)
    expected = np.maximum(expected - read_variance, 0) * live
    photons = ((counted.numbers - read_variance) * live)[None]
    if is_saturated.any():
        photons = photons.repeat(len(expected), axis=0)
        photons[:, is_saturated] = counts.beyond_saturation(
            photons[:, is_saturated], expected[:, is_saturated], read_variance, _picks(stated)
        )
    scores, scales = counts.scores_and_scales(
        photons, expected, read_variance, live, stated.data_axes
    )
    total = counts.total_of(photons, expected, read_variance * np.count_nonzero(live))
    shortfall = None
    if noise.has_background:
        background = (counted.background - read_variance) * live
        arguments = photons[0], background, read_variance, live, stated.data_axes
        shortfall = counts.shortfall_of(*arguments)
    levels = noise.gain * np.sqrt(brightness + 1)
    return Fit(scales, scores[0], brightness, levels, total=total, shortfall=shortfall)


def _picks(stated: Statement) -> np.ndarray:
    """The quantile of each saturated value, among those that it may have had."""
    return np.random.default_rng(2).random(np.count_nonzero(stated.likelihood.is_saturated))
