"""Units of length and of time, as files spell them."""

from collections.abc import Sequence

_PREFIXES = {
    "femto": ("f", 1e-15),
    "pico": ("p", 1e-12),
    "nano": ("n", 1e-9),
    "micro": ("u", 1e-6),
    "milli": ("m", 1e-3),
    "centi": ("c", 1e-2),
    "deci": ("d", 1e-1),
    "": ("", 1.0),
    "kilo": ("k", 1e3),
}
MILLIMETRES = {f"{letter}m": size * 1e3 for letter, size in _PREFIXES.values()}
MILLIMETRES |= {"Å": 1e-7, "inch": 25.4, "ft": 304.8}
_SECONDS = {f"{letter}s": size for letter, size in _PREFIXES.values()}
_SECONDS |= {"min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    f"{prefix}{word}": f"{letter}{symbol}"
    for prefix, (letter, _) in _PREFIXES.items()
    for word, symbol in {"meter": "m", "metre": "m", "second": "s"}.items()
}
_SPELLINGS |= {"micron": "um", "µm": "um", "μm": "um", "angstrom": "Å", "å": "Å", "in": "inch"}
_SPELLINGS |= {"foot": "ft", "µs": "us", "μs": "us", "usec": "us", "msec": "ms", "sec": "s"}
_SPELLINGS |= {"minute": "min", "hour": "h", "hr": "h", "day": "d"}


def standard_unit(unit: str | None) -> str | None:
    word = (unit or "").strip().lower()
    return _SPELLINGS.get(word) or _SPELLINGS.get(word.removesuffix("s")) or unit or None


def seconds(step: float, unit: str | None) -> float | None:
    """A step in time, or None if it is no duration."""
    duration = abs(float(step)) * _SECONDS.get(standard_unit(unit) or "", 0)
    return duration if 0 < duration < float("inf") else None


def in_one_unit(
    sizes: Sequence[float], units: Sequence[str | None]
) -> tuple[list[float], str | None]:
    """Lengths in the unit of the last. One that cannot be converted is taken to be as the last."""
    *_, last = names = [standard_unit(unit) or "" for unit in units]

    def converted(size: float, name: str) -> float:
        if name == last:
            return size
        if name not in MILLIMETRES or last not in MILLIMETRES:
            return sizes[-1]
        return float(f"{size * MILLIMETRES[name] / MILLIMETRES[last]:.12g}")

    # Where only some axes name their unit, the others share it.
    return [converted(s, name or last) for s, name in zip(sizes, names, strict=True)], last or None
