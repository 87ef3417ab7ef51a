"""The tags that place a TIFF on the Earth, as OGC's GeoTIFF 1.1 defines them."""

from typing import Any

import numpy as np

from glmimaging.image import Image, Move

FORMAT = "GeoTIFF"
_SCALE, _TIE_POINTS, _MATRIX, _KEYS, _RPC = 33550, 33922, 34264, 34735, 50844
_TYPES = {
    _SCALE: "d",
    _TIE_POINTS: "d",
    _MATRIX: "d",
    _KEYS: "H",
    34736: "d",
    34737: "s",
    _RPC: "d",
}
_MODEL_KEY, _RASTER_KEY, _LINEAR_UNIT_KEY = 1024, 1025, 3076
_GEOGRAPHIC, _PIXEL_IS_POINT = 2, 2
_LINEAR_UNITS = {9001: "m", 9002: "ft", 9003: "ft"}


def tags_in(page: Any) -> dict[int, Any]:
    """By their codes. A page that is placed nowhere has none."""
    tags = {code: page.tags[code].value for code in _TYPES if code in page.tags}
    return tags if tags.keys() & {_SCALE, _TIE_POINTS, _MATRIX, _RPC} else {}


def pixel_size(tags: dict[int, Any]) -> tuple[dict[str, float], str | None]:
    """Along X and Y, and the unit, which is unknown if only the projection's code tells it."""
    if _SCALE in tags:
        across, down = np.abs(tags[_SCALE][:2])
    elif _MATRIX in tags:
        across, down = np.hypot(*np.reshape(tags[_MATRIX], (4, 4))[:2, :2])
    else:
        return {"X": 1.0}, None
    keys = _keys(tags)
    unit = "deg" if keys.get(_MODEL_KEY) == _GEOGRAPHIC else None
    return {"X": across, "Y": down}, unit or _LINEAR_UNITS.get(keys.get(_LINEAR_UNIT_KEY, 0))


def tags_of(image: Image) -> list[tuple[Any, ...]]:
    """The tags of a result, as tifffile takes them."""
    native = image.geometry.native if image.geometry else None
    if native is None or native.format != FORMAT or not {"Y", "X"} <= set(image.axes):
        return []
    moves = native.moves(image.axes)
    tags = _moved(native.header, [moves[native.stored_axes[image.axes.index(a)]] for a in "XY"])
    listed: list[tuple[Any, ...]] = []
    for code, value in tags.items():
        if _TYPES[code] == "s":
            listed.append((code, "s", 0, value.encode() if isinstance(value, str) else value, True))
        else:
            listed.append((code, _TYPES[code], np.size(value), np.ravel(value).tolist(), True))
    return listed


def _keys(tags: dict[int, Any]) -> dict[int, int]:
    """Those that are one number. A row has a key, the tag of its value, a count and the value."""
    rows = np.ravel(tags.get(_KEYS, ()))[4:]
    rows = rows[: len(rows) // 4 * 4].reshape(-1, 4)
    return {int(key): int(value) for key, tag, _, value in rows if not tag}


def _moved(stated: dict[int, Any], moves: list[Move]) -> dict[int, Any]:
    tags = {c: v if _TYPES[c] != "d" else np.array(v, float) for c, v in stated.items()}
    factor, centres = moves[0].factor, np.array([move.shift for move in moves])
    # The first pixel's centre is at 0.5 in the raster, unless pixels are points.
    first = 0 if _keys(tags).get(_RASTER_KEY) == _PIXEL_IS_POINT else 0.5
    shift = centres + first * (1 - factor)
    if _SCALE in tags:
        tags[_SCALE][:2] /= factor
    if _TIE_POINTS in tags:
        points = tags[_TIE_POINTS].reshape(-1, 6)
        points[:, :2] = points[:, :2] * factor + shift
    if _MATRIX in tags:
        matrix = tags[_MATRIX].reshape(4, 4)
        matrix[:, :2] /= factor
        matrix[:, 3] -= matrix[:, :2] @ shift
    if _RPC in tags:  # the offsets of lines and of samples, and their scales
        tags[_RPC][2:4] = tags[_RPC][2:4] * factor + centres[::-1]
        tags[_RPC][7:9] *= factor
    return tags
