"""The error for a model that its own data contradicts."""

from typing import Any

from glmimaging._base import voice


class Mistake(ValueError):
    """The data contradicts what a problem was told, so nothing was sampled.

    With ``insist=True`` a problem warns instead, and samples the model as it was stated.

    Attributes
    ----------
    finding : str
        What the data shows.
    remedy : str
        What to do about it.
    mend : dict or None
        The problem's arguments as they should be, if only one reading is possible.
    """

    def __init__(self, finding: str, remedy: str, mend: dict[str, Any] | None = None) -> None:
        super().__init__(finding, remedy, mend)
        self.finding, self.remedy, self.mend = finding, remedy, mend
        self._to_insist = f"To sample the model as it stands, pass {voice.option('insist', True)}."

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy} {self._to_insist}"
