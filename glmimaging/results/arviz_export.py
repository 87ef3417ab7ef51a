"""Handing draws to ArviZ."""

from typing import Any

import numpy as np

from glmimaging._base.arrays import to_numpy
from glmimaging.results.draws import Draws, DrawsOnDemand


def to_arviz(draws: Draws | DrawsOnDemand, hyperparameters: dict[str, Any]) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: pip install 'glmimaging[arviz]'") from error

    # ArviZ wants chains of one length, so the longer ones lose their last draw.
    firsts = np.cumsum(draws.counts) - draws.counts
    index = firsts[:, None] + np.arange(draws.counts.min())
    x = draws.values(index.ravel())
    x = x.reshape(*index.shape, *x.shape[1:])
    variables = {"x_real": x.real, "x_imag": x.imag} if np.iscomplexobj(x) else {"x": x}
    variables |= {name: to_numpy(values)[index] for name, values in hyperparameters.items()}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=variables)
    return arviz.from_dict({"posterior": variables})
