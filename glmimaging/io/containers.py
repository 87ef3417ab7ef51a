"""What all files of named arrays have in common: listing the arrays and choosing one."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from glmimaging.image import Image
from glmimaging.io import limits
from glmimaging.io.refusal import Refusal

_MOST_LISTED = 20


@dataclass(frozen=True)
class Entry:
    """An array, a number or a text that has not been read yet."""

    shape: tuple[int, ...]
    is_numeric: bool
    load: Callable[[], Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    # Adds what the format says about the values, such as their axes and blanks.
    interpret: Callable[[Any], Image] = Image
    # Reads one box of the array, if the format allows that, and the boxes in which it is stored.
    part: Callable[[tuple[slice, ...]], np.ndarray] | None = None
    chunks: tuple[int, ...] | None = None

    @property
    def is_array(self) -> bool:
        return self.is_numeric and math.prod(self.shape) > 1


class Container(Mapping[str, Entry]):
    """The entries of an open file by their full names, whose levels are joined by slashes.

    A name may be looked up by its last levels alone, if only one entry ends so.
    """

    def __init__(
        self,
        entries: Mapping[str, Entry],
        *,
        images: Sequence[str] = (),
        aliases: Mapping[str, str] | None = None,
    ) -> None:
        """`images` are the arrays to choose from when none is named, if the format says so."""
        self._entries, self._images, self._aliases = entries, list(images), aliases or {}

    @classmethod
    def of_one(cls, entry: Entry) -> "Container":
        """For a format that holds one array, which has no name."""
        return cls({"": entry}, images=[""])

    @classmethod
    def of_scenes(cls, scenes: Sequence[tuple[str | None, Entry]]) -> "Container":
        """Each is picked by its number from 0, or by its name if no other has that."""
        given = [(name or "").strip("/") for name, _ in scenes]
        names = [
            name if name and given.count(name) == 1 and not name.isdigit() else str(number)
            for number, name in enumerate(given)
        ]
        entries = {name: entry for name, (_, entry) in zip(names, scenes, strict=True)}
        return cls(entries, images=names, aliases={str(n): name for n, name in enumerate(names)})

    @property
    def images(self) -> list[str]:
        """The names of the arrays to choose from when none is named."""
        return self._images or [name for name, entry in self._entries.items() if entry.is_array]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, name: str) -> Entry:
        matches = self.matches(name)
        if len(matches) != 1:
            raise KeyError(name)
        return self._entries[matches[0]]

    def array(self, name: str) -> np.ndarray:
        """The numbers as they are stored, in the machine's byte order."""
        entry = self.chosen(name)
        limits.check_size(entry.shape)
        values = np.asarray(entry.load())
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def scalar(self, name: str, default: Any = None) -> Any:
        """One number or text as a Python value, or `default` if `name` is no such entry."""
        if name not in self or self[name].is_array:
            return default
        values = np.asarray(self[name].load())
        return plain(values) if values.size == 1 else default

    def matches(self, name: str) -> list[str]:
        """The full names that `name` may stand for."""
        name = name.strip("/")
        if name in self._entries:
            return [name]
        if name in self._aliases:
            return [self._aliases[name]]
        # MATLAB's users write a dot before a field, and FITS ignores case.
        ending = "/" + name.replace(".", "/").casefold()
        spelt = {full: "/" + full.replace(".", "/").casefold() for full in self._entries}
        whole = [full for full, text in spelt.items() if text == ending]
        return whole or [full for full, text in spelt.items() if text.endswith(ending)]

    def chosen(self, name: str | None) -> Entry:
        """The named array, or the only one."""
        if name is not None and list(self._entries) == [""]:
            raise Refusal(f"it has no named arrays, so leave out ':{name}'")
        arrays = [full for full, entry in self._entries.items() if entry.is_array]
        matches = self.images if name is None else self.matches(name)
        if len(matches) == 1 and self._entries[matches[0]].is_numeric:
            return self._entries[matches[0]]
        if not arrays:
            raise Refusal("it holds no array of numbers")
        if len(matches) > 1:
            cause = f"it holds {len(matches)} arrays" + (f" called {name}" if name else "")
        else:
            cause, matches = f"it holds no array of numbers called {name}", arrays
        listed = [
            f"{full} ({' x '.join(map(str, self._entries[full].shape))})"
            for full in matches[:_MOST_LISTED]
        ]
        more = f" and {len(matches) - _MOST_LISTED} more" * (len(matches) > _MOST_LISTED)
        raise Refusal(f"{cause}; choose one as FILE:NAME from {', '.join(listed)}{more}")


def plain(value: Any) -> Any:
    """A stored attribute with its bytes as text, and as a Python value if it is a single one."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
