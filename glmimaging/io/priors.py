"""Priors as JSON files. docs/formats.md lists their fields."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import msgspec

from glmimaging import priors
from glmimaging._base.atomic import atomic_write
from glmimaging.priors.base import FittedRange, described
from glmimaging.priors.kinds import KINDS, REQUIRED
from glmimaging.version import __version__

FORMAT = "glmimaging-prior"
VERSION = 2
MAX_BYTES = 2**24

_Positive = Annotated[float, msgspec.Meta(gt=0, lt=1e300)]


class _Range(msgspec.Struct):
    data_range: _Positive | None
    fill: _Positive


class _File(msgspec.Struct):
    type: str
    parameters: dict[str, Any]
    provenance: Any = None
    fitted_range: _Range | None = None


def write_prior(prior: priors.Prior, path: str | os.PathLike[str]) -> None:
    if type(prior) not in REQUIRED:
        raise ValueError(f"only glmimaging's own priors can be saved, not {type(prior).__name__}")
    parameters = described(prior, in_full=True)
    record = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"glmimaging {__version__}",
        "type": parameters.pop("type"),
        "parameters": parameters,
        "fitted_range": prior.fitted_range and prior.fitted_range._asdict(),
        "provenance": prior.provenance,
    }
    with atomic_write(path) as file:
        file.write(json.dumps(record, indent=1).encode() + b"\n")


def read_prior(path: str | os.PathLike[str]) -> priors.Prior:
    """The prior in a file. Any fault of its content is a ValueError that names the file."""
    with Path(path).open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"{path} is not a prior: it is larger than {MAX_BYTES >> 20} MiB")
    try:
        # Given bytes, this also reads UTF-16 and skips a byte-order mark, as editors write them.
        record = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a prior: it is not valid JSON ({error})") from error
    try:
        return _from_record(record)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path} cannot be read as a prior: {error}") from error


def _from_record(record: Any) -> priors.Prior:
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f'its "format" is not "{FORMAT}", as prior.save and glmimaging fit write')
    if record.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"its version is {record.get('version')!r:.20}, and this glmimaging reads up to "
            f"version {VERSION}; a later one needs a newer glmimaging"
        )
    stored = msgspec.convert(record, _File)
    if (kind := KINDS.get(stored.type)) is None:
        raise ValueError(f"its type {stored.type!r:.80} is not one of {', '.join(KINDS)}")
    parameters = stored.parameters
    if missing := [name for name in REQUIRED[kind] if parameters.get(name) is None]:
        raise ValueError(f"its parameters lack {', '.join(missing)}")
    if kind is priors.PatchMixturePrior and not (
        parameters.get("grey") or parameters.get("colour")
    ):
        raise ValueError("its parameters lack both grey and colour")
    prior = kind(**parameters)
    prior.provenance = stored.provenance if isinstance(stored.provenance, dict) else {}
    if stored.fitted_range:
        prior.fitted_range = FittedRange(*msgspec.structs.astuple(stored.fitted_range))
    elif record["version"] == 1 and prior.provenance:  # `fit` then took the range of the type
        prior.fitted_range = FittedRange(None)
    return prior
