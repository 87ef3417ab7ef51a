import numpy as np
import pytest

import glmimaging as gi

HUGE = 10**12
CALLS = {
    "n_samples": lambda: gi.TVPrior().sample(8, HUGE, keep_samples=False),
    "chains": lambda: gi.TVPrior().sample(8, 10**7, chains=10**7),
    "burn_in": lambda: gi.DenoisingProblem(sigma=1).posterior_samples(np.eye(8), burn_in=HUGE),
    "steps": lambda: gi.GMMGradientPrior().fit(np.eye(8), steps=HUGE),
    "n_components": lambda: gi.factors.approximate(lambda t: -abs(t), HUGE),
    "shape": lambda: gi.TVPrior().sample((HUGE, HUGE)),
    "in shape": lambda: gi.factors.Normal().sample(HUGE),
    "in_shape": lambda: gi.operators.Matrix(np.eye(2), in_shape=(HUGE, HUGE)),
}


@pytest.mark.parametrize("name", CALLS)
def test_an_absurd_size_is_refused_by_name(name):
    with pytest.raises(ValueError, match=f"{name} must be at most"):
        CALLS[name]()
