"""What every noise model offers."""

from abc import ABC, abstractmethod
from typing import Any

from glmimaging.factors import Factor


class Noise(ABC):
    """Noise that is added to each measurement on its own, at the level `sigma` of a problem."""

    name: str  # by which a problem or a command may be given it
    has_outliers = False  # so the data says little of its level, and makes a poor start

    @abstractmethod
    def factor(self, sigma: Any, data: Any = 0.0) -> Factor:
        """The likelihood of a clean measurement."""

    def parameters(self) -> dict[str, Any]:
        """The constructor's arguments, for the result's record."""
        return {}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.parameters().items())
        return f"{type(self).__name__}({arguments})"
