"""A plan as entries of an .npz file: "plan" is JSON, and refers to the arrays "plan_N"."""

import json
import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from glmimaging import noise
from glmimaging.plan import Choice, Plan, Source
from glmimaging.priors import Prior, kinds
from glmimaging.priors.base import FittedRange, with_fitted_range


class Foreign(NamedTuple):
    """What a file holds of a noise model or a prior whose class is the user's own."""

    words: str
    arguments: dict[str, Any]

    def describe(self) -> str:
        return self.words

    def parameters(self) -> dict[str, Any]:
        return {name: value for name, value in self.arguments.items() if name != "type"}

    def record(self) -> dict[str, Any]:
        return self.arguments


def entries_of(plan: Plan) -> dict[str, Any]:
    arrays: dict[str, Any] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, noise.Noise | Prior | Foreign):
            is_ours = type(value) in (*noise.KINDS.values(), *kinds.KINDS.values())
            units = plain(getattr(value, "fitted_range", None))
            record = plain(value.record())
            return {"model": record, "is_ours": is_ours, "words": value.describe(), "units": units}
        if hasattr(value, "tocsr"):
            rows = value.tocsr()
            return {"sparse": plain([rows.data, rows.indices, rows.indptr, rows.shape])}
        if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind in "biufc":
            arrays[name := f"plan_{len(arrays)}"] = np.ascontiguousarray(value)
            return {"array": name}
        if isinstance(value, np.ndarray | np.generic):
            return plain(value.tolist())
        if isinstance(value, dict):
            return {"dict": {str(key): plain(item) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            items = [plain(item) for item in value]
            return items if isinstance(value, list) else {"tuple": items}
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if isinstance(value, os.PathLike):  # whose folders may name a person
            return os.path.basename(value)  # noqa: PTH119
        return value if isinstance(value, str | int | float | None) else str(value)

    choices = {name: [plain(c.value), c.source, c.reason] for name, c in plan.items()}
    entries = {"plan": json.dumps(choices), **arrays}
    arrays.clear()  # `plain` refers to itself, and would hold them until garbage is collected
    return entries


def plan_from(text: str, read_array: Callable[[str], np.ndarray]) -> Plan:
    """Whatever is wrong with the entries raises a ValueError, a TypeError or a KeyError."""
    import msgspec

    def made(value: Any) -> Any:
        match value:
            case list():
                return [made(item) for item in value]
            case {"tuple": items}:
                return tuple(made(item) for item in items)
            case {"dict": dict(items)}:
                return {key: made(item) for key, item in items.items()}
            case {"array": name}:
                return read_array(name)
            case {"float": number}:
                return float(number)
            case {"sparse": parts}:
                from scipy.sparse import csr_array

                *rows, shape = made(parts)
                (matrix := csr_array(tuple(rows), shape)).check_format()
                return matrix
            case {"model": record, "is_ours": False, "words": str(words)}:
                return Foreign(words, made(record))
            case {"model": record, "units": units}:
                return model_from(made(record), units and FittedRange(*made(units)))
        return value

    stored = msgspec.json.decode(text, type=dict[str, tuple[Any, Source, str]])
    return Plan({name: Choice(made(value), *why) for name, (value, *why) in stored.items()})  # type: ignore[arg-type]


def model_from(record: dict[str, Any], units: FittedRange | None = None) -> Any:
    """One of our noise models or priors."""
    arguments = dict(record)
    if kind := noise.KINDS.get(arguments.pop("type")):
        return kind(**arguments)
    return with_fitted_range(kinds.prior_from(record), units)
