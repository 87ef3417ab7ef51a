"""A kernel that was found, with the doubt about it."""

from dataclasses import dataclass

import numpy as np

from glmimaging.plan import Choice


@dataclass(frozen=True, eq=False)
class FoundKernel:
    """The true kernel is taken to be `kernel` plus each of `errors` times a standard normal."""

    kernel: np.ndarray
    errors: np.ndarray | None  # along a first axis; their box may be larger than the kernel's
    reason: str
    request: str = "auto"
    misfit: float | None = None  # what the kernel leaves unexplained, over the data's std

    def choices(self) -> dict[str, Choice]:
        choices = {"kernel": Choice(self.kernel, "found", self.reason)}
        choices["kernel_sought"] = Choice(self.request)
        if self.errors is not None:
            reason = "how the true kernel may differ, which widens the std and the draws"
            choices["kernel_errors"] = Choice(self.errors, "found", reason)
        if self.misfit is not None:
            reason = "what no single blur explains, as a share of the data's std"
            choices["kernel_misfit"] = Choice(self.misfit, "found", reason)
        return choices
