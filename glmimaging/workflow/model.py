"""The noise and the prior that the options ask for."""

import math
from pathlib import Path
from typing import Any

from glmimaging import priors
from glmimaging._base import errors, voice
from glmimaging.image import Image
from glmimaging.io.priors import read_prior
from glmimaging.noise import CorrelatedNoise, PhotonNoise, noise_model
from glmimaging.plan import Plan
from glmimaging.priors.base import replaced
from glmimaging.priors.gradient import GradientPrior
from glmimaging.workflow.companions import number_or_map
from glmimaging.workflow.options import Options
from glmimaging.workflow.values import PRIORS, is_word

_CAMERA = ("gain", "offset", "read_std")
_OF_CHAINS = ("chains", "burn_in", "checkpoint", "scheduler")


def takes_one_level(kind: Any) -> bool:
    """Whether a scanner's own estimate of its noise can serve this kind of noise."""
    if kind is None or isinstance(kind, str):
        return kind not in ("photon", "correlated")
    noise = noise_model(kind)
    return noise.takes_sigma and noise.whitening((8, 8)) is None


def allows_bounds(options: Options) -> bool:
    """Heavy tails cannot be sampled under them."""
    if options.noise is None or isinstance(options.noise, str):
        return options.noise not in ("laplace", "student-t")
    return noise_model(options.noise).is_gaussian


def stated_noise(image: Image, options: Options, is_clean: bool) -> Any:
    """A problem's `noise`, or None to have it found."""
    kind = options.noise_kind
    if is_word(kind, "correlated"):
        return CorrelatedNoise(*options.grain or ())
    if not is_word(kind, "photon"):
        return kind
    # What no option gives is found from the data, or is that of plain counts in a simulation.
    arguments: dict[str, Any] = {} if is_clean else dict.fromkeys(_CAMERA, "auto")
    for name in options.stated().keys() & {*_CAMERA, "background", "exposure"}:
        arguments[name] = number_or_map(name, image, options)
    return PhotonNoise(**arguments, gaussian_limit=options.gaussian_limit)


def stated_prior(options: Options, spacing: tuple[float, ...] | None = None) -> Any:
    """A problem's `prior`. `spacing` is the file's, for a prior that no problem will hold."""
    prior = options.prior
    if prior is None:
        prior = "auto" if options.strength is None else "gmm"
    if is_word(prior, "auto"):
        return prior
    if isinstance(prior, str):
        prior = getattr(priors, PRIORS[prior])()
    prior = read_prior(prior) if isinstance(prior, Path) else prior
    if not isinstance(prior, priors.Prior):
        raise ValueError(
            f"{voice.option('prior')} must be a name, a file or a prior, got {prior!r:.80}"
        )
    if options.strength is not None:
        prior = replaced(prior, strength=options.strength)
    if isinstance(prior, GradientPrior):
        return replaced(prior, spacing=options.spacing or _voxel_shape(spacing) or prior.spacing)
    if options.spacing:
        raise ValueError(f"{voice.option('spacing')} needs a gradient prior, which this is not")
    return prior


def warn_of_idle_options(plan: Plan, options: Options) -> None:
    """Those that steer chains. With tiles, a checkpoint and a scheduler serve the tiles."""
    names = [name for name in _OF_CHAINS[: 2 if "tile" in plan else 4] if name in options.stated()]
    if names and isinstance(plan.value("prior"), priors.NetworkPrior):
        errors.warn(
            f"The network gives its posterior at once and runs no chains, so it makes no use of "
            f"{' or '.join(map(voice.option, names))}. To sample by chains, name another prior, "
            f"as with {voice.option('prior', 'gmm')}.",
            UserWarning,
        )


def _voxel_shape(spacing: tuple[float, ...] | None) -> tuple[float, ...] | None:
    """Only where it tells of a volume, or of pixels that are not square."""
    is_square = spacing and len(spacing) == 2 and math.isclose(*spacing, rel_tol=0.01)
    return None if is_square else spacing
