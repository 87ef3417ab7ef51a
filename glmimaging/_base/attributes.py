"""Attributes that cannot be changed, since others were worked out from them."""

from typing import Any

import numpy as np


class Settled:
    """Refuses a second assignment to the attributes named in `_settled`."""

    _settled: tuple[str, ...] = ()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._settled and name in vars(self) and not _is_same(vars(self)[name], value):
            kind = type(self).__name__
            raise AttributeError(f"{kind}.{name} cannot be changed; make a new {kind} instead")
        super().__setattr__(name, value)


def _is_same(old: Any, new: Any) -> bool:
    """A subclass's constructor may well store an argument again."""
    return old is new or np.array_equal(old, new)


def definer(kind: type, name: str) -> type:
    """The class from which `kind` has the attribute `name`."""
    return next(base for base in kind.__mro__ if name in vars(base))


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("glmimaging.")
