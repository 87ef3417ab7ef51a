"""Noise models: how the data scatters about the clean measurement. Each does its own work."""

from typing import Any

from glmimaging._base import voice
from glmimaging.noise.base import Noise
from glmimaging.noise.correlated import CorrelatedNoise
from glmimaging.noise.gaussian import GaussianNoise
from glmimaging.noise.laplace import LaplaceNoise
from glmimaging.noise.likelihood import Likelihood
from glmimaging.noise.photon import PhotonNoise
from glmimaging.noise.rician import RicianNoise
from glmimaging.noise.student_t import StudentTNoise
from glmimaging.noise.surveyed import SurveyedNoise

__all__ = [
    "KINDS",
    "NAMED",
    "CorrelatedNoise",
    "GaussianNoise",
    "LaplaceNoise",
    "Likelihood",
    "Noise",
    "PhotonNoise",
    "RicianNoise",
    "StudentTNoise",
    "noise_model",
]

NAMED: dict[str, type[Noise]] = {
    kind.name: kind
    for kind in (GaussianNoise, LaplaceNoise, StudentTNoise, PhotonNoise, RicianNoise)
}
# Those that a stored plan can make again.
KINDS: dict[str, type[Noise]] = {
    kind.__name__: kind for kind in (*NAMED.values(), CorrelatedNoise, SurveyedNoise)
}


def noise_model(noise: Any) -> Noise:
    """The model that a problem's `noise` argument stands for."""
    if isinstance(noise, Noise):
        return noise
    if not isinstance(noise, str) or noise not in NAMED:
        raise ValueError(
            f"{voice.option('noise')} must be one of {', '.join(map(repr, NAMED))}, or a "
            f"noise model such as StudentTNoise(df=3), got {noise!r:.80}"
        )
    return NAMED[noise]()
