"""Every choice that a run rests on, with the reason for each."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    from glmimaging.noise import Noise
    from glmimaging.priors import Prior

Source = Literal["stated", "file", "found", "default"]
_LONGEST_VALUE, _LONGEST_LIST = 44, 6


@dataclass(frozen=True, eq=False)
class Choice:
    """One value of a plan.

    Attributes
    ----------
    value : object
    source : {"stated", "file", "found", "default"}
        Whether you gave it, the file did, it was found from the data, or it is the usual one.
    reason : str
        Why it is this value. It may be empty if you stated it.
    """

    value: Any
    source: Source = "stated"
    reason: str = ""

    def __post_init__(self) -> None:
        if isinstance(self.value, np.ndarray):
            view = self.value.view()
            view.flags.writeable = False
            object.__setattr__(self, "value", view)


class Plan(Mapping[str, Choice]):
    """Every choice that a run rests on, by the name of the argument that would state it.

    A plan cannot be changed. ``plan["sigma"]`` is a `Choice`, with its value, source and reason,
    and ``plan.sigma`` is the value alone. It prints as a table.
    """

    # A problem's plan has these, besides the problem's own arguments and those of the run.
    problem: str
    axes: str
    channel_axis: int | tuple[int, ...] | None
    spacing: tuple[float, ...] | None
    noise: "Noise"
    sigma: Any  # a number or a map; "auto" if the chains infer it; None if the noise takes none
    saturation: float | None
    bounds: tuple[float | None, float | None] | None
    data_range: float
    prior: "Prior"

    def __init__(self, choices: Mapping[str, Choice] | None = None, /, **more: Choice) -> None:
        vars(self)["_choices"] = {**(choices or {}), **more}

    def adding(self, **choices: Choice) -> "Plan":
        """A plan with these as well, in the place of any that have their names."""
        return Plan(self, **choices)

    def value(self, name: str, default: Any = None) -> Any:
        """That of a choice which a plan may lack."""
        return self[name].value if name in self else default

    @property
    def found(self) -> list[str]:
        """The names of what was found from the data."""
        return [name for name, choice in self.items() if choice.source == "found"]

    def differences(self, other: "Plan") -> list[str]:
        """The names of the choices whose values differ, or that only one of the two has."""
        return [
            name
            for name in {**self, **other}
            if not (name in self and name in other and is_same(self[name].value, other[name].value))
        ]

    def __getitem__(self, name: str) -> Choice:
        return vars(self)["_choices"][name]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self)["_choices"])

    def __len__(self) -> int:
        return len(vars(self)["_choices"])

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_choices", ()):
            raise AttributeError(f"this plan has no choice named {name!r}")
        return self[name].value

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a plan cannot be changed; give the problem another argument instead")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and not self.differences(other)

    def __repr__(self) -> str:
        shown = {n: c for n, c in self.items() if c.value is not None or c.source != "default"}
        values = {name: in_words(choice.value) for name, choice in shown.items()}
        names = max(map(len, shown), default=0)
        width = min(max(map(len, values.values()), default=0), _LONGEST_VALUE)
        lines = []
        for name, choice in shown.items():
            first, *rest = textwrap.wrap(values[name], _LONGEST_VALUE) or [""]
            why = f"{choice.source}: {choice.reason}" if choice.reason else choice.source
            lines.append(f"{name:{names}}  {first:{width}}  {why}")
            lines += [f"{'':{names}}  {part}" for part in rest]
        return "\n".join(lines) or "<Plan: no choices>"


def in_words(value: Any) -> str:
    """Short enough for a table. Noise models and priors describe themselves."""
    if hasattr(value, "describe"):
        return str(value.describe())
    if getattr(value, "ndim", 0):
        return f"an array of {'×'.join(map(str, value.shape))}"
    if isinstance(value, list | tuple):
        is_short = len(value) <= _LONGEST_LIST
        return f"({', '.join(map(in_words, value))})" if is_short else f"{len(value)} entries"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def is_same(one: Any, other: Any) -> bool:
    """Whether two values of choices are equal, be they arrays, noise models or priors."""
    if one is other:
        return True
    if hasattr(one, "record") and hasattr(other, "record"):
        return is_same(one.record(), other.record())
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(is_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(is_same, one, other))
    if hasattr(one, "tocsr") and hasattr(other, "tocsr"):
        return bool(one.shape == other.shape and not (one != other).nnz)
    return bool(np.array_equal(one, other))
