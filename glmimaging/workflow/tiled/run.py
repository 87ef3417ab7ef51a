"""A run in tiles, from its plan to its result."""

import logging
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glmimaging._base import errors, voice
from glmimaging._base.boxes import shape_of
from glmimaging.chains.threads import thread_count
from glmimaging.image import Image
from glmimaging.io.scans import Scan
from glmimaging.plan import Choice, Plan
from glmimaging.priors import NetworkPrior
from glmimaging.tiles.result import TiledSamples
from glmimaging.tiles.tiling import Tiling
from glmimaging.workflow.companions import read_truth
from glmimaging.workflow.maps import GrowingMaps
from glmimaging.workflow.options import Options
from glmimaging.workflow.tiled import spreading
from glmimaging.workflow.tiled.limit import require_room
from glmimaging.workflow.tiled.margins import tiling_for
from glmimaging.workflow.tiled.picture import WholePicture
from glmimaging.workflow.tiled.scan import WholeScan
from glmimaging.workflow.tiled.sharing import Shared, shared_by
from glmimaging.workflow.tiled.tile import Job
from glmimaging.workflow.tiled.whole import Part, Runs, Sampled, without
from glmimaging.workflow.tiled.workplace import Workplace

log = logging.getLogger("glmimaging.restore")

# A tile's run uses every core by itself. A small one leaves some idle, and has room for another.
MOST_LANES, MOST_TO_SHARE = 2, 2**19


@dataclass(frozen=True)
class TiledRun:
    """`plan`, `layout` and `truth` are as those of a `Run`."""

    whole: WholePicture | WholeScan
    sampled: Sampled
    shared: Shared
    tiling: Tiling
    plan: Plan
    layout: Image
    truth: Image | None
    told: Sequence[str]  # the warnings that planning gave

    def sample(self, place: Workplace, client: Any) -> TiledSamples:
        store, tiling, reader = place.store, self.tiling, voice.current()
        of_data, done = tiling.of(self.sampled.data_shape), store.finished()
        finished = f", of which {len(done):,} are finished" * bool(done)
        log.info(
            "In %s tiles of %s%s.", f"{len(tiling):,}", " x ".join(map(str, tiling.core)), finished
        )
        maps = place.maps and GrowingMaps(place.maps, store, self.layout, self.shared.options.dtype)
        plans: dict[str, Plan] = {}

        def job_of(number: int) -> Job:
            box = of_data.wide(number)
            across = [self.sampled.patches.get(axis, [span]) for axis, span in enumerate(box)]
            plan = plans[str(across)] = plans.get(str(across)) or self._plan_for(across)
            part = self._part([[span] for span in box])
            return Job(part, plan, tiling, number, shape_of(box), self.sampled.scene, reader)

        def finish(number: int, content: bytes) -> None:
            store.put(number, content)
            progress.advance()
            if maps:
                maps.add(number)

        for number in sorted(done) if maps else ():
            maps.add(number)  # type: ignore[union-attr]
        numbers = [number for number in range(len(tiling)) if number not in done]
        with closing(spreading.Progress(len(done), len(tiling))) as progress:
            if client is None:
                spreading.in_threads(numbers, job_of, finish, self._lanes())
            else:
                spreading.on_cluster(numbers, job_of, finish, client)
        result = TiledSamples(store, self.plan, self.shared.hyperparameters)
        if maps:
            maps.finish(result)
        self._warn(result)
        return result

    def _part(self, runs: Runs) -> Part:
        return self.whole.part(runs, self.sampled.run, self.shared.options)

    def _plan_for(self, runs: Runs) -> Plan:
        """That of the tiles which these patches lie across."""
        is_cut = any(self.tiling.counts[axis] > 1 for axis in self.sampled.patches)
        if not is_cut or "noise" in self.shared.plan or "sigma" not in self.sampled.run.plan.found:
            return self.shared.plan
        from glmimaging.workflow.tiled.noise import with_noise_of  # PyTorch is slow to import

        return with_noise_of(self._part(runs), self.shared.plan)

    def _lanes(self) -> int:
        is_network = isinstance(self.plan.value("prior"), NetworkPrior)
        is_small = is_network and self.tiling.most_values <= MOST_TO_SHARE
        return min(MOST_LANES, thread_count()) if is_small else 1

    def _warn(self, result: TiledSamples) -> None:
        for text in result.verdict.other_warnings(self.told):
            errors.warn(text, UserWarning)
        if not result.diagnostics.converged:
            errors.warn(result.diagnostics.message, errors.ConvergenceWarning)
        if result.check.passed is False:
            errors.warn(result.check.message, errors.ModelWarning)


def tiled_run(given: Image | Scan, options: Options) -> TiledRun | None:
    """None if the margins leave no room for a cut."""
    require_room(given, options)
    of_sample = replace(options, checkpoint=None, ground_truth=None)
    with errors.unspoken(), errors.recorded_warnings() as given_by_sample:
        kind: Any = WholeScan if options.command == "tomography" else WholePicture
        sampled = (whole := kind(given, of_sample)).sampled()
    side = options.tile if isinstance(options.tile, int) else None
    tiling = tiling_for(sampled.data_shape, sampled.result_shape, sampled.run.plan, side)
    if len(tiling) == 1:
        return None
    for warning in given_by_sample:
        errors.warn(str(warning), type(warning))

    shared, layout = shared_by(tiling, sampled), sampled.run.layout
    layout = replace(layout, values=np.broadcast_to(np.zeros((), layout.dtype), tiling.shape))
    why = f"the image is large, and makes {len(tiling):,} tiles"
    plan = without(shared.plan, "whole_shape").adding(
        shape=shared.plan["whole_shape"],
        tile=Choice(tiling.core) if side else Choice(tiling.core, "found", why),
        margins=Choice(tiling.margins, "default", "so far the prior and any kernel reach"),
    )
    truth = None
    if options.ground_truth is not None:
        truth = read_truth(options, layout, is_scan=options.command == "tomography", most_loaded=0)
    return TiledRun(
        whole, sampled, shared, tiling, plan, layout, truth, errors.texts_of(given_by_sample)
    )
