"""What a result holds for reports and files, beyond its public attributes."""

from typing import Any, NamedTuple

import numpy as np

from glmimaging.image import Image
from glmimaging.results.draws import Draws, DrawsOnDemand


class Record(NamedTuple):
    draws: Draws | DrawsOnDemand | None  # None with keep_samples=False
    preview: np.ndarray  # the last draws of a few chains
    observation: np.ndarray | None = None  # the data, with NaN where it was not observed
    naive: np.ndarray | None = None  # the estimate that uses no prior
    residual: np.ndarray | None = None  # the data less one draw's, in units of the noise
    predicted: np.ndarray | None = None  # planes of the mean's clean data, if margins are in it
    is_gaussian: bool = False  # then the mean and the std give intervals better than draws do

    # No file holds the rest.
    maps: Any = None  # of a result in tiles: the mean and the std, as they are best read in parts
    problem: Any = None  # whose operator may be code that no plan can hold
    source: Image | None = None  # the data as `read` gave it, without its values
    regions: Any = None  # what `restore` or `write` was told to measure, with its table
    origin: Any = None  # what `restore` knows besides

    @property
    def tallied(self) -> Draws | None:
        """The draws, if intervals and effective sizes are to be found from them."""
        return self.draws if isinstance(self.draws, Draws) and not self.is_gaussian else None
