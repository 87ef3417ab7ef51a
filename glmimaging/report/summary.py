"""The numbers of a report. They are the JSON report, and every other format quotes them."""

import dataclasses
import math
from typing import Any

import numpy as np

from glmimaging import diagnostics
from glmimaging._base.arrays import to_numpy
from glmimaging.diagnostics.intervals import central_intervals, draws_needed
from glmimaging.diagnostics.scale_reduction import MIN_DRAWS
from glmimaging.report.model import plan_record
from glmimaging.report.scores import SCORES, score
from glmimaging.results.figures import figures_of_chains
from glmimaging.results.result import Samples, record_of
from glmimaging.tiles.result import TiledSamples

FORMAT, VERSION = "glmimaging-report", 1
INTERVAL_LEVEL = 0.9
# The effective sample size of every pixel would take longer than the sampling did.
MOST_PIXELS_FOR_ESS = 2048


def summarise(result: Samples, truth: np.ndarray | None, title: str | None) -> dict[str, Any]:
    verdict = result.diagnostics
    of_tiles = {}
    if isinstance(result, TiledSamples):
        figures, mean_std = result.verdict.figures(), result.mean_std
        of_tiles["tiles"] = _tiles(result)
    else:
        figures = figures_of_chains(to_numpy(verdict.rhat), _some_sample_sizes(result))
        mean_std = float(to_numpy(result.std).mean(dtype=np.float64))
    return {
        "format": FORMAT,
        "version": VERSION,
        "title": title,
        "shape": list(result.mean.shape),
        "n_samples": len(result),
        "passed": bool(verdict.converged) and result.check.passed is not False,
        "converged": bool(verdict.converged),
        "learned": result.settings.get("method") == "network",
        "verdict": verdict.message,
        "check": dataclasses.asdict(result.check),
        "warnings": result.warnings,
        "mean_std": mean_std,
        **(dict.fromkeys(SCORES) if truth is None else score(result, truth)),
        "hyperparameters": _found_before_sampling(result)
        | {name: _describe(to_numpy(values)) for name, values in result.hyperparameters.items()},
        "diagnostics": {
            **figures,
            "energy_rhat": verdict.energy_rhat,
            "chains": verdict.chains,
            "burn_in": verdict.burn_in,
            "thin": verdict.thin,
            "solver_iterations": verdict.solver_iterations,
            "samples_kept": record_of(result).draws is not None,
        },
        "settings": result.settings,
        "plan": plan_record(result.plan),
        **of_tiles,
    }


def _tiles(result: TiledSamples) -> dict[str, Any]:
    failed = [
        {"box": [[span.start, span.stop] for span in tile.box], "message": tile.message}
        for tile in result.tiles
        if not tile.passed
    ]
    return {"count": len(result.tiles), "failed": failed}


def _found_before_sampling(result: Samples) -> dict[str, Any]:
    """Such a sigma is one number, with no draws to give it an interval. Photon noise has none."""
    settings = result.settings
    is_found = "noise" in settings.get("chosen", ()) and result.plan.value("sigma") is not None
    return {"sigma": _describe(np.array([settings["sigma"]]))} if is_found else {}


def _describe(values: np.ndarray) -> dict[str, Any]:
    (interval,) = central_intervals(values, [INTERVAL_LEVEL]).tolist()
    return {
        "mean": float(values.mean()),
        "std": float(values.std(ddof=1)) if len(values) > 1 else math.nan,
        "interval": interval if len(values) >= draws_needed(INTERVAL_LEVEL) else [math.nan] * 2,
    }


def _some_sample_sizes(result: Samples) -> np.ndarray:
    draws, size = record_of(result).tallied, math.prod(result.mean.shape)
    if draws is None or size <= MOST_PIXELS_FOR_ESS or draws.counts.min() < MIN_DRAWS:
        return to_numpy(result.diagnostics.ess)
    chosen = np.sort(np.random.default_rng(0).choice(size, MOST_PIXELS_FOR_ESS, replace=False))
    real_and_imaginary = draws.raw.reshape(*draws.raw.shape[:2], -1, size)
    return diagnostics.ess(real_and_imaginary[:, : draws.counts.min(), :, chosen]).min(axis=0)
