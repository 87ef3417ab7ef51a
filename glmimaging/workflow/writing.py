"""A result as the folder of files that a command leaves."""

import copy
import json
import os
import shutil
import time
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from glmimaging._base import voice
from glmimaging._base.kernel_requests import is_request
from glmimaging.image import SPACE, Geometry, Image
from glmimaging.report import write_reports
from glmimaging.results.result import Samples, record_of
from glmimaging.workflow import values
from glmimaging.workflow.blind import KERNEL_FILE, write_kernel
from glmimaging.workflow.folder import ResultFolder
from glmimaging.workflow.identity import Identity
from glmimaging.workflow.maps import layout_of_result, write_maps
from glmimaging.workflow.options import DEFAULT_REPORTS, Options, checked_options
from glmimaging.workflow.regions import REGIONS, add_regions, stated_regions, write_regions


@dataclass(frozen=True)
class Origin:
    """What writing needs to know besides the result. `restore` leaves one with it."""

    layout: Image  # the axes and the geometry of the maps
    title: str | None = None
    truth: np.ndarray | None = None
    identity: Identity = field(default_factory=lambda: Identity({}))
    inputs: list[Path] = field(default_factory=list)
    seconds: float = 0.0
    report: tuple[str, ...] = DEFAULT_REPORTS
    dtype: str | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A pickle may be passed on, and the folders of an input may name a patient."""
        truth = None if hasattr(self.truth, "dask") else self.truth  # which reads a file
        return vars(self) | {"inputs": [], "truth": truth}


def report_names(formats: tuple[str, ...]) -> list[str]:
    return [f"report.{suffix}" for suffix in dict.fromkeys([*formats, "json"])]


def folder_for(options: Options, identity: Identity) -> ResultFolder:
    """Where `options` write, with the names of all the files that they ask for besides maps."""
    assert options.out is not None
    names = report_names(options.report) + [REGIONS] * (options.measure is not None)
    names += [KERNEL_FILE] * is_request(options.kernel)
    return ResultFolder(options.out, identity, names)


def write_results(
    result: Samples,
    out: str | os.PathLike[str],
    *,
    report: Any = None,
    dtype: Any = None,
    measure: Any = None,
    ring: bool = False,
    force: bool = False,
    is_claimed: bool = False,
    maps: Path | None = None,
) -> list[Path]:
    """`is_claimed` says that the folder was found free before the run, which wrote the `maps`."""
    record = record_of(result)
    origin: Origin = record.origin or Origin(_layout_from_plan(result))
    wanted = {"report": origin.report if report is None else report, "dtype": dtype or origin.dtype}
    wanted |= {"measure": measure, "ring": ring}
    with voice.speaking_to("restore"):
        options = checked_options("denoise", {"out": values.path(out), "force": force, **wanted})
        if options.dtype == "input" and result.settings.get("domain") != "image":
            raise ValueError(f"{voice.option('dtype', 'input')} is for data in its image's units")
        if options.dtype == "input" and record.origin is None and record.source is None:
            raise ValueError(
                f"{voice.option('dtype', 'input')} needs the input's type, which a result knows "
                "only if it comes straight from restore or from an Image"
            )
        if measure is not None or options.dtype != origin.dtype:
            origin = replace(origin, identity=Identity({}))  # these are not that run's files
        result = copy.copy(result)
        add_regions(result, stated_regions(options, tuple(result.mean.shape), result.plan))
        regions = record_of(result).regions
        options = replace(options, measure=regions, kernel=result.plan.value("kernel_sought"))
        folder, started = folder_for(options, origin.identity), time.perf_counter()
        if not is_claimed:
            folder.claim(options.force, origin.inputs)
        with folder.staging() as staging:
            if maps is None:
                write_maps(staging, result, origin.layout, options.dtype)
            for path in list(maps.iterdir()) if maps else ():
                shutil.move(path, staging)
            if options.kernel is not None:
                write_kernel(staging, result.plan)
            if regions is not None:
                write_regions(staging / REGIONS, regions.table)
            paths = [staging / name for name in report_names(options.report)]
            write_reports(result, paths, origin.truth, origin.title)
            summary = _summary(result, json.loads((staging / "report.json").read_bytes()))
            summary["seconds"] = origin.seconds + time.perf_counter() - started
            folder.publish(staging, summary, len(result), options.force)
    return [folder.path / name for name in folder.files()]


def _layout_from_plan(result: Samples) -> Image:
    """For a problem's result. One that was loaded has lost its header, but not its pixel size."""
    blank = np.broadcast_to(np.float32(0), tuple(result.mean.shape))
    plan, source = result.plan, record_of(result).source
    if blank.ndim == 0:
        raise ValueError("these draws are of one number, which has no maps; use report or save")
    axes = plan.value("axes", "").replace("K", "")
    if tuple(plan.value("shape", ())) != blank.shape or len(axes) != blank.ndim:
        return Image(blank)
    is_like_the_data = result.settings.get("domain") in ("image", "dct")
    if source is not None and is_like_the_data and plan["axes"].source != "stated":
        arguments = {name: plan.value(name) for name in ("factor", "kernel")}
        return layout_of_result(source, blank.shape, arguments)
    sizes = plan.value("pixel_size") or ()
    is_sized = len(sizes) == sum(axis in SPACE for axis in axes)
    return Image(blank, axes, geometry=Geometry(sizes, plan.pixel_unit) if is_sized else None)


def _summary(result: Samples, report: dict[str, Any]) -> dict[str, Any]:
    """What a batch's table and the command's last line are made of."""
    return {
        **{
            key: report[key]
            for key in ("passed", "converged", "learned", "mean_std", "psnr", "gain", "ssim")
        },
        "coverage_90": (report["coverage"] or {}).get("0.9"),
        **{key: report["settings"].get(key) for key in ("sigma", "noise")},
        "inferred": {name: found["mean"] for name, found in report["hyperparameters"].items()},
        "model_fits": result.check.passed,
        "misfit": report["check"]["misfit"],
        "estimated_psnr": report["check"]["psnr"],
        "error_ratio": report["check"]["error_ratio"],
        "remarks": result.check.message.partition(". ")[2] if result.check.passed else "",
        "message": " ".join(result.warnings),
    }
