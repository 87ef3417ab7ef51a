"""Gathers the evidence on whether a problem's model fits its data, from a finished run."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.chains.driver import Outcome
from glmimaging.chains.group import FIRST_PARAMETER
from glmimaging.diagnostics import ModelCheck, residuals
from glmimaging.diagnostics.causes import LARGEST_SPAN, Evidence, judge
from glmimaging.diagnostics.clipping import Clipping
from glmimaging.diagnostics.data_noise import DataNoise, noise_in_data
from glmimaging.diagnostics.risk import Risk, estimate_risk
from glmimaging.noise import Noise
from glmimaging.operators import Identity, Operator
from glmimaging.operators.per_channel import mix_channels
from glmimaging.problems.colour import OPPONENT_TO_RGB
from glmimaging.problems.layout import PlaneLayout
from glmimaging.results.draws import Units
from glmimaging.samplers.gains import gains_of_terms

MOST_CHAINS = 4
MANY_VALUES = 2**16  # from which two chains say enough
LARGEST_RESIDUAL = 1e12  # so that sums of squares are finite in single precision
# An inferred sigma serves for Stein's estimate only where the smoothest parts show white noise and
# little else. Even then its square is seldom closer to the truth than this share.
STEEPEST_NOISE_FLOOR, LEAST_DOUBT = 1.2, 0.07
MOST_CLIPPED_FOR_RISK = 0.02


class Statement(NamedTuple):
    """The data and what the user said of it. Arrays are planes, in the user's units."""

    y: np.ndarray
    observed: np.ndarray
    data_axes: int  # the last axes of y, along which its entries are neighbours
    domain: str
    may_sharpen: bool
    operator: Operator
    noise: Noise
    sigma: np.ndarray  # where the chains start, if it is inferred
    sigma_bounds: tuple[float, float] | None  # None unless it is inferred
    units: Units
    image_layout: PlaneLayout
    image_axes: int
    is_turned: bool  # whether the sampler saw the data in opponent colours
    clipping: Clipping | None


def check_model(
    stated: Statement, outcome: Outcome, contradictions: Sequence[str]
) -> tuple[ModelCheck, np.ndarray]:
    """The verdict, and one draw's residual in units of the noise, with NaN where there is none."""
    evidence, residual = gather_evidence(stated, outcome)
    findings = judge(evidence, contradictions, outcome.verdict.converged)
    verdict = findings.passed, findings.message, evidence.misfit.estimate
    can_estimate = findings.noise_is_trusted and not evidence.has_heavy_tails
    risk = _risk(stated, outcome, evidence) if can_estimate else None
    if risk is None:
        return ModelCheck(*verdict), residual
    parts = 2 if stated.units.is_complex else 1
    high, psnr, low = (-10 * math.log10(parts * square) for square in risk.squared_error)
    least, ratio, most = risk.ratio
    return ModelCheck(*verdict, psnr, ratio, (low, high), (least, most)), residual


def gather_evidence(stated: Statement, outcome: Outcome) -> tuple[Evidence, np.ndarray]:
    target = outcome.sampler.target
    likelihood = target.system.terms[0]
    live = np.broadcast_to(likelihood.live_rows, stated.y.shape)
    scores = residuals.NormalScores(likelihood.factor) if stated.noise.has_outliers else None
    sigma, is_on_bound = _noise_level(stated, outcome)
    drawn, first_gain = _last_residuals(stated, outcome, live)

    entries = residuals.some_entries(live)
    place = np.unravel_index(entries, live.shape)
    levels = np.broadcast_to(stated.sigma, live.shape)[place] / first_gain
    clean = stated.y[place] - levels * drawn[0][place]
    if scores is not None:
        for residual in drawn:
            residual[...] = scores(residual) * live
    some = drawn[0][place]
    data_noise = colour_noise = None
    if stated.domain == "image" and not stated.may_sharpen:
        spread = sigma if scores is None else sigma * scores.spread
        data_noise, colour_noise = _noise_in_data(stated, spread, live)

    is_near_clipping = is_impulse = np.zeros(len(some), bool)
    if stated.clipping is not None:
        is_near_clipping, is_impulse = stated.clipping.surroundings(
            stated.y, place, stated.data_axes, levels
        )

    is_outlier, by_brightness = residuals.outliers_in(some), None
    if stated.domain in ("image", "sinogram"):
        by_brightness = residuals.levels_by_brightness(some[~is_outlier], clean[~is_outlier])
    power = float(np.square(some).sum()) or 1.0
    span = float(np.ptp(outcome.summary.mean))
    evidence = Evidence(
        scales=residuals.scales_of(drawn, live, stated.data_axes),
        by_brightness=by_brightness,
        data_noise=data_noise,
        colour_noise=colour_noise,
        clipping=stated.clipping,
        outliers=float(np.square(some[is_outlier]).sum()) / power,
        near_clipping=float(np.square(some[is_near_clipping]).sum()) / power,
        impulses=float(is_impulse.mean()),
        sigma=float(np.median(levels) if sigma.ndim else sigma),
        sigma_is_map=sigma.ndim > 0,
        sigma_is_inferred=stated.sigma_bounds is not None,
        sigma_is_on_bound=is_on_bound,
        strength_is_inferred=any(unknown.name == "strength" for unknown in target.unknowns),
        has_heavy_tails=scores is not None,
        domain=stated.domain,
        is_direct=isinstance(stated.operator, Identity),
        is_volume=stated.image_axes > 2,
        span=span,
        surprise=_surprise(outcome) if span > LARGEST_SPAN else 0.0,
        data_range=stated.units.scale,
    )
    shown = np.where(live, drawn[0], np.float32("nan"))
    return evidence, shown


def _noise_level(stated: Statement, outcome: Outcome) -> tuple[np.ndarray, bool]:
    """Sigma as stated or inferred, and whether its draws press against a bound."""
    if stated.sigma_bounds is None:
        return stated.sigma, False
    draws = stated.sigma / outcome.run.trace[: outcome.settings.counts.min(), :, FIRST_PARAMETER]
    # Draws that fall off exponentially from a bound lie one standard deviation from it.
    distance = np.abs(draws.mean() - np.array(stated.sigma_bounds)).min()
    return np.asarray(draws.mean()), bool(distance < 1.2 * draws.std())


def _noise_in_data(
    stated: Statement, sigma: np.ndarray, live: np.ndarray
) -> tuple[DataNoise | None, DataNoise | None]:
    """In the data, and in the difference of red and blue if the noise should be the same there."""
    y, axes = stated.y, stated.data_axes
    usable = live if stated.clipping is None else live & ~stated.clipping.is_clipped(y)
    in_planes = noise_in_data(y, sigma, usable, axes)
    if not stated.is_turned:
        return in_planes, None
    sigma = math.sqrt(2) * (sigma[0] if sigma.ndim == y.ndim else sigma)
    return in_planes, noise_in_data(y[0] - y[2], np.asarray(sigma), usable[0] & usable[2], axes)


def _last_residuals(
    stated: Statement, outcome: Outcome, live: np.ndarray
) -> tuple[np.ndarray, float]:
    """Of a few chains' last states, over sigma, and the gain of the noise in the first of them."""
    likelihood = outcome.sampler.target.system.terms[0]
    states = [
        (group.state.x[index : index + 1], group.state.parameters[index])
        for group in outcome.run.groups
        for index in range(len(group.state.x))
    ][: 2 if live.size >= MANY_VALUES else MOST_CHAINS]
    gains = [1.0 if stated.sigma_bounds is None else float(unknowns[0]) for _, unknowns in states]
    drawn = np.empty((len(states), *live.shape), np.float32)
    for residual, (x, _), gain in zip(drawn, states, gains, strict=True):
        clean = to_numpy(likelihood.operator.apply(to_numpy(x)))[0]
        np.subtract(likelihood.loc, clean, out=residual, casting="same_kind")
        residual *= (gain * likelihood.inverse_scale).astype(np.float32)
        if stated.is_turned:
            residual[...] = mix_channels(OPPONENT_TO_RGB, residual[None])[0]
    if not live.all():
        drawn *= live
    return np.clip(drawn, -LARGEST_RESIDUAL, LARGEST_RESIDUAL, out=drawn), gains[0]


def _surprise(outcome: Outcome) -> float:
    """The log-density of the prior's typical row in one draw, less that of its least likely."""
    target, state = outcome.sampler.target, outcome.run.groups[0].state
    gains = gains_of_terms(target.unknowns, state.parameters[:1], len(target.system.terms))[0]
    surprises = [0.0]
    for term, gain in zip(target.system.terms[1:], gains[1:], strict=True):
        u = (term.operator.apply(to_numpy(state.x[:1])) - term.loc) * (gain * term.inverse_scale)
        densities = np.asarray(term.factor.standard_log_density(u))
        surprises.append(float(np.median(densities) - densities.min()))
    return max(surprises)


def _risk(stated: Statement, outcome: Outcome, evidence: Evidence) -> Risk | None:
    """Of the mean, in units of `data_range`."""
    scale, offset, *_ = stated.units
    is_whole = evidence.scales[0].blocks == stated.y.size
    noisy = _noisy_image(stated) if is_whole and outcome.settings.n_samples > 1 else None
    if noisy is None:
        return None
    mean, variance = (_as_planes(stated, moment) for moment in outcome.summary[:2])
    sigma, doubt = stated.sigma, 0.0
    if stated.sigma_bounds is not None:
        if evidence.data_noise is None or evidence.data_noise.slope > STEEPEST_NOISE_FLOOR:
            return None
        sigma, (least, most) = np.asarray(evidence.sigma), stated.sigma_bounds
        doubt = max((most**2 - least**2) / evidence.sigma**2 / 4, LEAST_DOUBT)
    clipped = 0.0 if stated.clipping is None else stated.clipping.share
    if clipped > MOST_CLIPPED_FOR_RISK:
        return None
    doubt = math.hypot(doubt, 2 * clipped)  # which is about the share of the noise that is lost
    noisy = np.subtract(noisy, offset, dtype=np.float64)
    noisy /= scale
    moments = mean.reshape(noisy.shape), variance.reshape(noisy.shape)
    return estimate_risk(noisy, sigma / scale, *moments, outcome.settings.n_samples, doubt)


def _noisy_image(stated: Statement) -> np.ndarray | None:
    """The image plus white noise of the level sigma, if the data amounts to that."""
    operator = stated.operator
    if isinstance(operator, Identity):
        return stated.y
    if stated.sigma.ndim or stated.y.size < math.prod(operator.in_shape):
        return None
    probe = np.random.default_rng(0).standard_normal(operator.in_shape, np.float32)
    is_isometry = np.abs(operator.H(operator(probe)) - probe).max() < 1e-3
    return operator.H(stated.y.astype(np.float64)) if is_isometry else None


def _as_planes(stated: Statement, recorded: np.ndarray) -> np.ndarray:
    """What the run recorded has its channels where the user's image has."""
    axis, is_complex = stated.image_layout
    if axis is None:
        return recorded
    return np.moveaxis(recorded, axis % (recorded.ndim - is_complex) + is_complex, 0)
