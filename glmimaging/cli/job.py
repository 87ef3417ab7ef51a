"""One input, from its file to its results."""

import argparse
import dataclasses
import json
import math
import sys
import time
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base.arrays import to_device, to_numpy
from glmimaging.chains import memory
from glmimaging.chains.settings import DEFAULT_CHAINS
from glmimaging.cli import messages
from glmimaging.cli.choices import as_in_release_1, repeating_flags
from glmimaging.cli.companions import companions
from glmimaging.cli.large import shortened
from glmimaging.cli.maps import write_maps
from glmimaging.cli.results import ResultFolder, run_fingerprint
from glmimaging.cli.setup import Setup, set_up
from glmimaging.image import Geometry, Image
from glmimaging.io import sources
from glmimaging.results.result import Samples

NOT_PASSED = 3  # the exit status with --strict
# Quantiles and effective sample sizes work on copies of the draws, and others need memory too.
_SHARE_OF_MEMORY_FOR_DRAWS = 0.2


class Job:
    """The work that a command's flags, ``options``, ask for on the file ``source``."""

    def __init__(self, source: Path, options: argparse.Namespace) -> None:
        self.source, self.options = source, options

    @cached_property
    def results(self) -> ResultFolder:
        """The output folder, which knows this run by its flags and the content of its files."""
        reports = [f"report.{suffix}" for suffix in dict.fromkeys([*self.options.report, "json"])]
        fingerprint, former = run_fingerprint(self.source, self.options), None
        if self.options.sigma_omitted and self.options.problem == "denoise":
            former = run_fingerprint(self.source, as_in_release_1(self.options))
        return ResultFolder(self.options.out, fingerprint, reports, former)

    def run(self, notes: list[str], executor: Any = None) -> dict[str, Any]:
        """Write the results and give their summary. ``notes`` fills with the run's warnings."""
        started = time.perf_counter()
        chains = self.options.chains or DEFAULT_CHAINS
        setup = set_up(self.source, self.options, memory.bytes_needed(1, 0, chains))
        self.results.claim(self.options.force, [self.source, *companions(self.options).values()])
        setup, options = shortened(self.source, setup, self.options)
        posterior = self._sample(setup, options, chains, executor)
        _put_in_terms_of_flags(posterior, notes)
        if flags := repeating_flags(posterior, options):
            messages.tell(f"{sources.title(self.source)}: chose {flags}")
        if posterior.check.passed and (remarks := posterior.check.message.partition(". ")[2]):
            messages.tell(f"glmimaging: note: {remarks}", sys.stderr)
        layout = setup.layout
        if "data_range" in posterior.settings.get("chosen", ()):
            layout = dataclasses.replace(layout, data_range=posterior.settings["data_range"])
        with self.results.staging() as staging:
            write_maps(staging, posterior, layout)
            truth = setup.truth_in_units_of(to_numpy(posterior.mean))
            for name in self.results.reports:
                posterior.report(
                    staging / name, ground_truth=truth, title=sources.title(self.source)
                )
            summary = _summary(posterior, json.loads((staging / "report.json").read_bytes()))
            summary |= {"seconds": time.perf_counter() - started, "message": " ".join(notes)}
            self.results.publish(staging, summary, self.options.force)
        return summary

    def _sample(
        self, setup: Setup, options: argparse.Namespace, chains: int, executor: Any
    ) -> Samples:
        size = math.prod(setup.image_shape)
        needed = memory.bytes_needed(size, options.samples, chains)
        try:
            return setup.problem.posterior_samples(
                _with_axes(_on_device(setup.data, options.device), setup, options),
                int(options.samples),
                chains=options.chains,
                burn_in=options.burn_in,
                seed=options.seed,
                keep_samples=needed < _SHARE_OF_MEMORY_FOR_DRAWS * memory.memory_limit(),
                checkpoint=options.checkpoint,
                executor=executor,
                moments="rao-blackwell",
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
    messages.tell(f"{sources.title(job.source)}: {describe(summary)}")
    messages.tell(f"Wrote {', '.join(job.results.files())} to {job.options.out}")
    return NOT_PASSED if job.options.strict and not has_passed(summary) else 0


def has_passed(summary: dict[str, Any]) -> bool:
    """A run that was recorded before there was a model check has not passed it."""
    return bool(summary.get("passed"))


def describe(summary: dict[str, Any]) -> str:
    """A run's outcome in one line."""
    parts = []
    if summary["psnr"] is not None:
        gain = "" if summary["gain"] is None else f" (gain {summary['gain']:+.2f} dB)"
        parts.append(f"PSNR {summary['psnr']:.2f} dB{gain}")
    if summary["estimated_psnr"] is not None:
        parts.append(f"estimated PSNR {summary['estimated_psnr']:.1f} dB")
    for name, value in summary["inferred"].items():
        if name != "sigma" or summary.get("noise") != "photon":  # which has no one level
            parts.append(f"{name} {value:.4g} (inferred)")
    parts.append(f"mean std {summary['mean_std']:.3g}")
    parts.append("converged" if summary["converged"] else "NOT converged")
    parts.append("model fits" if summary["model_fits"] else "model does NOT fit")
    return f"{', '.join(parts)}, {summary['seconds']:.1f} s"


def _with_axes(data: Any, setup: Setup, options: argparse.Namespace) -> Any:
    if options.problem in ("mri", "tomography"):
        return data
    geometry = Geometry(options.spacing, None) if options.spacing else setup.layout.geometry
    return Image(data, setup.layout.axes, geometry=geometry)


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


def _put_in_terms_of_flags(posterior: Samples, notes: list[str]) -> None:
    """So that the reports say what the terminal did, the warnings about the files included."""
    check, diagnostics = posterior.check, posterior.diagnostics
    posterior.check = dataclasses.replace(check, message=messages.one_line(check.message))
    diagnostics.message = messages.one_line(diagnostics.message)
    posterior.warnings = list(dict.fromkeys([*notes, *map(messages.one_line, posterior.warnings)]))


def _summary(posterior: Samples, report: dict[str, Any]) -> dict[str, Any]:
    inferred = {name: found["mean"] for name, found in report["hyperparameters"].items()}
    return {
        **{key: report[key] for key in ("passed", "converged", "mean_std", "psnr", "gain", "ssim")},
        "coverage_90": (report["coverage"] or {}).get("0.9"),
        "sigma": posterior.settings["sigma"],
        "noise": posterior.settings["noise"],
        "inferred": inferred,
        "model_fits": posterior.check.passed,
        "misfit": posterior.check.misfit,
        "estimated_psnr": posterior.check.psnr,
        "error_ratio": posterior.check.error_ratio,
    }
