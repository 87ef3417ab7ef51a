"""Noise models: how the data scatters about the clean measurement. One class to a file."""

from typing import Any

from glmimaging.noise.base import Noise
from glmimaging.noise.correlated import CorrelatedNoise
from glmimaging.noise.gaussian import GaussianNoise
from glmimaging.noise.laplace import LaplaceNoise
from glmimaging.noise.photon import PhotonNoise
from glmimaging.noise.student_t import StudentTNoise

__all__ = [
    "NAMED",
    "CorrelatedNoise",
    "GaussianNoise",
    "LaplaceNoise",
    "Noise",
    "PhotonNoise",
    "StudentTNoise",
    "noise_model",
]

NAMED: dict[str, type[Noise]] = {
    kind.name: kind for kind in (GaussianNoise, LaplaceNoise, StudentTNoise, PhotonNoise)
}


def noise_model(noise: Any) -> Noise:
    """The model that a problem's `noise` argument stands for."""
    if isinstance(noise, Noise):
        return noise
    if not isinstance(noise, str) or noise not in NAMED:
        raise ValueError(
            f"noise must be one of {', '.join(map(repr, NAMED))}, or a noise model such as "
            f"StudentTNoise(df=3), got {noise!r:.80}"
        )
    return NAMED[noise]()
