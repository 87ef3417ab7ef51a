"""One input, from its file to its results."""

import argparse
import hashlib
import json
import math
import time
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base.arrays import to_device, to_numpy
from glmimaging.chains import memory
from glmimaging.chains.settings import DEFAULT_CHAINS
from glmimaging.cli import messages
from glmimaging.cli.companions import companions
from glmimaging.cli.maps import write_maps
from glmimaging.cli.results import ResultFolder
from glmimaging.cli.setup import Setup, set_up
from glmimaging.results.result import Samples

_WITHOUT_EFFECT = {"run", "inputs", "out", "report", "force", "checkpoint", "scheduler", "strict"}
# Quantiles and effective sample sizes work on copies of the draws, and others need memory too.
_SHARE_OF_MEMORY_FOR_DRAWS = 0.2


class Job:
    """The work that a command's flags, ``options``, ask for on the file ``source``."""

    def __init__(self, source: Path, options: argparse.Namespace) -> None:
        self.source, self.options = source, options

    @cached_property
    def results(self) -> ResultFolder:
        """The output folder, which knows this run by its flags and the content of its files."""
        # Flags that are not in use are left out, so that a later version may add some.
        settings = {
            flag: value
            for flag, value in vars(self.options).items()
            if flag not in _WITHOUT_EFFECT and value is not None and value is not False
        }
        text = json.dumps([self.source, settings], sort_keys=True, default=_digest)
        reports = [f"report.{suffix}" for suffix in dict.fromkeys([*self.options.report, "json"])]
        return ResultFolder(self.options.out, hashlib.sha256(text.encode()).hexdigest(), reports)

    def run(self, notes: list[str], executor: Any = None) -> dict[str, Any]:
        """Write the results and give their summary. ``notes`` fills with the run's warnings."""
        started = time.perf_counter()
        chains = self.options.chains or DEFAULT_CHAINS
        setup = set_up(self.source, self.options, memory.bytes_needed(1, 0, chains))
        self.results.claim(self.options.force, [self.source, *companions(self.options).values()])
        posterior = self._sample(setup, chains, executor)
        with self.results.staging() as staging:
            write_maps(staging, posterior, setup.layout)
            truth = setup.truth_in_units_of(to_numpy(posterior.mean))
            for name in self.results.reports:
                posterior.report(staging / name, ground_truth=truth, title=self.source.name)
            summary = _summary(posterior, json.loads((staging / "report.json").read_bytes()))
            summary |= {"seconds": time.perf_counter() - started, "message": " ".join(notes)}
            self.results.publish(staging, summary, self.options.force)
        return summary

    def _sample(self, setup: Setup, chains: int, executor: Any) -> Samples:
        options = self.options
        size = math.prod(setup.image_shape)
        needed = memory.bytes_needed(size, options.samples, chains)
        try:
            return setup.problem.posterior_samples(
                _on_device(setup.data, options.device),
                options.samples,
                chains=options.chains,
                burn_in=options.burn_in,
                seed=options.seed,
                keep_samples=needed < _SHARE_OF_MEMORY_FOR_DRAWS * memory.memory_limit(),
                checkpoint=options.checkpoint,
                executor=executor,
            )
        except ValueError as error:
            raise ValueError(f"{self.source}: {error}") from error


def run_alone(job: Job, executor: Any) -> int:
    """Run a job that is not part of a batch, tell how it went, and give the exit status."""
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(text)
        messages.warn(text)

    with messages.warnings_sent_to(note):
        summary = job.run(notes, executor)
    messages.tell(f"{job.source.name}: {describe(summary)}")
    messages.tell(f"Wrote mean.tif, std.tif, {', '.join(job.results.reports)} to {job.options.out}")
    return 0


def describe(summary: dict[str, Any]) -> str:
    """A run's outcome in one line."""
    parts = []
    if summary["psnr"] is not None:
        gain = "" if summary["gain"] is None else f" (gain {summary['gain']:+.2f} dB)"
        parts.append(f"PSNR {summary['psnr']:.2f} dB{gain}")
    parts += [f"{name} {value:.4g} (inferred)" for name, value in summary["inferred"].items()]
    parts.append(f"mean std {summary['mean_std']:.3g}")
    parts.append("converged" if summary["converged"] else "NOT converged")
    return f"{', '.join(parts)}, {summary['seconds']:.1f} s"


def _digest(path: Path) -> str | None:
    """None for what cannot be read: its reader will say why."""
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _on_device(data: np.ndarray, device: str) -> Any:
    if device == "cpu":
        return data
    import torch

    try:
        torch.zeros(1, device=device).cpu()  # some devices take a tensor but hold no values
        return to_device(data, device)
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        cause = str(error).partition("\n")[0]
        raise ValueError(f"--device {device} cannot be used: {cause}") from error


def _summary(posterior: Samples, report: dict[str, Any]) -> dict[str, Any]:
    inferred = {k: float(to_numpy(v).mean()) for k, v in posterior.hyperparameters.items()}
    return {
        **{key: report[key] for key in ("converged", "mean_std", "psnr", "gain", "ssim")},
        "coverage_90": (report["coverage"] or {}).get("0.9"),
        "sigma": posterior.settings["sigma"],
        "inferred": inferred,
    }
