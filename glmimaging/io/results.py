"""Results on disk: an uncompressed .npz file without pickles. docs/formats.md lists its entries."""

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

import msgspec
import numpy as np
from safetensors import SafetensorError

from glmimaging._base.arrays import Shape, to_numpy
from glmimaging._base.atomic import atomic_write
from glmimaging._base.boxes import slabs
from glmimaging.chains.memory import memory_limit
from glmimaging.diagnostics import Diagnostics
from glmimaging.diagnostics.check import SAVED_UNCHECKED, ModelCheck
from glmimaging.io.formats import FORMATS
from glmimaging.io.former_plans import plan_of_settings
from glmimaging.io.plain import strict_json
from glmimaging.io.redrawing import can_be_redrawn, redrawn
from glmimaging.io.refusal import Refusal
from glmimaging.plan import Plan
from glmimaging.results.derived import draws_from
from glmimaging.results.draws import BATCH_VALUES, Draws
from glmimaging.results.result import Samples, add_to_record, maps_of, record_of
from glmimaging.stored_plan import entries_of, plan_from
from glmimaging.tiles.record import VERSION as TILED_VERSION
from glmimaging.tiles.result import TiledSamples
from glmimaging.tiles.store import TileStore
from glmimaging.tiles.tiling import Tiling

FORMAT, VERSION = "glmimaging-samples", 3
TILED_FORMAT = "glmimaging-tiles"
_MEASURED_FIELDS = ("energy_rhat", "solver_iterations")  # arrays, since they may be NaN
_TEXT_AND_FIGURES = ".csv", ".txt", ".json", ".html", ".pdf"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    SafetensorError,
    RuntimeError,  # zipfile's answer to flags for encryption or an unknown compression
    SyntaxError,  # this and the next are NumPy's answers to a garbled .npy header
    tokenize.TokenError,
    KeyError,
    TypeError,
    ValueError,
)


class _Verdict(msgspec.Struct):
    converged: bool
    message: str
    chains: int
    burn_in: int
    thin: int


class _Header(msgspec.Struct):
    version: int
    n_samples: int
    diagnostics: _Verdict
    check: ModelCheck
    warnings: list[str]
    hyperparameters: list[str]
    optional: list[str]
    settings: dict[str, Any]
    is_gaussian: bool = False
    is_redrawn: bool = False


class _TiledHeader(msgspec.Struct):
    tiling: tuple[tuple[int, ...], tuple[int, ...], tuple[int, ...]]
    warnings: list[str]
    hyperparameters: list[str]


def write_result(result: Samples, path: str | os.PathLike[str]) -> None:
    if not isinstance(path, str | os.PathLike) or Path(path).is_dir():
        raise ValueError(f"path must be the path of a file, got {path!r:.200}")
    suffix = Path(path).suffix.lower()
    is_of_images = suffix != ".npz" and any(each.names(Path(path)) for each in FORMATS)
    if is_of_images or suffix in _TEXT_AND_FIGURES:
        raise ValueError(
            f"save writes the whole result as one .npz file, which is no {suffix} file. For images "
            "use write(folder), and for a figure or the numbers use report(path)"
        )
    if isinstance(result, TiledSamples):
        return _write_tiled(result, path)
    diagnostics, mean = result.diagnostics, to_numpy(result.mean)
    record, is_redrawn = record_of(result), can_be_redrawn(result)
    draws = None if is_redrawn else record.draws
    optional = {
        "observation": record.observation,
        "naive": record.naive,
        "residual": record.residual,
        "predicted": record.predicted,
    }
    header = {
        "format": FORMAT,
        "version": VERSION,
        "n_samples": len(result),
        "diagnostics": {name: getattr(diagnostics, name) for name in _Verdict.__struct_fields__},
        "check": dataclasses.asdict(result.check),
        "warnings": result.warnings,
        "hyperparameters": list(result.hyperparameters),
        "optional": [k for k, v in (optional | {"samples": draws}).items() if v is not None],
        "settings": result.settings,
        "is_gaussian": record.is_gaussian,
        "is_redrawn": is_redrawn,
    }
    arrays = {
        "header": strict_json(header),
        **entries_of(result.plan),
        "mean": mean,
        "std": result.std,
        **{name: getattr(diagnostics, name) for name in ("rhat", "ess", *_MEASURED_FIELDS)},
        **{f"hyperparameter_{name}": value for name, value in result.hyperparameters.items()},
        "preview": record.preview,
        **optional,
        "chain_lengths": None if draws is None else draws.counts,
    }
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, value in arrays.items():
            if value is not None:
                array = to_numpy(value)
                _write_entry(archive, name, array.shape, array.dtype, [array])
        if draws is not None:
            shape = (len(result), *mean.shape)
            _write_entry(archive, "samples", shape, mean.dtype, draws.batches())


def _write_tiled(result: TiledSamples, path: str | os.PathLike[str]) -> None:
    """The tiles are the result. The mean and the std are there as well, for NumPy alone."""
    store, names = result.store, list(result.hyperparameters)
    header = {"format": TILED_FORMAT, "version": TILED_VERSION, "warnings": result.warnings}
    header |= {"tiling": dataclasses.astuple(store.tiling), "hyperparameters": names}
    arrays = {"header": strict_json(header), **entries_of(result.plan)}
    arrays |= {f"hyperparameter_{name}": value for name, value in result.hyperparameters.items()}
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, array in zip(arrays, map(to_numpy, arrays.values()), strict=True):
            _write_entry(archive, name, array.shape, array.dtype, [array])
        for name, layer in zip(("mean", "std"), maps_of(result), strict=True):
            _write_entry(
                archive, name, layer.shape, layer.dtype, map(layer.read, slabs(layer.shape))
            )
        for number in range(len(result.tiles)):
            archive.writestr(zipfile.ZipInfo(f"tile_{number}"), store.path(number).read_bytes())


def _read_tiled(archive: zipfile.ZipFile, header: _TiledHeader) -> TiledSamples:
    tiling = Tiling(*header.tiling)
    if len(set(map(len, header.tiling))) != 1 or min(tiling.shape + tiling.core) < 1:
        raise ValueError(f"no image is cut as {header.tiling}")
    store = TileStore.temporary(tiling)
    for number in range(len(tiling)):
        if (name := f"tile_{number}") not in archive.namelist():
            raise KeyError(name)
        store.put(number, archive.read(name))
    draws = {n: _read_array(archive, f"hyperparameter_{n}") for n in header.hyperparameters}
    return TiledSamples(store, _read_plan(archive), draws, header.warnings)


def _read_plan(archive: zipfile.ZipFile) -> Plan:
    text = str(_read_array(archive, "plan", (), kinds="U"))
    return plan_from(text, lambda name: _read_array(archive, name, kinds="biufc"))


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
    if isinstance(header := _read_header(archive), _TiledHeader):
        return _read_tiled(archive, header)
    needed, limit = sum(entry.file_size for entry in archive.infolist()), memory_limit()
    if needed > limit:
        raise Refusal(
            f"it needs {needed / 2**30:,.1f} GiB of memory, and there are {limit / 2**30:,.1f}; "
            "numpy.load can read its entries 'mean' and 'std' alone"
        )
    n_samples = header.n_samples
    mean = _read_array(archive, "mean")
    preview = _read_array(archive, "preview")
    if preview.shape[1:] != mean.shape:
        raise ValueError(f"preview has shape {preview.shape}, but mean has {mean.shape}")
    diagnostics = Diagnostics(
        rhat=_read_array(archive, "rhat", mean.shape),
        ess=_read_array(archive, "ess", mean.shape),
        **msgspec.structs.asdict(header.diagnostics),
        energy_rhat=float(_read_array(archive, "energy_rhat", ())),
        solver_iterations=float(_read_array(archive, "solver_iterations", ())),
    )
    # Read by the list, so that damage to an entry's name is not taken for its absence.
    optional = header.optional
    observation = _read_array(archive, "observation") if "observation" in optional else None
    residual = None
    if "residual" in optional and observation is not None:
        residual = _read_array(archive, "residual", observation.shape)
    if header.version < 3:
        plan = plan_of_settings(header.settings, header.hyperparameters, mean, observation)
    else:
        plan = _read_plan(archive)
    result = Samples(
        mean=mean,
        std=_read_array(archive, "std", mean.shape),
        n_samples=n_samples,
        draws=_read_draws(archive, n_samples, mean) if "samples" in optional else None,
        preview=preview,
        diagnostics=diagnostics,
        hyperparameters={
            name: _read_array(archive, f"hyperparameter_{name}") for name in header.hyperparameters
        },
        settings=header.settings,
        check=header.check,
        warnings=header.warnings,
        is_gaussian=header.is_gaussian,
        plan=plan,
        observation=observation,
        residual=residual,
        naive=_read_array(archive, "naive", mean.shape) if "naive" in optional else None,
    )
    if "predicted" in optional:
        add_to_record(result, predicted=_read_array(archive, "predicted"))
    if header.is_redrawn:
        add_to_record(result, draws=redrawn(result))
    return result


def _read_header(archive: zipfile.ZipFile) -> _Header | _TiledHeader:
    header = {}
    if "header.npy" in archive.namelist():
        header = json.loads(str(_read_array(archive, "header", (), kinds="U")))
    found = header.get("format") if isinstance(header, dict) else None
    if found == "glmimaging-checkpoint":
        raise Refusal("it is a checkpoint, not a result; pass it as checkpoint= to finish its run")
    if found not in (FORMAT, TILED_FORMAT):
        raise Refusal("it is not a result that glmimaging saved: it lacks the header")
    if header["version"] > (newest := VERSION if found == FORMAT else TILED_VERSION):
        raise Refusal(
            f"it has version {header['version']} of the format, which is newer than the {newest} "
            "that this glmimaging reads; upgrade glmimaging"
        )
    if found == TILED_FORMAT:
        return msgspec.convert(header, _TiledHeader)
    if header["version"] == 1:
        header |= {"check": dataclasses.asdict(SAVED_UNCHECKED), "warnings": []}
    return msgspec.convert(header, _Header)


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
