"""Results on disk: an uncompressed .npz file without pickles. docs/reports.md lists its entries."""

import dataclasses
import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from glmimaging._base.arrays import Shape, to_numpy
from glmimaging._base.atomic import atomic_write
from glmimaging.chains.memory import memory_limit
from glmimaging.diagnostics import Diagnostics
from glmimaging.diagnostics.check import SAVED_UNCHECKED, ModelCheck
from glmimaging.io.plain import strict_json
from glmimaging.io.refusal import Refusal
from glmimaging.results.derived import draws_from
from glmimaging.results.draws import BATCH_VALUES, Draws
from glmimaging.results.result import Samples, record_of

FORMAT, VERSION = "glmimaging-samples", 2
_VERDICT_FIELDS = {"converged": bool, "message": str, "chains": int, "burn_in": int, "thin": int}
_MEASURED_FIELDS = ("energy_rhat", "solver_iterations")  # arrays, since they may be NaN
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,  # zipfile's answer to flags for encryption or an unknown compression
    SyntaxError,  # this and the next are NumPy's answers to a garbled .npy header
    tokenize.TokenError,
    KeyError,
    TypeError,
    ValueError,
)


def write_result(result: Samples, path: str | os.PathLike[str]) -> None:
    if not isinstance(path, str | os.PathLike) or Path(path).is_dir():
        raise ValueError(f"path must be the path of a file, got {path!r:.200}")
    diagnostics, mean = result.diagnostics, to_numpy(result.mean)
    record = record_of(result)
    optional = {
        "observation": record.observation,
        "naive": record.naive,
        "residual": record.residual,
    }
    header = {
        "format": FORMAT,
        "version": VERSION,
        "n_samples": len(result),
        "diagnostics": {name: getattr(diagnostics, name) for name in _VERDICT_FIELDS},
        "check": dataclasses.asdict(result.check),
        "warnings": result.warnings,
        "hyperparameters": list(result.hyperparameters),
        "optional": [k for k, v in (optional | {"samples": record.draws}).items() if v is not None],
        "settings": result.settings,
    }
    arrays = {
        "header": strict_json(header),
        "mean": mean,
        "std": result.std,
        **{name: getattr(diagnostics, name) for name in ("rhat", "ess", *_MEASURED_FIELDS)},
        **{f"hyperparameter_{name}": value for name, value in result.hyperparameters.items()},
        "preview": record.preview,
        **optional,
        "chain_lengths": None if record.draws is None else record.draws.counts,
    }
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, value in arrays.items():
            if value is not None:
                array = to_numpy(value)
                _write_entry(archive, name, array.shape, array.dtype, [array])
        if record.draws is not None:
            shape = (len(result), *mean.shape)
            _write_entry(archive, "samples", shape, mean.dtype, record.draws.batches())


def _write_entry(
    archive: zipfile.ZipFile,
    name: str,
    shape: Shape,
    dtype: np.dtype,
    batches: Iterable[np.ndarray],
) -> None:
    with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
        layout = {"descr": dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(entry, layout)
        for batch in batches:
            entry.write(batch.astype(dtype, copy=False).tobytes())


def read_result(path: Path) -> Samples:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive)
        except Refusal as refusal:
            raise ValueError(f"{path}: {refusal}") from None
        except _DAMAGE as error:
            cause = f"{error.args[0]} is missing" if isinstance(error, KeyError) else error
            raise ValueError(f"{path}: the file is damaged or cut short ({cause})") from error


def _read(archive: zipfile.ZipFile) -> Samples:
    header = _read_header(archive)
    needed, limit = sum(entry.file_size for entry in archive.infolist()), memory_limit()
    if needed > limit:
        raise Refusal(
            f"it needs {needed / 2**30:,.1f} GiB of memory, and there are {limit / 2**30:,.1f}; "
            "numpy.load can read its entries 'mean' and 'std' alone"
        )
    n_samples = _field(header, "n_samples", int)
    mean = _read_array(archive, "mean")
    preview = _read_array(archive, "preview")
    if preview.shape[1:] != mean.shape:
        raise ValueError(f"preview has shape {preview.shape}, but mean has {mean.shape}")
    diagnostics = Diagnostics(
        rhat=_read_array(archive, "rhat", mean.shape),
        ess=_read_array(archive, "ess", mean.shape),
        **{name: _field(header["diagnostics"], name, t) for name, t in _VERDICT_FIELDS.items()},
        energy_rhat=float(_read_array(archive, "energy_rhat", ())),
        solver_iterations=float(_read_array(archive, "solver_iterations", ())),
    )
    # Read by the list, so that damage to an entry's name is not taken for its absence.
    optional = _field(header, "optional", list)
    observation = _read_array(archive, "observation") if "observation" in optional else None
    residual = None
    if "residual" in optional and observation is not None:
        residual = _read_array(archive, "residual", observation.shape)
    return Samples(
        mean=mean,
        std=_read_array(archive, "std", mean.shape),
        n_samples=n_samples,
        draws=_read_draws(archive, n_samples, mean) if "samples" in optional else None,
        preview=preview,
        diagnostics=diagnostics,
        hyperparameters={
            name: _read_array(archive, f"hyperparameter_{name}")
            for name in _field(header, "hyperparameters", list)
        },
        settings=_field(header, "settings", dict),
        check=_read_check(_field(header, "check", dict)),
        warnings=[str(text) for text in _field(header, "warnings", list)],
        observation=observation,
        residual=residual,
        naive=_read_array(archive, "naive", mean.shape) if "naive" in optional else None,
    )


def _read_header(archive: zipfile.ZipFile) -> dict[str, Any]:
    header = {}
    if "header.npy" in archive.namelist():
        header = json.loads(str(_read_array(archive, "header", (), kinds="U")))
    found = header.get("format") if isinstance(header, dict) else None
    if found == "glmimaging-checkpoint":
        raise Refusal("it is a checkpoint, not a result; pass it as checkpoint= to finish its run")
    if found != FORMAT:
        raise Refusal("it is not a result that glmimaging saved: it lacks the header")
    if _field(header, "version", int) > VERSION:
        raise Refusal(
            f"it has version {header['version']} of the format, which is newer than the {VERSION} "
            "that this glmimaging reads; upgrade glmimaging"
        )
    if header["version"] == 1:
        header |= {"check": dataclasses.asdict(SAVED_UNCHECKED), "warnings": []}
    return header


def _read_check(stored: dict[str, Any]) -> ModelCheck:
    def number(name: str) -> float | None:
        return _field(stored, name, int | float | None)

    def interval(name: str) -> tuple[float, float] | None:
        if number(name) is None:
            return None
        low, high = _field(stored, f"{name}_interval", list)
        return float(low), float(high)

    return ModelCheck(
        _field(stored, "passed", bool | None),
        _field(stored, "message", str),
        *(number("misfit"), number("psnr"), number("error_ratio")),
        *(interval("psnr"), interval("error_ratio")),
    )


def _field(record: dict[str, Any], name: str, kind: Any) -> Any:
    if not isinstance(record[name], kind):
        raise ValueError(f"{name} is {record[name]!r:.40}")
    return record[name]


def _read_array(
    archive: zipfile.ZipFile, name: str, expected: Shape | None = None, kinds: str = "iufc"
) -> np.ndarray:
    with _open_entry(archive, name) as entry:
        shape, dtype = _read_layout(archive, entry, expected, kinds)
        return _read_values(entry, shape, dtype).copy()[()]


def _read_draws(archive: zipfile.ZipFile, n_samples: int, mean: np.ndarray) -> Draws:
    counts = _read_array(archive, "chain_lengths", kinds="iu")
    if counts.ndim != 1 or counts.sum() != n_samples or np.ptp(counts) > 1 or counts.min() < 1:
        raise ValueError(f"chain_lengths do not fit {n_samples} draws")
    length = max(1, BATCH_VALUES // mean.size)
    with _open_entry(archive, "samples") as entry:
        _, dtype = _read_layout(archive, entry, (n_samples, *mean.shape), mean.dtype.kind)
        batches: Iterator[np.ndarray] = (
            _read_values(entry, (min(length, left), *mean.shape), dtype)
            for left in range(n_samples, 0, -length)
        )
        return draws_from(batches, counts, mean.shape, mean.dtype)


def _open_entry(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    if f"{name}.npy" not in archive.namelist():
        raise KeyError(name)
    return archive.open(f"{name}.npy")


def _read_layout(
    archive: zipfile.ZipFile, entry: IO[bytes], expected: Shape | None, kinds: str
) -> tuple[Shape, np.dtype]:
    """Read an entry's .npy header, and check its claims before anything is allocated."""
    np.lib.format.read_magic(entry)
    shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(entry)
    stored = archive.getinfo(entry.name).file_size - entry.tell()
    if dtype.kind not in kinds or is_fortran or math.prod(shape) * dtype.itemsize != stored:
        raise ValueError(f"{entry.name} does not hold plain values of shape {shape}")
    if expected not in (None, shape):
        raise ValueError(f"{entry.name} has shape {shape}, not {expected}")
    return shape, dtype


def _read_values(entry: IO[bytes], shape: Shape, dtype: np.dtype) -> np.ndarray:
    content = entry.read(math.prod(shape) * dtype.itemsize)
    return to_numpy(np.frombuffer(content, dtype).reshape(shape))
