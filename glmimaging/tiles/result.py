"""The result of a run in tiles."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from glmimaging._base import validation
from glmimaging._base.arrays import Array
from glmimaging._base.boxes import Box, shape_of
from glmimaging.diagnostics import Diagnostics
from glmimaging.plan import Plan
from glmimaging.results.intervals import of_gaussian
from glmimaging.results.result import Samples, add_to_record, data_range_of
from glmimaging.results.truth import decibels, warn_of_mixed_units
from glmimaging.tiles.layers import Layer, Truth
from glmimaging.tiles.store import TileStore
from glmimaging.tiles.tiling import Tiling
from glmimaging.tiles.verdict import Verdict


class Tile(NamedTuple):
    """A part of a result, and whether it passed its checks. `message` is their verdict."""

    box: Box
    passed: bool
    message: str


class TiledSamples(Samples):
    """Its arrays are Dask's, and stay on disk until a part of them is asked for."""

    def __init__(
        self,
        store: TileStore,
        plan: Plan,
        hyperparameters: dict[str, np.ndarray],
        warnings: Sequence[str] = (),
    ) -> None:
        tiling = store.tiling
        headers = [store.header(number) for number in range(len(tiling))]
        boxes = [tiling.own(number) for number in range(len(tiling))]
        if not (live := [at for at, header in enumerate(headers) if not header.is_blank]):
            raise ValueError("there is nothing to restore: each tile is one value throughout")
        restored = [headers[at] for at in live]
        self.store, self.verdict = store, Verdict(restored, [boxes[at] for at in live])
        dtype = np.result_type(*(header.dtype for header in restored))
        names = "mean", "std", "draw", "observation", "naive", "residual", "rhat", "ess"
        layers: dict[str, Any] = {name: Layer(store, name, dtype) for name in names}
        super().__init__(
            mean=layers["mean"].as_dask(),
            std=layers["std"].as_dask(),
            n_samples=restored[0].n_samples,
            draws=None,
            preview=[layers["draw"]],  # type: ignore[arg-type]
            diagnostics=Diagnostics(
                rhat=layers["rhat"].as_dask(),
                ess=layers["ess"].as_dask(),
                **self.verdict.of_chains(),
            ),
            hyperparameters=hyperparameters,
            settings=self.verdict.settings() | {"seed": plan.seed},
            observation=layers["observation"],
            naive=layers["naive"],
            residual=layers["residual"],
            check=self.verdict.check(),
            warnings=warnings,
            plan=plan,
            is_gaussian=all(header.is_gaussian for header in restored),
        )
        add_to_record(self, maps=(layers["mean"], layers["std"]))
        sizes = [math.prod(shape_of(box)) for box in boxes]
        self.mean_std = float(np.average([header.mean_std for header in headers], weights=sizes))
        self.needs_double = any(header.needs_double for header in headers)
        self.tiles = [
            Tile(box, not header.faults, " ".join(header.faults) or header.check.message)
            for box, header in zip(boxes, headers, strict=True)
        ]

    def interval(self, level: float = 0.9) -> tuple[Array, Array]:
        return of_gaussian(self.mean, self.std, validation.probability("level", level), self.plan)

    def psnr(self, ground_truth: Any) -> float:
        tiles = self.beside(Truth(ground_truth, self.store.tiling))
        squares = sum(np.sum((mean - truth) ** 2) for _, mean, truth in tiles)
        return decibels(float(squares) / self.mean.size / data_range_of(self) ** 2)

    def beside(self, truth: Truth) -> Iterator[tuple[Box, np.ndarray, np.ndarray]]:
        """Each tile's box, with the mean and the truth there."""
        of_mean, largest = self._record.maps[0], np.zeros(2)
        for box, _, _ in self.tiles:
            mean, own = of_mean.read(box), truth.read(box)
            largest = np.maximum(largest, [np.abs(own).max(), np.abs(mean).max()])
            yield box, mean, own
        warn_of_mixed_units(largest[0], largest[1], self.settings)

    @property
    def prior(self) -> Any:
        if "prior" not in self.plan:
            raise AttributeError("each tile has a prior that was adapted to it")
        return super().prior

    def __reduce__(self) -> tuple[Any, ...]:
        """With the tiles themselves, whose folder may be gone by the time that it is read."""
        contents = [self.store.path(number).read_bytes() for number in range(len(self.tiles))]
        arguments = self.store.tiling, contents, self.plan, self.hyperparameters, self.warnings
        kept = {name: getattr(self._record, name) for name in ("origin", "regions")}
        return _from_contents, (*arguments, kept)

    def __repr__(self) -> str:
        return super().__repr__().replace(" draws of shape ", " draws, in tiles, of shape ")

    def _kept_draws(self) -> NoReturn:
        raise ValueError(
            "a result in tiles keeps no draws; for those of a part, restore that part, as in "
            "restore(read(path, lazy=True)[:512, :512])"
        )


def _from_contents(
    tiling: Tiling,
    contents: list[bytes],
    plan: Plan,
    hyperparameters: dict[str, np.ndarray],
    warnings: list[str],
    recorded: dict[str, Any],
) -> TiledSamples:
    store = TileStore.temporary(tiling)
    for number, content in enumerate(contents):
        store.put(number, content)
    add_to_record(result := TiledSamples(store, plan, hyperparameters, warnings), **recorded)
    return result
