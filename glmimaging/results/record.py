"""What a result holds for reports and files, beyond its public attributes."""

from typing import NamedTuple

import numpy as np

from glmimaging.results.draws import Draws


class Record(NamedTuple):
    draws: Draws | None  # None with keep_samples=False
    preview: np.ndarray  # the last draws of a few chains
    observation: np.ndarray | None = None  # the data, with NaN where it was not observed
    naive: np.ndarray | None = None  # the estimate that uses no prior
    residual: np.ndarray | None = None  # the data less one draw's, in units of the noise
