import warnings

import pytest

import glmimaging as gi


@pytest.fixture(scope="session")
def quickly():
    """Takes a run that is too short to converge, which is all that measuring needs."""

    def sample(problem, y, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gi.ConvergenceWarning)
            warnings.simplefilter("ignore", gi.ModelWarning)
            return problem.posterior_samples(y, 16, **{"seed": 0, "burn_in": 10} | options)

    return sample
