"""The words of a report, as plain text. Each format escapes them in its own way."""

import math
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from glmimaging.chains.convergence import ENERGY_RHAT_LIMIT, PIXEL_RHAT_LIMIT
from glmimaging.diagnostics.check import DOES_NOT_FIT, NO_DATA, SIGMA_ON_BOUND
from glmimaging.diagnostics.intervals import draws_needed
from glmimaging.report.layout import ImageView
from glmimaging.report.model import choice_words, model_words, name_of_axis, plan_rows, value_words
from glmimaging.report.scores import can_resolve
from glmimaging.report.summary import INTERVAL_LEVEL
from glmimaging.results.result import Samples, record_of

INTERVAL = f"{INTERVAL_LEVEL:.0%} interval"
_VERDICTS = {  # by whether the chains converged, and whether the model's check passed
    (True, True): "Converged, and the model fits",
    (True, False): "The model does not fit",
    (True, None): "Converged",
    (False, True): "Not converged",
    (False, False): "Not converged, and the model does not fit",
    (False, None): "Not converged",
}


class Score(NamedTuple):
    name: str
    value: str
    note: str


class Wording(NamedTuple):
    title: str
    subtitle: str
    passed: bool
    verdict: str  # a few words, on both the chains and the model
    evidence: str
    choices: str  # what was found from the data, if anything
    warnings: list[str]  # those that `evidence` does not quote
    scores: list[Score]
    view: str  # how the arrays were cut to be shown, if they were
    provenance: str
    checks: dict[str, str]
    fit: dict[str, str]  # empty if the model was not checked
    settings: dict[str, str]


def make_wording(
    result: Samples, summary: dict[str, Any], layout: ImageView, has_gaps: bool
) -> Wording:
    """`has_gaps` says that a picture shows data that was not observed."""
    settings, checks = summary["settings"], summary["diagnostics"]
    problem, prior = "problem" in result.plan, "prior" in result.plan
    inferred = summary["hyperparameters"]
    shape = summary["shape"]
    size = " × ".join(map(str, shape)) if len(shape) > 1 else _count(math.prod(shape), "value")
    run = f"{_count(summary['n_samples'], 'sample')} from {_count(checks['chains'], 'chain')}"
    run = "a learned posterior" if summary["learned"] else run
    default_title = "Posterior samples" if problem else "Prior samples" if prior else "Samples"
    recorded = [f"{name} {settings[name]}" for name in ("seed", "backend") if name in settings]
    rows = plan_rows(result.plan)
    if not problem:  # a model of terms has no plan but how it was sampled
        rest = {k: v for k, v in settings.items() if v is not None and k not in result.plan}
        rows |= {str(name): value_words(value) for name, value in rest.items()}
    return Wording(
        title=printable(summary["title"] or default_title),
        subtitle=printable("  ·  ".join([*model_words(result, inferred), size, run])),
        passed=summary["passed"],
        verdict=_verdict(summary),
        evidence=printable(_evidence(summary)),
        choices=printable(choice_words(result.plan)),
        warnings=[
            printable(text)
            for text in summary["warnings"]
            if text != summary["verdict"] and text not in summary["check"]["message"]
        ],
        fit=_fit(summary["check"]),
        scores=_scores(summary),
        view=_view(result, layout, has_gaps),
        provenance=printable(" · ".join([f"glmimaging {settings.get('version', '')}", *recorded])),
        checks={}
        if summary["learned"]
        else {
            "Median R-hat": _number(checks["rhat_median"], ".3f"),
            "Largest R-hat": _number(checks["rhat_max"], ".3f"),
            f"Values with R-hat above {PIXEL_RHAT_LIMIT}": _number(
                checks["share_high_rhat"], ".1%"
            ),
            f"R-hat of the energy (limit {ENERGY_RHAT_LIMIT})": _number(
                checks["energy_rhat"], ".3f"
            ),
            "Median effective sample size": _number(checks["ess_median"], ",.0f"),
            "Its 5th percentile": _number(checks["ess_5th_percentile"], ",.0f"),
            "Burn-in": _count(checks["burn_in"], "sweep"),
            "Between kept samples": _count(checks["thin"], "sweep"),
            "Solver iterations in a sweep": _number(checks["solver_iterations"], ".1f"),
        },
        settings={printable(name): printable(text) for name, text in rows.items()},
    )


def band_name(result: Samples) -> str:
    return INTERVAL if can_resolve(result, INTERVAL_LEVEL) else "range of the samples"


def printable(text: str) -> str:
    """`text` on one line, without control characters or the undecodable bytes of a file name."""
    replacements = {"Cc": " ", "Zl": " ", "Zp": " ", "Cs": "\ufffd"}
    return "".join(replacements.get(unicodedata.category(letter), letter) for letter in text)


def _verdict(summary: dict[str, Any]) -> str:
    if summary["learned"] and summary["passed"]:
        return "A learned posterior, and it fits"
    return _VERDICTS[summary["converged"], summary["check"]["passed"]]


def _evidence(summary: dict[str, Any]) -> str:
    """What failed comes first."""
    of_chains, check = _of_the_chains(summary), summary["check"]
    if check["message"] == NO_DATA.message:
        return of_chains
    if check["passed"] is not False:
        return f"{of_chains} {check['message']}"
    return f"{check['message'].removeprefix(DOES_NOT_FIT).strip()} {of_chains}"


def _of_the_chains(summary: dict[str, Any]) -> str:
    checks = summary["diagnostics"]
    if not summary["converged"]:
        advice = summary["verdict"].removeprefix("Not converged: ")
        return advice[:1].upper() + advice[1:]
    if summary["learned"]:
        return str(summary["verdict"])
    if math.isnan(checks["rhat_median"]) or math.isnan(checks["ess_median"]):
        return "The chains failed no check, but are too short to have an R-hat."
    return (
        f"The chains agree: median R-hat {checks['rhat_median']:.2f}, "
        f"median effective sample size {checks['ess_median']:,.0f}."
    )


def _fit(check: dict[str, Any]) -> dict[str, str]:
    if check["misfit"] is None:
        return {}
    estimates = {name: f"{value} ({note})" for name, value, note in _estimates(check)}
    return {
        "Check": "passed" if check["passed"] else "failed",
        "Misfit (ideally 1)": f"{check['misfit']:.3f}",
        **(estimates or {"Estimated PSNR, error ratio": "not available"}),
    }


def _estimates(check: dict[str, Any]) -> list[Score]:
    if check["psnr"] is None:
        return []
    psnr_range = "90%: {:.1f} to {:.1f}".format(*check["psnr_interval"])
    scores = [Score("Estimated PSNR", f"{check['psnr']:.1f} dB", psnr_range)]
    if check["error_ratio"] is not None:
        ratio_range = "90%: {:.2f} to {:.2f}".format(*check["error_ratio_interval"])
        scores.append(Score("Error ratio", f"{check['error_ratio']:.2f}", ratio_range))
    return scores


def _scores(summary: dict[str, Any]) -> list[Score]:
    scores = []
    if summary["psnr"] is not None:
        scores.append(Score("PSNR", f"{summary['psnr']:.2f} dB", "of the mean"))
    if summary["gain"] is not None and math.isfinite(summary["gain"]):
        naive = f"over the naive {summary['naive_psnr']:.2f} dB"
        scores.append(Score("Gain", f"{summary['gain']:+.2f} dB".replace("-", "−"), naive))
    if summary["ssim"] is not None:
        scores.append(Score("SSIM", f"{summary['ssim']:.3f}", "of the mean"))
    share = (summary["coverage"] or {}).get(str(INTERVAL_LEVEL), math.nan)
    if not math.isnan(share):
        scores.append(Score("Coverage", f"{share:.1%}", f"of {INTERVAL}s"))
    scores += _estimates(summary["check"])
    if (misfit := summary["check"]["misfit"]) is not None and summary["psnr"] is None:
        scores.append(Score("Misfit", f"{misfit:.2f}", "ideally 1"))
    scores.append(Score("Mean std", value_words(summary["mean_std"], 3), "in the result's units"))
    for name, posterior in summary["hyperparameters"].items():
        low, high = posterior["interval"]
        note = f"{INTERVAL_LEVEL:.0%}: {value_words(low, 3)} to {value_words(high, 3)}"
        note = "too few samples for an interval" if math.isnan(low) else note
        if name == "sigma" and math.isnan(low) and "noise" in summary["settings"].get("chosen", ()):
            note = "found before sampling"
        if name == "sigma" and SIGMA_ON_BOUND in summary["check"]["message"]:
            note = "on a bound"
        scores.append(Score(printable(f"Inferred {name}"), value_words(posterior["mean"], 3), note))
    return scores


def _view(result: Samples, layout: ImageView, has_gaps: bool) -> str:
    notes = []
    hidden = [a for a, size in enumerate(layout.shape) if size > 1 and a not in layout.axes]
    if has_gaps:
        notes.append("Blue marks what was not observed.")
    if len(layout.axes) == 3:
        voxel = [layout.centre[axis] for axis in layout.axes]
        notes.append(f"Pictures show three slices through the voxel {voxel}.")
    for axis in hidden:
        if not (axis == layout.channel_axis and layout.is_colour and layout.is_picture):
            name = "channel" if axis == layout.channel_axis else f"axis {axis} at index"
            letters = result.plan.value("axes", "")
            name = name_of_axis(letters[axis]) if len(letters) == len(layout.shape) else name
            notes.append(f"Shown: {name} {layout.centre[axis]} (of 0 to {layout.shape[axis] - 1}).")
    if layout.step > 1:
        notes.append(f"Pictures show one pixel in {layout.step} along each axis.")
    if len(layout.positions) > 1 and layout.positions[1] > 1:
        notes.append(f"Lines show one value in {layout.positions[1]}.")
    if np.iscomplexobj(record_of(result).preview[0]):
        notes.append("Intervals are of the magnitude, so they miss true values near zero.")
    if len(result) == 1:
        notes.append("One sample says nothing of the uncertainty.")
    elif not can_resolve(result, INTERVAL_LEVEL):
        notes.append(f"{INTERVAL}s need at least {draws_needed(INTERVAL_LEVEL)} samples.")
    elif record_of(result).draws is None and not record_of(result).is_gaussian:
        notes.append("The samples were not kept, so intervals are those of a Gaussian.")
    return " ".join(notes)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _number(value: float, style: str) -> str:
    return "not available" if math.isnan(value) else format(value, style)
