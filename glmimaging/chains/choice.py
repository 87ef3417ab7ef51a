"""Which step samples an image's posterior."""

from glmimaging.chains.settings import Settings
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.samplers.sampler import Sampler
from glmimaging.samplers.target import Target
from glmimaging.system.backend import Backend


def image_sampler(target: Target, backend: Backend, settings: Settings) -> Sampler:
    return Gibbs(target, backend)
