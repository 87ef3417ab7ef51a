"""Noise with outliers."""

from typing import Any

from glmimaging import factors
from glmimaging._base import validation
from glmimaging.noise.base import Noise


class StudentTNoise(Noise):
    """``y = A x + sigma * e``, where each entry of e has Student's t distribution.

    It is the model for outliers and hot pixels. A problem also takes it by the name "student-t".

    Parameters
    ----------
    df : float
        Degrees of freedom. With more than one, a prior that allows sharp edges may take an outlier
        for a bright speck.
    """

    name = "student-t"
    has_outliers = True

    def __init__(self, df: float = 1.0) -> None:
        self.df = validation.positive_number("df", df)

    def parameters(self) -> dict[str, Any]:
        return {"df": self.df}

    def factor(self, sigma: Any, data: Any = 0.0) -> factors.Factor:
        return factors.StudentT(self.df, sigma, loc=data)
