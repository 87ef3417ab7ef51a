"""The model check's verdict: every cause that it knows, with its test and its remedy.

A cause is a function from the evidence to a sentence, or to None if the evidence does not show it.
To add one, write the function and give it a place in `OF_THE_NOISE` or `OF_THE_FIT`. Each test asks
for an effect that is large enough to matter, beyond what chance could have made.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from glmimaging._base.voice import option, rounded
from glmimaging.check import advice
from glmimaging.check.evidence import MOST_MISFIT, Evidence
from glmimaging.check.residuals import level_of
from glmimaging.diagnostics.check import DOES_NOT_FIT, SIGMA_ON_BOUND

MOST_CLIPPED, MOST_IMPULSES = 0.1, 0.005  # shares of the data
MOST_IN_OUTLIERS = 0.25  # of the residual's power
# Whatever its prior, a Gaussian model of the right noise leaves a misfit of at least 0.87. Heavy
# tails are a precaution, and data that has no need of them leaves less.
LEAST_MISFIT, LEAST_MISFIT_OF_HEAVY_TAILS = 0.8, 0.4
MOST_NOISE, LEAST_NOISE = 1.3, 0.7  # that the data may show, for each unit stated
MOST_NOISE_CONTRAST = 1.35  # between dark and bright parts
MOST_MISFIT_CONTRAST = 1.5
WHITEST_CORRELATED_NOISE = 1.6  # see `DataNoise.slope`
MOST_UNEXPLAINED_DETAIL = 1.5  # in the smoothest parts, for each unit of inferred noise
# Beyond both of these, the result has peaks that the prior all but rules out.
LARGEST_SPAN, LARGEST_SURPRISE = 3.0, 25.0
MOST_ERROR_OF_TOTAL = 0.01
SHALLOW = 1.0  # times the noise; a prior that is too strong errs the other way
STRONGEST_PRIOR = 50.0  # an inferred strength's own prior cuts off at about twice this

Cause = Callable[[Evidence], str | None]


def _saturation(evidence: Evidence) -> str | None:
    clipping = evidence.clipping
    if clipping is None:
        return None
    is_to_blame = evidence.is_unexplained and evidence.near_clipping > max(
        0.25, 15 * clipping.share
    )
    is_wide = clipping.ceiling is not None and clipping.shares[clipping.ceiling] >= MOST_CLIPPED
    is_to_blame |= is_wide and not evidence.has_heavy_tails
    return advice.clipping_advice(clipping) if is_to_blame else None


def _salt_and_pepper(evidence: Evidence) -> str | None:
    if evidence.has_heavy_tails or evidence.impulses < MOST_IMPULSES:
        return None
    return (
        f"{evidence.impulses:.1%} of the data are lone extreme values, which pass for detail. If "
        f"they are dead or hot pixels, {advice.of_outliers(evidence)}."
    )


def _noise_varies_with_brightness(evidence: Evidence) -> str | None:
    noise, pairs = evidence.data_noise, []
    # Under heavy tails, blocks differ too much by chance.
    if noise is not None and evidence.domain == "image" and not evidence.has_heavy_tails:
        pairs.append((noise.dark, noise.bright, MOST_NOISE_CONTRAST))
    if evidence.by_brightness is not None and not evidence.is_structured:
        pairs.append((*evidence.by_brightness, MOST_MISFIT_CONTRAST))
    for dark, bright, limit in pairs:
        grows = bright.least > limit * dark.most
        if grows or dark.least > limit * bright.most:
            trend = "grows with brightness" if grows else "falls with brightness"
            if evidence.gain:
                trend = "does not follow the brightness as the photon noise says"
            elif grows:
                trend += ", as photon noise does"
            low, high = (advice.amount(evidence, each.estimate) for each in (dark, bright))
            return (
                f"The noise {trend}: it is about {low} in the dark parts and {high} in the bright "
                f"ones. {advice.of_brightness(evidence, grows)}"
            )
    return None


def _more_noise_than_stated(evidence: Evidence) -> str | None:
    noise = evidence.data_noise
    if noise is None or noise.overall.least < MOST_NOISE:
        return None
    return (
        f"The data shows noise of about {advice.amount(evidence, noise.overall.estimate)}"
        f"{advice.against_sigma(evidence)}. Unless that is fine texture, it passes for "
        f"detail. {advice.new_level(evidence, noise.overall.estimate)}"
    )


def _faint_counts_scatter(evidence: Evidence) -> str | None:
    """Such counts do not show their noise by themselves, but then the image absorbs none of it."""
    if not (evidence.gain and evidence.is_direct) or evidence.data_noise is not None:
        return None
    if evidence.misfit.least < MOST_MISFIT or evidence.outliers > MOST_IN_OUTLIERS:
        return None
    return (
        f"{advice.residual(evidence)}, so the data scatters more than counts do. "
        f"{advice.new_level(evidence, None)} If they are right, the prior is too strong."
    )


def _no_white_noise(evidence: Evidence) -> str | None:
    noise = evidence.data_noise
    if noise is None or evidence.has_heavy_tails or not evidence.sigma_is_inferred:
        return None
    if min(noise.overall.estimate, noise.overall.most) < MOST_UNEXPLAINED_DETAIL:
        return None
    detail = advice.amount(evidence, noise.overall.estimate)
    return (
        f"Even the smoothest parts hold detail of {detail}, but the inferred sigma is "
        f"{advice.rounded(evidence.sigma)}. If that is texture, give {option('sigma')}. "
        f"Otherwise the noise is correlated between pixels, {advice.of_correlation(evidence)}"
    )


def _noise_shared_by_colours(evidence: Evidence) -> str | None:
    noise, of_colour = evidence.data_noise, evidence.colour_noise
    if noise is None or of_colour is None:
        return None
    if of_colour.overall.most > LEAST_NOISE * min(1.0, noise.overall.estimate):
        return None
    return (
        "The noise is correlated between the colour channels, as after compression or demosaicing, "
        f"so it passes for detail in brightness. Pass {advice.find_the_noise()}, use the raw data, "
        "or convert the image to grey."
    )


def _less_noise_than_stated(evidence: Evidence) -> str | None:
    noise = None if evidence.has_heavy_tails else evidence.data_noise
    least = LEAST_MISFIT_OF_HEAVY_TAILS if evidence.has_heavy_tails else LEAST_MISFIT
    if evidence.is_learned:  # its residual lacks what a draw's own error would add
        least *= 1 - evidence.scales[0].spread
    if noise is not None and noise.overall.most < LEAST_NOISE:
        level = noise.overall.estimate
        found = (
            f"The finest detail of the data shows noise of only {advice.amount(evidence, level)}"
        )
        found += advice.against_sigma(evidence)
        if noise.slope > WHITEST_CORRELATED_NOISE:
            return (
                f"{found}. Either {advice.level_name(evidence)} is too large, or the noise is "
                f"correlated between pixels, {advice.of_correlation(evidence)}"
            )
        return f"{found}. {advice.new_level(evidence, level)}"
    # The map of a prepared scan is set by sums of rays, since their noise is correlated.
    is_of_sums = evidence.domain == "sinogram" and evidence.sigma_is_map
    most = max(level_of(s.power, s.blocks).most for s in evidence.scales[: 4 if is_of_sums else 1])
    if most < least and not evidence.allows_for_kernel:
        return (
            f"The draws leave a residual of only {evidence.misfit.estimate:.2f} times the noise, "
            f"so {advice.level_name(evidence)} is too large and detail is smoothed away. "
            f"{advice.new_level(evidence, None)}"
        )
    return None


def _outliers(evidence: Evidence) -> str | None:
    if evidence.has_heavy_tails or not evidence.is_unexplained or evidence.is_structured:
        return None
    # In a spectrum, any error of the model shows at the few largest coefficients.
    if evidence.outliers < MOST_IN_OUTLIERS or evidence.domain in ("k-space", "dct"):
        return None
    return (
        f"{advice.residual(evidence)}, and a few values hold {evidence.outliers:.0%} of its "
        f"power. If they are outliers or hot pixels, {advice.of_outliers(evidence)}."
    ) + f" If not, check {advice.geometry(evidence)}." * (not evidence.is_direct)


def _beyond_the_range(evidence: Evidence) -> str | None:
    # A peak that was measured directly resists the prior, unless the residual says otherwise.
    if evidence.surprise < LARGEST_SURPRISE or (evidence.is_direct and not evidence.is_unexplained):
        return None
    span = rounded(evidence.span * evidence.data_range, 2)
    found = (
        f"The result spans {evidence.span:.0f} times {option('data_range')}, so the prior flattens "
        f"its peaks by more than their error bars. If they are real, pass "
        f"{option('data_range', span)}."
    )
    if evidence.is_direct or not evidence.is_unexplained:
        return found
    return f"{advice.residual(evidence)}. {found} If not, check {advice.geometry(evidence)}."


def _out_of_bounds(evidence: Evidence) -> str | None:
    if not (evidence.is_unexplained and evidence.is_bounded):
        return None
    limits = "offset, background and any bounds" if evidence.gain else "bounds"
    return (
        f"{advice.residual(evidence)}, and the mean lies against a bound. Check that {limits} "
        "allow the true image."
    ) + f" If they do, check {advice.geometry(evidence)}." * (not evidence.is_direct)


def _prior_too_strong(evidence: Evidence) -> str | None:
    if not (evidence.is_unexplained and evidence.is_direct):
        return None
    found = advice.too_narrow(evidence)
    if evidence.prior_was_chosen and evidence.noise_was_chosen and not evidence.gain:
        return (
            f"{found} Either fine texture was smoothed away with the noise, or the noise has a "
            "pattern that the model lacks, as compression leaves. The mean may still be a good "
            "picture. Raw data would serve better."
        )
    why = ", as one learned on photographs may be for a volume" * evidence.is_volume
    cause = f"The prior is probably too strong{why}: {advice.find_the_strength(evidence)}."
    if evidence.gain:  # where rough draws, which cannot fall below zero, are too bright
        remedy = advice.of_prior(evidence)
        cause = f"The prior may be too strong, or too weak for faint counts: {remedy}."
    if evidence.inferred_strength is not None:
        cause = "The prior may not suit this image."
    if evidence.noise_is_confirmed and not evidence.gain:
        return f"{found} {cause}"
    return f"{found} {cause} Or the noise is not as stated. {advice.new_level(evidence, None)}"


def _shallow_shadows(evidence: Evidence) -> str | None:
    if not evidence.is_unexplained or evidence.of_deepest > -SHALLOW:
        return None
    return (
        f"{advice.too_narrow(evidence)} The deepest shadows are {-evidence.of_deepest:.1f} times "
        "the noise shallower than the other views imply, as scatter, beam hardening or a dark "
        "level that was not taken off makes them. So dense parts come out hollow, with streaks "
        f"between them. Give any {option('darks')}, or correct the sinogram first."
    )


def _wrong_measurement(evidence: Evidence) -> str | None:
    if not evidence.is_unexplained:
        return None
    suspects = [f"Check {advice.geometry(evidence)}."]
    if evidence.domain == "sinogram":
        suspects.append(
            "If they are right, the scan may show rings, beam hardening or motion, which the "
            "model lacks."
        )
    if evidence.inferred_strength is None:
        suspects.append(f"The prior may be too strong: {advice.find_the_strength(evidence)}.")
    if not evidence.sigma_is_inferred and evidence.misfit.estimate > 1:
        place = len(suspects) if evidence.is_structured else 0
        suspects.insert(
            place, f"The noise may be larger than stated. {advice.new_level(evidence, None)}"
        )
    return " ".join([advice.too_narrow(evidence), *suspects])


def _wrong_total(evidence: Evidence) -> str | None:
    total = evidence.total
    if total is None or total.least_error < MOST_ERROR_OF_TOTAL:
        return None
    found = (
        f"The draws predict {total.predicted:,.0f} photons in all, but {total.seen:,.0f} ± "
        f"{total.noise:,.0f} were seen, so fluxes are off by more than their error bars."
    )
    remedy = advice.of_prior(evidence)
    if total.predicted < total.seen:
        return f"{found} The prior may flatten bright places: {remedy}. Check any bounds."
    return (
        f"{found} Either the background or the offset is too high, or the prior is too rough for "
        f"the faint parts, whose draws cannot fall below zero: {remedy}."
    )


# In each, the first that applies is reported. Causes of the first kind also void Stein's estimate.
OF_THE_NOISE: tuple[Cause, ...] = (
    _salt_and_pepper,
    _saturation,
    _noise_varies_with_brightness,
    _more_noise_than_stated,
    _faint_counts_scatter,
    _no_white_noise,
    _noise_shared_by_colours,
    _less_noise_than_stated,
    _outliers,
)
OF_THE_FIT: tuple[Cause, ...] = (
    _beyond_the_range,
    _out_of_bounds,
    _wrong_total,
    _prior_too_strong,
    _shallow_shadows,
    _wrong_measurement,
)


class Findings(NamedTuple):
    passed: bool
    message: str
    noise_is_trusted: bool


def judge(evidence: Evidence, contradictions: Sequence[str], converged: bool) -> Findings:
    """`contradictions` were found before sampling. They lead, since they are the most specific."""
    of_noise = _first(OF_THE_NOISE, evidence)
    found = of_noise or _first(OF_THE_FIT, evidence)
    if contradictions and not of_noise and found:
        found = f"{advice.residual(evidence)}."
    faults = list(dict.fromkeys([*map(_sentence, contradictions), *filter(None, [found])]))
    notes = _notes(evidence)
    if not faults:
        fits = f"The draws explain the data, with a misfit of {evidence.misfit.estimate:.2f}."
        if evidence.is_untested:
            notes.append(
                "So few photons cannot show whether the prior flattens the image, and its "
                f"intervals may be far too narrow: {advice.of_prior(evidence)}."
            )
        return Findings(True, " ".join([fits, *notes]), True)
    if not converged and evidence.is_unexplained:
        notes.append("Chains that have not converged can also leave such a residual.")
    message = " ".join([DOES_NOT_FIT, *faults, *notes])
    # Unless the data confirms the noise, an unexplained residual may be noise after all.
    is_trusted = evidence.noise_is_confirmed and not (evidence.gain or of_noise or contradictions)
    return Findings(False, message, is_trusted)


def _notes(evidence: Evidence) -> list[str]:
    """What the user should know, though it does not fail the check."""
    notes = []
    if evidence.sigma_is_on_bound:
        notes.append(f"The inferred sigma {SIGMA_ON_BOUND}, so its own interval is too narrow.")
    if evidence.allows_for_kernel and evidence.misfit.most < LEAST_MISFIT:
        notes.append(
            "The residual is smaller than sigma, which was raised to allow for an inexact kernel, "
            "so the intervals may be too wide."
        )
    if (evidence.inferred_strength or 0) > STRONGEST_PRIOR:
        notes.append(
            "The inferred strength is near the greatest that is allowed, as for a blank image or "
            f"a {option('data_range')} far too large."
        )
    if shortfall := evidence.shortfall:
        notes.append(
            f"Around {list(shortfall.centre)} the data holds only {shortfall.share:.0%} of the "
            "stated background. No image can take light away, so the draws predict too many counts "
            f"there, and faint fluxes are uncertain. Scale the background by {shortfall.share:.2f} "
            "to leave the rest to the image."
        )
    return notes


def _first(causes: Sequence[Cause], evidence: Evidence) -> str | None:
    return next(filter(None, (cause(evidence) for cause in causes)), None)


def _sentence(text: str) -> str:
    return text if text.endswith(".") else f"{text}."
