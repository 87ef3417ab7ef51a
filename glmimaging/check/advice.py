"""Phrases in which the causes of a failed check tell what was found, and what to do about it."""

from glmimaging._base.voice import either, option
from glmimaging.check.evidence import Evidence
from glmimaging.observation.clipping import Clipping


def find_the_noise() -> str:
    return f"{option('noise', 'auto')} and no {option('sigma')}"


def find_the_strength(evidence: Evidence) -> str:
    if evidence.is_learned:
        return f"sample exactly with {either(problem='prior=None', restore=option('prior', 'gmm'))}"
    return f"give it {option('strength', 'auto')}"


def clipping_advice(clipping: Clipping) -> str:
    piles = [f"{100 * share:.3g}% at {value:g}" for value, share in clipping.shares.items()]
    sentences = [
        f"The data is clipped, saturated or blank, with {' and '.join(piles)}, but the model takes "
        "those values for measurements."
    ]
    if clipping.ceiling is not None:
        level = option("saturation", float(exact(clipping.ceiling)))
        sentences.append(f"If the detector saturates, pass {level}.")
    if clipping.may_be_dark:
        sentences.append(
            f"If it counted no photons there, the noise grows with brightness: pass "
            f"{find_the_noise()}."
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
        remedy = f"Pass {find_the_noise()}, use the raw data, or bin the pixels."
    return f"as after compression, resampling or demosaicing. {remedy}"


def of_outliers(evidence: Evidence) -> str:
    heavy_tails = f"pass {option('noise', 'student-t')}, or " * (not evidence.gain)
    return f"{heavy_tails}set them to NaN"


def of_brightness(evidence: Evidence, grows: bool) -> str:
    if evidence.gain and not evidence.noise_was_chosen:
        return f"Check {option('background')}, and {_of_a_camera()}, which may each be 'auto'."
    by_map = f"{option('sigma')} as a map that follows it, with a value for each pixel."
    if evidence.noise_was_chosen:
        return f"If the data went through a tone curve, use the raw data. Otherwise give {by_map}"
    is_countable = grows and evidence.domain == "image"
    return f"Pass {find_the_noise()}, or give {by_map}" if is_countable else f"Give {by_map}"


def of_prior(evidence: Evidence) -> str:
    if evidence.prior_was_chosen:
        return "name another prior, and see how far the result moves"
    return f"try {option('prior', 'auto')}"


def geometry(evidence: Evidence) -> str:
    return {
        "image": "the kernel (its width, orientation and centre) and the boundary",
        "k-space": f"the mask or trajectory, the centring of k-space and {option('coil_maps')}, "
        f"and whether the image has a phase, which needs {option('complex_image', True)}",
        "sinogram": f"the angles (their unit, order and direction) and {option('rotation_axis')}",
    }.get(evidence.domain, "the operator and the mask")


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
            return f"Check {_of_a_camera()}, and {option('background')}."
        gain = option("gain", float(rounded(level**2 * evidence.gain)))
        otherwise = "" if evidence.noise_was_chosen else f", or {option('gain', 'auto')}"
        offset = " If the camera adds an offset, give that first." * (level < 1)
        verb = either(problem="Give the photon noise", restore="Pass")
        return f"{verb} {gain}{otherwise}.{offset}"
    if evidence.sigma_is_map:
        return "Scale the map of sigma to match."
    is_found = evidence.sigma_is_inferred or evidence.noise_was_chosen
    if level is None:
        return f"Give {option('sigma')}." if is_found else f"Try {option('sigma', 'auto')}."
    otherwise = "" if is_found else f", or {option('sigma', 'auto')}"
    return f"Pass {option('sigma', float(rounded(level * evidence.sigma)))}{otherwise}."


def _of_a_camera() -> str:
    return f"{option('gain')}, {option('offset')} and {option('read_std')}"


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def exact(value: float) -> str:
    """Short, and never above `value`, so that it serves as a threshold."""
    short = f"{value:.7g}"
    return short if float(short) <= value else f"{value - 1e-6 * abs(value):.7g}"
