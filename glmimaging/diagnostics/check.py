"""What a run says about its own model."""

from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class ModelCheck:
    """Whether the model fits the data, found with no ground truth. Results make these; you do not.

    Attributes
    ----------
    passed : bool or None
        None if nothing was checked, as for draws from a prior.
    message : str
        The verdict in words. If the check failed, it names the likely cause and what to do.
    misfit : float or None
        The root mean square of the draws' residual, in units of the noise. It is near 1 if the
        model fits.
    psnr : float or None
        The estimated PSNR of the mean in dB, with `data_range` as the peak.
    error_ratio : float or None
        The estimated root mean square error of `mean` over that of `std`. At 1 the error bars are
        honest, and at 2 they are half as wide as they should be.
    psnr_interval, error_ratio_interval : tuple of two float, or None
        The 90% intervals of the two estimates. All four are None unless the data measures every
        pixel, under white Gaussian or photon noise that is known well enough. Failing that, the
        network gives the PSNR that its own std implies.
    """

    passed: bool | None
    message: str
    misfit: float | None = None
    psnr: float | None = None
    error_ratio: float | None = None
    psnr_interval: tuple[float, float] | None = None
    error_ratio_interval: tuple[float, float] | None = None

    def __repr__(self) -> str:
        return f"<ModelCheck: {self.message}>"


DOES_NOT_FIT = "The model does not fit the data."  # how the message of a failed check begins
SIGMA_ON_BOUND = "sits on a bound that the data sets"
NO_DATA = ModelCheck(
    None, "Not checked: only a problem's posterior has data to be checked against."
)
SAVED_UNCHECKED = ModelCheck(None, "Not checked: the version that saved this result had no check.")
