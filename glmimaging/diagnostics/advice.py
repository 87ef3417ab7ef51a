"""Phrases in which the causes of a failed check tell what was found, and what to do about it."""

from glmimaging.diagnostics.clipping import Clipping
from glmimaging.diagnostics.evidence import Evidence

FIND_THE_NOISE = 'noise="auto" and no sigma'
_GEOMETRY = {
    "image": "the kernel (its width, orientation and centre) and the boundary",
    "k-space": "the mask, the centring of k-space and coil_maps, and whether the image has a "
    "phase, which needs complex_image=True",
    "sinogram": "the angles (their unit, order and direction) and rotation_axis",
}


def clipping_advice(clipping: Clipping) -> str:
    piles = [f"{100 * share:.3g}% at {value:g}" for value, share in clipping.shares.items()]
    sentences = [
        f"The data is clipped, saturated or blank, with {' and '.join(piles)}, but the model takes "
        "those values for measurements."
    ]
    if clipping.ceiling is not None:
        sentences.append(f"If the detector saturates, pass saturation={exact(clipping.ceiling)}.")
    if clipping.may_be_dark:
        sentences.append(
            f"If it counted no photons there, the noise grows with brightness: pass "
            f"{FIND_THE_NOISE}."
        )
    if set(clipping.shares) != {clipping.ceiling}:
        sentences.append(
            "Set blank pixels to NaN, which marks them as unobserved. If only the noise is "
            "clipped, use the data from before the clipping."
        )
    return " ".join(sentences)


def of_correlation(evidence: Evidence) -> str:
    remedy = "Use the raw data, or bin the pixels."
    if not evidence.noise_was_chosen and evidence.domain == "image":
        remedy = f"Pass {FIND_THE_NOISE}, use the raw data, or bin the pixels."
    return f"as after compression, resampling or demosaicing. {remedy}"


def of_outliers(evidence: Evidence) -> str:
    return "set them to NaN" if evidence.gain else 'pass noise="student-t", or set them to NaN'


def of_brightness(evidence: Evidence, grows: bool) -> str:
    if evidence.gain and not evidence.noise_was_chosen:
        return 'Check background, and gain, offset and read_std, which may each be "auto".'
    by_map = "sigma as a map that follows it, with a value for each pixel."
    if evidence.noise_was_chosen:
        return f"If the data went through a tone curve, use the raw data. Otherwise give {by_map}"
    is_countable = grows and evidence.domain == "image"
    return f"Pass {FIND_THE_NOISE}, or give {by_map}" if is_countable else f"Give {by_map}"


def of_prior(evidence: Evidence) -> str:
    if evidence.prior_was_chosen:
        return "name another prior, and see how far the result moves"
    return 'try prior="auto"'


def geometry(evidence: Evidence) -> str:
    return _GEOMETRY.get(evidence.domain, "the operator and the mask")


def residual(evidence: Evidence) -> str:
    text = f"The draws leave a residual of {evidence.misfit.estimate:.2f} times the noise"
    if not evidence.is_structured:
        return text
    worst = max(evidence.scales, key=lambda scale: scale.power)
    return f"{text}, with structure ({worst.power**0.5:.1f} times in blocks of {worst.side})"


def too_narrow(evidence: Evidence) -> str:
    """With how badly, so that a slight failure does not read like a gross one."""
    ratio = evidence.error_ratio
    how = f", by {ratio:.2g} times at some scale if the noise is right" * (1.25 < ratio < 99)
    return f"{residual(evidence)}, so the error bars are too narrow{how}."


def amount(evidence: Evidence, level: float) -> str:
    """A `level` of noise that is a multiple of the stated one."""
    if evidence.gain:
        return f"{level:.2g} times what the counts explain"
    return f"{level:.2g} times sigma" if evidence.sigma_is_map else rounded(level * evidence.sigma)


def against_sigma(evidence: Evidence) -> str:
    is_relative = evidence.gain or evidence.sigma_is_map
    return "" if is_relative else f", but sigma is {rounded(evidence.sigma)}"


def level_name(evidence: Evidence) -> str:
    return "the gain" if evidence.gain else "sigma"


def new_level(evidence: Evidence, level: float | None) -> str:
    if evidence.gain:
        if level is None:
            return "Check gain, offset, read_std and background."
        otherwise = "" if evidence.noise_was_chosen else ', or gain="auto"'
        offset = " If the camera adds an offset, give that first." * (level < 1)
        return f"Give the photon noise gain={rounded(level**2 * evidence.gain)}{otherwise}.{offset}"
    if evidence.sigma_is_map:
        return "Scale the map of sigma to match."
    is_found = evidence.sigma_is_inferred or evidence.noise_was_chosen
    if level is None:
        return "Give sigma." if is_found else 'Try sigma="auto".'
    otherwise = "" if is_found else ', or sigma="auto"'
    return f"Pass sigma={rounded(level * evidence.sigma)}{otherwise}."


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def exact(value: float) -> str:
    """Short, and never above `value`, so that it serves as a threshold."""
    short = f"{value:.7g}"
    return short if float(short) <= value else f"{value - 1e-6 * abs(value):.7g}"
