"""The result of a learned posterior, whose draws are independent and are made on demand."""

from collections.abc import Callable

import numpy as np

from glmimaging.chains.settings import Settings
from glmimaging.diagnostics import Diagnostics
from glmimaging.observation import Observation
from glmimaging.results.collect import PREVIEW_DRAWS
from glmimaging.results.draws import DrawsOnDemand
from glmimaging.results.result import Samples
from glmimaging.version import __version__

LEARNED = (
    "This posterior is learned: a network gave its mean and its uncertainty, and it is not that "
    "of a stated prior. Its draws are independent, so there are no chains to converge."
)


def gaussian_result(
    observation: Observation,
    mean: np.ndarray,
    std: np.ndarray,
    drawer: Callable[[int], np.ndarray],
    seed: int,
    sigma: float,
    settings: Settings,
    device: str | None,
) -> Samples:
    """All arrays are in the user's layout. `drawer` makes the draw of a number."""
    draws = DrawsOnDemand(drawer, np.array([settings.n_samples]))
    previews = 1
    if observation.is_direct and not settings.keep_samples:  # where a draw takes no solve
        previews = min(PREVIEW_DRAWS, 1 + 2**24 // mean.size)
    ones = np.ones(observation.shape, observation.result_dtype)
    return Samples(
        mean=mean,
        std=std,
        n_samples=settings.n_samples,
        draws=draws if settings.keep_samples else None,
        preview=draws.values(slice(previews)),
        diagnostics=Diagnostics(
            rhat=ones,
            ess=settings.n_samples * ones,
            converged=True,
            message=LEARNED,
            energy_rhat=1.0,
            chains=1,
            burn_in=0,
            thin=1,
            solver_iterations=0.0,
            device=device,
        ),
        hyperparameters={},
        settings={
            "method": "network",
            "sigma": sigma,
            "moments": settings.moments,
            "seed": seed,
            "backend": "torch",
            "version": __version__,
        },
        device=device,
        is_gaussian=True,
    )
