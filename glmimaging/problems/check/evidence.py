"""Gathers the evidence on whether a problem's model fits its data, from a finished run."""

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.chains.driver import Outcome
from glmimaging.chains.group import FIRST_PARAMETER
from glmimaging.diagnostics import residuals
from glmimaging.diagnostics.causes import LARGEST_SPAN
from glmimaging.diagnostics.evidence import Evidence
from glmimaging.operators import Identity
from glmimaging.operators.per_channel import mix_channels
from glmimaging.problems.check.data_noise import noise_shown
from glmimaging.problems.check.statement import Statement
from glmimaging.problems.colour import OPPONENT_TO_RGB
from glmimaging.samplers.gains import gains_of_terms

MOST_CHAINS = 4
MANY_VALUES = 2**16  # from which two chains say enough
LARGEST_RESIDUAL = 1e12  # so that sums of squares are finite in single precision


def gather_evidence(stated: Statement, outcome: Outcome) -> tuple[Evidence, np.ndarray]:
    likelihood = outcome.sampler.target.system.terms[0]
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
    spread = sigma if scores is None else sigma * scores.spread
    data_noise, colour_noise = noise_shown(stated, outcome, spread, live)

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
        inferred_strength=_inferred_strength(outcome),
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
    draws = stated.sigma / _draws_of_unknown(outcome, 0)
    # Draws that fall off exponentially from a bound lie one standard deviation from it.
    distance = np.abs(draws.mean() - np.array(stated.sigma_bounds)).min()
    return np.asarray(draws.mean()), bool(distance < 1.2 * draws.std())


def _inferred_strength(outcome: Outcome) -> float | None:
    names = [unknown.name for unknown in outcome.sampler.target.unknowns]
    if "strength" not in names:
        return None
    return float(_draws_of_unknown(outcome, names.index("strength")).mean())


def _draws_of_unknown(outcome: Outcome, index: int) -> np.ndarray:
    return outcome.run.trace[: outcome.settings.counts.min(), :, FIRST_PARAMETER + index]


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
