"""Priors as JSON files.

A file is one object: "format" is "glmimaging-prior", "version" is 1, "type" names the class,
"parameters" holds its constructor's arguments, and "provenance" is a free record of its origin.
"""

import json
import os
from pathlib import Path
from typing import Any

from glmimaging import priors
from glmimaging._base.atomic import atomic_write
from glmimaging.priors.base import described
from glmimaging.version import __version__

FORMAT = "glmimaging-prior"
VERSION = 1
MAX_BYTES = 2**24
# The arguments that a file must state. Left out, they would silently become the shipped ones.
_REQUIRED: dict[type[priors.Prior], tuple[str, ...]] = {
    priors.AdaptedPrior: ("shape", "stds"),
    priors.GaussianGradientPrior: ("scale",),
    priors.TVPrior: ("scale",),
    priors.StudentTGradientPrior: ("df", "scale"),
    priors.GMMGradientPrior: ("weights", "stds"),
    priors.FieldOfExpertsPrior: ("filters", "weights", "stds"),
    priors.PatchMixturePrior: (),
}


def write_prior(prior: priors.Prior, path: str | os.PathLike[str]) -> None:
    if type(prior) not in _REQUIRED:
        raise ValueError(f"only glmimaging's own priors can be saved, not {type(prior).__name__}")
    parameters = described(prior, in_full=True)
    record = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"glmimaging {__version__}",
        "type": parameters.pop("type"),
        "parameters": parameters,
        "provenance": prior._provenance,  # noqa: SLF001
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


def prior_from(description: dict[str, Any]) -> priors.Prior:
    """From what a result's settings say of it."""
    arguments = dict(description)
    name = arguments.pop("type", None)
    kind = next((kind for kind in _REQUIRED if kind.__name__ == name), None)
    if kind is None:
        raise ValueError(f"only glmimaging's own priors can be made again, not {name!r:.80}")
    return kind(**arguments)


def _from_record(record: Any) -> priors.Prior:
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f'its "format" is not "{FORMAT}", as prior.save and glmimaging fit write')
    if record.get("version") != VERSION:
        raise ValueError(
            f"its version is {record.get('version')!r:.20}, and this glmimaging reads version "
            f"{VERSION}; a later one needs a newer glmimaging"
        )
    kind = next((kind for kind in _REQUIRED if kind.__name__ == record.get("type")), None)
    if kind is None:
        names = ", ".join(kind.__name__ for kind in _REQUIRED)
        raise ValueError(f"its type {record.get('type')!r:.80} is not one of {names}")
    parameters, provenance = record.get("parameters"), record.get("provenance")
    if not isinstance(parameters, dict):
        raise ValueError('it has no object named "parameters"')
    if missing := [name for name in _REQUIRED[kind] if parameters.get(name) is None]:
        raise ValueError(f"its parameters lack {', '.join(missing)}")
    if kind is priors.PatchMixturePrior and not (
        parameters.get("grey") or parameters.get("colour")
    ):
        raise ValueError("its parameters lack both grey and colour")
    prior = kind(**parameters)
    prior._provenance = provenance if isinstance(provenance, dict) else {}  # noqa: SLF001
    return prior
