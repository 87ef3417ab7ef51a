"""Saving a run as it goes, and resuming it.

A checkpoint is an uncompressed .npz file without pickles. Its entry "header" is JSON. Version 1
knew the model by a digest in the header, and later ones know it by the entry "fingerprint".
Version 3 adds a problem's plan.
"""

import hashlib
import itertools
import json
import time
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypedDict

import numpy as np

from glmimaging._base import errors
from glmimaging._base.arrays import Array, to_numpy
from glmimaging._base.atomic import atomic_write, remove_partial_files
from glmimaging._base.lock import InUse, exclusive
from glmimaging.chains.group import Group
from glmimaging.chains.moments import Averages, Moments
from glmimaging.chains.run import Run
from glmimaging.chains.schedule import Schedule
from glmimaging.chains.settings import Settings
from glmimaging.factors import SymmetricGamma
from glmimaging.samplers.sampler import Sampler, State
from glmimaging.system.fingerprint import fingerprint, is_same_model, version_1_digest
from glmimaging.system.system import System

FORMAT, VERSION = "glmimaging-checkpoint", 3
MIN_SECONDS_BETWEEN_SAVES = 1.0
SHARE_OF_TIME_SAVING = 0.02
NEGLIGIBLE_SECONDS = 0.25
# A small file's time is mostly latency, so its speed says nothing about a large one's.
LARGE_FILE_BYTES = 2**25
ASSUMED_BYTES_PER_SECOND = 3e8
_OPTIONAL = "batches", "auxiliary", "controls", "covariance"
_OF_THE_RUN = "n_samples", "chains", "burn_in", "keep_samples"
_DAMAGE = (zipfile.BadZipFile, EOFError, KeyError, TypeError, ValueError)


_Identity = TypedDict(
    "_Identity",
    {
        "inferred parameters": list[str],
        "n_samples": int,
        "chains": int,
        "burn_in": int | None,
        "keep_samples": bool,
    },
)


class _Header(TypedDict):
    version: int
    identity: _Identity
    seed: int
    first_chains: list[int]


class Checkpoint:
    def __init__(self, path: Path, sampler: Sampler, settings: Settings) -> None:
        self._path, self._sampler, self._settings = path, sampler, settings
        self._identity = _identity(sampler, settings)
        self._fingerprint = fingerprint(sampler.target.system)
        self._saved_at, self._save_seconds, self._saved_bytes = time.monotonic(), 0.0, 0

    def save_if_due(self, run: Run) -> None:
        wait = max(MIN_SECONDS_BETWEEN_SAVES, self._expected_seconds(run) / SHARE_OF_TIME_SAVING)
        if time.monotonic() - self._saved_at >= wait:
            self.save(run)

    def save_at_end(self, run: Run) -> None:
        """Only if it is cheap: it does no more than spare a repeated call the last stretch."""
        if self._expected_seconds(run) < NEGLIGIBLE_SECONDS:
            self.save(run)

    def _expected_seconds(self, run: Run) -> float:
        """The file grows with the kept draws, so the last save's time is only a start."""
        speed = ASSUMED_BYTES_PER_SECOND
        if self._saved_bytes > LARGE_FILE_BYTES:
            speed = self._saved_bytes / self._save_seconds
        return self._save_seconds + max(0, _bytes_of(run) - self._saved_bytes) / speed

    def save(self, run: Run) -> None:
        started = time.monotonic()
        header = {
            "format": FORMAT,
            "version": VERSION,
            "identity": self._identity,
            "seed": run.seed,
            "sweeps": run.sweeps,
            "choices": self._sampler.choices(),
            "schedule": run.schedule,
            "first_chains": [group.first_chain for group in run.groups],
        }
        arrays: dict[str, Any] = {name: to_numpy(value) for name, value in _arrays_of(run).items()}
        arrays |= {"header": json.dumps(header), "fingerprint": self._fingerprint}
        arrays |= self._settings.plan_entries
        try:
            with atomic_write(self._path) as file:
                np.savez(file, **arrays)
        except OSError as error:
            raise _unwritable(error, self._path) from error
        self._saved_at, self._saved_bytes = time.monotonic(), _bytes_of(run)
        self._save_seconds = self._saved_at - started

    def resume(self, run: Run) -> None:
        """Bring a run that has just been started to where the file left off, if there is one."""
        remove_partial_files(self._path)
        # An empty file holds nothing to lose: it is what tempfile hands out.
        if not self._path.exists() or self._path.stat().st_size == 0:
            return
        try:
            with self._path.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
                header = json.loads(str(stored["header"]))
                refusal = self._refusal(header, stored)
                if refusal is None:
                    self._restore(run, header, stored)
                    return
        except _DAMAGE as error:
            refusal = f"is damaged or is not a checkpoint ({error})"
        raise ValueError(f"checkpoint {self._path} {refusal}; delete it or choose another path")

    def _refusal(self, header: dict[str, Any], stored: Any) -> str | None:
        if header["format"] != FORMAT:
            return "is not a checkpoint"
        if header["version"] > VERSION:
            return "was written by a newer glmimaging, which you need to resume it"
        ours, theirs = self._identity, dict(header["identity"])
        if header["version"] == 1:
            is_same = self._matches_digest(theirs.pop("data or model"))
        else:
            is_same = is_same_model(self._fingerprint, stored["fingerprint"])
        differences = [] if is_same else ["data or model"]
        differences += [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
        if self._settings.seed not in (None, header["seed"]):
            differences.append("seed")
        if differences:
            return f"belongs to another run, which differs in: {', '.join(differences)}"
        return None

    def _matches_digest(self, digest: str) -> bool:
        system = self._sampler.target.system
        is_same = version_1_digest(system) == digest
        if is_same and any(term.of_factor.family is SymmetricGamma for term in system.terms):
            errors.warn(
                f"checkpoint {self._path} is of version 1, which does not record the alpha of a "
                "SymmetricGamma factor. If alpha has changed since, delete the file.",
                UserWarning,
            )
        return is_same

    def _restore(self, run: Run, header: dict[str, Any], stored: Any) -> None:
        def load(name: str, first: int) -> Any:
            if f"{name}_{first}" not in stored and name in _OPTIONAL:
                return None
            array = stored[f"{name}_{first}"]
            return self._sampler.backend.asarray(array, array.dtype.type)

        run.seed, run.sweeps = header["seed"], header["sweeps"]
        run.schedule = Schedule(*header["schedule"]) if header["schedule"] else None
        run.trace, run.totals = stored["trace"], stored["totals"]
        run.groups = []
        for first in header["first_chains"]:
            group = Group(
                first,
                State(load("x", first), stored[f"parameters_{first}"], load("auxiliary", first)),
            )
            if f"centre_{first}" in stored:
                group.moments = Moments(*(load(name, first) for name in Moments._fields))
            if f"sweeps_{first}" in stored:
                sums = (load(name, first) for name in Averages._fields[1:])
                group.averages = Averages(stored[f"sweeps_{first}"], *sums)
            run.groups.append(group)
        if run.draws is not None and run.schedule:
            run.draws[:, : run.schedule.draws_after(run.sweeps)] = stored["draws"]


def _arrays_of(run: Run) -> dict[str, Array]:
    arrays = {"totals": run.totals, "trace": run.trace}
    if run.draws is not None and run.schedule:
        arrays["draws"] = run.draws[:, : run.schedule.draws_after(run.sweeps)]
    for group in run.groups:
        parts: list[Any] = [part for part in (group.state, group.moments, group.averages) if part]
        fields = {name: value for part in parts for name, value in part._asdict().items()}
        arrays |= {f"{name}_{group.first_chain}": v for name, v in fields.items() if v is not None}
    return arrays


def _bytes_of(run: Run) -> int:
    return sum(array.nbytes for array in _arrays_of(run).values())


def _identity(sampler: Sampler, settings: Settings) -> dict[str, Any]:
    """What must be the same, besides the model, for a run to go on from a checkpoint."""
    return {
        "shape": list(sampler.target.recorded_shape),
        "inferred parameters": list(sampler.parameter_names),
        "method": sampler.name,
        "backend": [sampler.backend.name, np.dtype(sampler.backend.dtype).name],
        **{name: getattr(settings, name) for name in _OF_THE_RUN},
        **{name: _summary(value) for name, value in settings.method_options.items()},
    }


def _summary(value: Any) -> Any:
    return hashlib.sha256(value.tobytes()).hexdigest() if isinstance(value, np.ndarray) else value


def stored_header(path: Path | None) -> dict[str, Any]:
    """Empty if there is no readable checkpoint. Resuming then says what is wrong with the file."""
    if path is None:
        return {}
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file) as stored:
            header = json.loads(str(stored["header"]))
    except (OSError, *_DAMAGE):
        return {}
    return header if isinstance(header, dict) else {}


class StoredRun(NamedTuple):
    """What a checkpoint says of its run, for choosing the plan under which it can go on."""

    path: Path
    header: dict[str, Any]
    plan: str | None  # its entry; None before version 3

    def read(self, name: str) -> np.ndarray:
        with np.load(self.path) as stored:
            return np.asarray(stored[name])

    def chains(self) -> np.ndarray:
        return np.concatenate([self.read(f"x_{first}") for first in self.header["first_chains"]])

    def is_of(self, system: System) -> bool:
        if self.header["version"] == 1:
            return bool(version_1_digest(system) == self.header["identity"]["data or model"])
        return is_same_model(fingerprint(system), self.read("fingerprint"))

    def has_data_of(self, system: System) -> bool:
        """Whether its first term holds the same data, in whatever units. Version 1 cannot tell."""
        if self.header["version"] == 1:
            return False
        ours, theirs = fingerprint(system)[0], self.read("fingerprint")[0]
        return bool(
            np.allclose(ours * theirs[0], theirs * ours[0], atol=1e-4 * ours[0] * theirs[0])
        )

    def agrees_with(self, settings: Settings) -> bool:
        identity = self.header["identity"]
        is_same = all(identity[name] == getattr(settings, name) for name in _OF_THE_RUN)
        return is_same and settings.seed in (None, self.header["seed"])

    def set_aside(self) -> Path:
        """Rename the file, over no other, and give its new path."""
        path, version = self.path, self.header["version"]
        tails = (f".v{version}" + f"-{count}" * (count > 1) for count in itertools.count(1))
        names = (path.with_name(path.stem + tail + path.suffix) for tail in tails)
        with _own(path):
            return path.rename(next(name for name in names if not name.exists()))


def stored_run(path: Path | None) -> StoredRun | None:
    """None if there is no readable checkpoint. Resuming then says what is wrong with the file."""
    header = stored_header(path)
    if path is None or header.get("format") != FORMAT:
        return None
    with suppress(*_DAMAGE):
        import msgspec

        run = StoredRun(path, {"chosen_prior": None} | header, None)
        msgspec.convert(header, _Header)
        if header["version"] < 3:
            run.chains()
            return run
        return run._replace(plan=str(run.read("plan"))) if header["version"] == VERSION else None
    return None


@contextmanager
def open_checkpoint(sampler: Sampler, settings: Settings) -> Iterator[Checkpoint | None]:
    """The run's checkpoint, if it has one, for its use alone."""
    if (path := settings.checkpoint) is None:
        yield None
        return
    with _own(path):
        yield Checkpoint(path, sampler, settings)


@contextmanager
def _own(path: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            stack.enter_context(exclusive(path))
        except InUse:
            raise ValueError(
                f"checkpoint {path} is in use by another run; wait for it or choose another path"
            ) from None
        except OSError as error:
            raise _unwritable(error, path) from error
        yield


def _unwritable(error: OSError, path: Path) -> OSError:
    reason = f"cannot write the checkpoint ({error.strerror}); any earlier one is intact"
    return OSError(error.errno, reason, str(path))
