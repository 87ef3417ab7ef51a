"""Gathers the evidence on whether a problem's model fits its data, from a finished run."""

from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.chains.driver import Outcome
from glmimaging.chains.group import FIRST_PARAMETER
from glmimaging.check import residuals
from glmimaging.check.causes import LARGEST_SPAN
from glmimaging.check.evidence import Evidence
from glmimaging.check.fit import Fit, Place, fit_of_draws, fit_of_solution
from glmimaging.check.shown_noise import noise_shown
from glmimaging.check.statement import Solved, Statement
from glmimaging.observation.chance import scatter
from glmimaging.operators import Identity
from glmimaging.priors import AdaptedPrior, NetworkPrior
from glmimaging.samplers.gains import gains_of_terms

# Draws that fall off exponentially from a bound lie one standard deviation from it.
AT_BOUND = 1.2
FEW_PHOTONS = 5.0  # in the mean pixel
PRESSED = 0.02  # the share of the mean that lies against a bound, if that may be to blame


class _Sampled(NamedTuple):
    """What the causes need of a posterior, however it was made."""

    live: np.ndarray  # the entries of the data that count
    place: Place  # some of those
    fit: Fit
    mean: np.ndarray  # planes, in the statement's units
    variance: float  # of the typical pixel, likewise
    sigma: np.ndarray
    is_bounded: bool
    sigma_is_on_bound: bool = False
    inferred_strength: float | None = None
    surprise: float = 0.0


def evidence_of_chains(stated: Statement, outcome: Outcome) -> tuple[Evidence, np.ndarray]:
    """It comes with one draw's residual, which is NaN where nothing was observed."""
    system, (mean, variance, *_) = outcome.sampler.target.system, outcome.summary
    live, place = _live(stated, system.terms[0].live_rows)
    sigma, is_on_bound = _noise_level(stated, outcome)
    limits = system.restriction and (system.restriction.low, system.restriction.high)
    sampled = _Sampled(
        live,
        place,
        fit_of_draws(stated, outcome, live, place),
        stated.as_planes(mean),
        float(variance.mean()),
        sigma,
        limits is not None and _presses_against(*limits, mean, variance),
        is_on_bound,
        _inferred_strength(outcome),
        _surprise(outcome) if np.ptp(mean) > LARGEST_SPAN else 0.0,
    )
    return _gathered(stated, sampled)


def evidence_of_solution(stated: Statement, solved: Solved) -> tuple[Evidence, np.ndarray]:
    """The same for the network's posterior."""
    mean, std, noise, excess = solved
    observation, (scale, offset, *_) = stated.observation, stated.units
    # Single precision takes the compiled kernels. A random error shows which outputs are live.
    centre, spread = (
        np.float64(scale) * observation.operator((each / scale).astype(np.float32))
        for each in (mean - offset, noise)
    )
    live, place = _live(stated, observation.observed & (spread != 0))
    low, high = stated.plan.bounds or (None, None)
    limits = -np.inf if low is None else low, np.inf if high is None else high
    sampled = _Sampled(
        live,
        place,
        fit_of_solution(stated, centre, spread, excess, live, place),
        (mean - offset) / scale,
        float(np.mean((std / scale) ** 2)),
        stated.sigma,
        _presses_against(*limits, mean, std**2),
    )
    return _gathered(stated, sampled)


def _live(stated: Statement, rows: np.ndarray) -> tuple[np.ndarray, Place]:
    live = np.broadcast_to(rows, stated.observation.values.shape)
    return live, np.unravel_index(residuals.some_entries(live), live.shape)


def _gathered(stated: Statement, sampled: _Sampled) -> tuple[Evidence, np.ndarray]:
    live, place, fit, mean, variance, sigma, *_ = sampled
    some, levels, clean = fit.residual[place], fit.levels, fit.brightness
    data_noise, colour_noise = noise_shown(stated, mean, variance, sigma * fit.spread, live)

    is_near_clipping = is_impulse = np.zeros(len(some), bool)
    if stated.clipping is not None:
        is_near_clipping, is_impulse = stated.clipping.surroundings(
            stated.observation.values, place, stated.data_axes, levels
        )

    is_outlier, by_brightness = residuals.outliers_in(some), None
    if stated.observation.domain in ("image", "sinogram"):
        by_brightness = residuals.levels_by_brightness(some[~is_outlier], clean[~is_outlier])
    of_deepest = 0.0
    if stated.observation.domain == "sinogram" and not stated.likelihood.camera:
        of_deepest = float(np.median(some[np.argsort(clean)[-max(len(some) // 100, 16) :]]))
    power = float(np.square(some).sum()) or 1.0
    evidence = Evidence(
        scales=fit.scales,
        by_brightness=by_brightness,
        data_noise=data_noise,
        colour_noise=colour_noise,
        clipping=stated.clipping,
        outliers=float(np.square(some[is_outlier]).sum()) / power,
        near_clipping=float(np.square(some[is_near_clipping]).sum()) / power,
        impulses=float(is_impulse.mean()),
        of_deepest=of_deepest,
        sigma=float(np.median(levels) if sigma.ndim else sigma),
        sigma_is_map=sigma.ndim > 0,
        sigma_is_inferred=stated.sigma_bounds is not None,
        sigma_is_on_bound=sampled.sigma_is_on_bound,
        gain=stated.likelihood.camera.gain if stated.likelihood.camera else None,
        noise_was_chosen=stated.noise_was_chosen,
        is_learned=isinstance(stated.plan.prior, NetworkPrior),
        prior_was_chosen="prior" in stated.plan.found,
        allows_for_kernel=stated.allows_for_kernel,
        total=fit.total,
        shortfall=fit.shortfall,
        is_untested=_is_untested(stated, fit, int(np.count_nonzero(live))),
        is_bounded=sampled.is_bounded,
        inferred_strength=sampled.inferred_strength,
        has_heavy_tails=stated.likelihood.noise.has_outliers,
        domain=stated.observation.domain,
        is_direct=isinstance(stated.observation.operator, Identity),
        is_volume=len(stated.observation.grid) > 2,
        span=float(np.ptp(mean)),
        surprise=sampled.surprise,
        data_range=stated.units.scale,
    )
    shown = np.where(live, fit.residual, np.float32("nan"))
    return evidence, shown


def _is_untested(stated: Statement, fit: Fit, rows: int) -> bool:
    if fit.total is None or fit.total.seen >= FEW_PHOTONS * rows:
        return False
    return not isinstance(stated.plan.prior, AdaptedPrior)


def _noise_level(stated: Statement, outcome: Outcome) -> tuple[np.ndarray, bool]:
    """Sigma as stated or inferred, and whether its draws press against a bound."""
    if stated.sigma_bounds is None:
        return stated.sigma, False
    draws = stated.sigma / _draws_of_unknown(outcome, 0)
    distance = np.abs(draws.mean() - np.array(stated.sigma_bounds)).min()
    return np.asarray(draws.mean()), bool(distance < AT_BOUND * draws.std())


def _inferred_strength(outcome: Outcome) -> float | None:
    names = [unknown.name for unknown in outcome.sampler.target.unknowns]
    if "strength" not in names:
        return None
    return float(_draws_of_unknown(outcome, names.index("strength")).mean())


def _draws_of_unknown(outcome: Outcome, index: int) -> np.ndarray:
    return outcome.run.trace[: outcome.settings.counts.min(), :, FIRST_PARAMETER + index]


def _presses_against(low: float, high: float, mean: np.ndarray, variance: np.ndarray) -> bool:
    chosen = scatter(mean.size, residuals.MOST_SORTED)
    mean, variance = mean.flat[chosen], variance.flat[chosen]
    distance = np.minimum(mean - low, high - mean)
    return bool(np.mean(distance**2 < AT_BOUND**2 * variance) > PRESSED)


def _surprise(outcome: Outcome) -> float:
    """The log-density of the prior's typical row in one draw, less that of its least likely."""
    target, state = outcome.sampler.target, outcome.run.groups[0].state
    gains = gains_of_terms(target.unknowns, state.parameters[:1], len(target.system.terms))[0]
    surprises, restriction = [0.0], target.system.restriction
    x = state.auxiliary if restriction and restriction.sky else state.x  # what the terms act on
    assert x is not None
    for term, gain in zip(target.system.terms[1:], gains[1:], strict=True):
        u = (term.operator.apply(to_numpy(x[:1])) - term.loc) * (gain * term.inverse_scale)
        densities = np.asarray(term.factor.standard_log_density(u))
        surprises.append(float(np.median(densities) - densities.min()))
    return max(surprises)
