"""Chooses a report's format. Matplotlib loads only for those that have pictures."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from glmimaging._base.atomic import atomic_write
from glmimaging.io.plain import strict_json
from glmimaging.report.content import make_content, truth_of
from glmimaging.report.summary import summarise
from glmimaging.results.result import Samples

SUFFIXES = (".html", ".htm", ".pdf", ".png", ".json")
PRINT_DPI, NOTEBOOK_DPI = 300, 120


def write_reports(
    result: Samples, paths: Sequence[str | os.PathLike[str]], ground_truth: Any, title: Any
) -> None:
    """The formats share their numbers and pictures, which are worked out once."""
    suffixes = list(map(_suffix, paths))
    truth = truth_of(result, ground_truth)
    summary = summarise(result, truth, None if title is None else str(title))
    content = cache(lambda: make_content(result, truth, summary))
    for path, suffix in zip(paths, suffixes, strict=True):
        if suffix == ".json":
            report = (strict_json(summary, indent=2) + "\n").encode()
        elif suffix in (".pdf", ".png"):
            from glmimaging.report.figure import render_figure

            report = render_figure(content(), suffix[1:], PRINT_DPI)
        else:
            from glmimaging.report.page import render_page

            report = render_page(content()).encode()
        with atomic_write(path) as file:
            file.write(report)


def notebook_figure(result: Samples) -> bytes:
    from glmimaging.report.figure import render_figure

    content = make_content(result, None, summarise(result, None, None))
    return render_figure(content, "png", NOTEBOOK_DPI)


def _suffix(path: Any) -> str:
    is_file = isinstance(path, str | os.PathLike) and not Path(path).is_dir()
    if not is_file or (suffix := Path(path).suffix.lower()) not in SUFFIXES:
        raise ValueError(f"path must be a .html, .pdf, .png or .json file, got {path!r:.200}")
    return suffix
