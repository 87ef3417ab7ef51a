"""What a run says about its own convergence."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from glmimaging._base.arrays import Array, to_device


class Diagnostics:
    """Evidence on whether a run has converged. Results make these; you do not.

    Attributes
    ----------
    rhat : array
        Split R-hat of each pixel. NaN if the chains have fewer than four draws each.
    ess : array
        Effective sample size of each pixel's mean.
    converged : bool
        Whether every check passed.
    message : str
        The verdict in words, with what to do if a check failed.
    energy_rhat : float
        Split R-hat of the energy, which mixes more slowly than any pixel.
    chains, burn_in, thin : int
        The number of chains, the sweeps that each discarded, and the sweeps between kept draws.
    solver_iterations : float
        Mean iterations of the linear solver in a sweep.
    """

    def __init__(
        self,
        *,
        rhat: np.ndarray,
        ess: np.ndarray | Callable[[], np.ndarray],
        converged: bool,
        message: str,
        energy_rhat: float,
        chains: int,
        burn_in: int,
        thin: int,
        solver_iterations: float,
        device: str | None = None,
    ) -> None:
        self.rhat = to_device(rhat, device)
        self.converged, self.message, self.energy_rhat = converged, message, energy_rhat
        self.chains, self.burn_in, self.thin = chains, burn_in, thin
        self.solver_iterations = solver_iterations
        self._ess, self._device = ess, device

    @cached_property
    def ess(self) -> Array:
        # Estimating it from stored draws takes as long as drawing them, so wait until asked.
        return to_device(self._ess() if callable(self._ess) else self._ess, self._device)

    def __repr__(self) -> str:
        return f"<Diagnostics: {self.message}>"
