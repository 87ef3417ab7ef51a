"""What the tiles' checks say together. The whole passes only if every tile does."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from glmimaging._base.boxes import Box, box_in_words
from glmimaging.diagnostics.check import DOES_NOT_FIT, ModelCheck
from glmimaging.tiles.record import Header

_NOT_CONVERGED = "Not converged: "
_FRAMES = re.compile(r"(?<=counted from 0: )\d+(?:, \d+)*")


class Verdict:
    """Of the tiles that are not blank, which own these `boxes`."""

    def __init__(self, headers: Sequence[Header], boxes: Sequence[Box]) -> None:
        self._headers, self._boxes = headers, boxes
        self._sizes = [np.prod([span.stop - span.start for span in box]) for box in boxes]

    def check(self) -> ModelCheck:
        checks = [header.check for header in self._headers]
        misfit = self._root_mean_square([check.misfit for check in checks])
        if failed := [at for at, check in enumerate(checks) if check.passed is False]:
            cause = checks[failed[0]].message.removeprefix(DOES_NOT_FIT).strip()
            return ModelCheck(False, f"{DOES_NOT_FIT} {self._where(failed)}: {cause}", misfit)
        if not (passed := [check for check in checks if check.passed]):
            return ModelCheck(None, checks[0].message, misfit)

        def both_ends(name: str, average: Any) -> Any:
            pairs = [getattr(check, name) for check in checks]
            return None if None in pairs else tuple(map(average, zip(*pairs, strict=True)))

        return ModelCheck(
            True,
            passed[0].message,
            misfit,
            self._psnr([check.psnr for check in checks]),
            self._root_mean_square([check.error_ratio for check in checks]),
            both_ends("psnr_interval", self._psnr),
            both_ends("error_ratio_interval", self._root_mean_square),
        )

    def of_chains(self) -> dict[str, Any]:
        """The arguments of `Diagnostics`, with the worst of each figure."""
        verdicts = [header.verdict for header in self._headers]
        worst = {name: max(each[name] for each in verdicts) for name in verdicts[0]}
        if failed := [at for at, verdict in enumerate(verdicts) if not verdict["converged"]]:
            cause = verdicts[failed[0]]["message"].removeprefix(_NOT_CONVERGED)
            message = f"{_NOT_CONVERGED}{self._where(failed)}: {cause}"
            return worst | {"converged": False, "message": message}
        return worst | {"message": verdicts[0]["message"]}

    def figures(self) -> dict[str, float]:
        """A median or a percentile is the average of the tiles' own."""
        columns = {n: [h.figures[n] for h in self._headers] for n in self._headers[0].figures}
        averages = {name: self._mean(values) for name, values in columns.items()}
        return averages | {"rhat_max": float(np.max(columns["rhat_max"]))}

    def settings(self) -> dict[str, Any]:
        every = [header.settings for header in self._headers]
        levels = [each["sigma"] for each in every if each.get("sigma") is not None]
        return every[0] | ({"sigma": float(np.median(levels))} if levels else {})

    def other_warnings(self, told: Sequence[str]) -> list[str]:
        """Those that differ in their figures alone are told once, if they were not `told` yet."""
        alike: dict[str, list[tuple[int, str]]] = defaultdict(list)
        for at, header in enumerate(self._headers):
            for text in header.warnings:
                if text != header.verdict["message"] and text not in header.check.message:
                    alike[_without_figures(text)].append((at, text))
        texts = []
        for words, group in alike.items():
            frames = sorted({frame for _, text in group for frame in frames_in(text)})
            if frames or words not in map(_without_figures, told):
                where = self._where([at for at, _ in group])
                texts.append(f"{where}: {with_frames(group[0][1], frames)}")
        return texts

    def _where(self, tiles: list[int]) -> str:
        first = box_in_words(self._boxes[tiles[0]])
        place = f"first in {first}" if len(tiles) > 1 else first
        return f"In {len(tiles)} of {len(self._boxes)} tiles, {place}"

    def _mean(self, values: Any) -> float:
        return float(np.average(values, weights=self._sizes))

    def _root_mean_square(self, values: Sequence[Any]) -> float | None:
        return None if None in values else self._mean(np.square(values)) ** 0.5

    def _psnr(self, values: Sequence[Any]) -> float | None:
        if None in values:
            return None
        with np.errstate(divide="ignore"):
            return float(-10 * np.log10(self._mean(10 ** (np.asarray(values) / -10))))


def frames_in(warning: str) -> list[int]:
    """Those that it names, which a tile counts from its own first."""
    return [int(each) for listed in _FRAMES.findall(warning) for each in listed.split(", ")]


def with_frames(warning: str, frames: Sequence[int]) -> str:
    return _FRAMES.sub(", ".join(map(str, frames)), warning)


def _without_figures(text: str) -> str:
    return re.sub(r"[-+]?\d[\d.,e+-]*", "", _FRAMES.sub("", text))
