"""The work on one tile, which any thread or worker can do."""

import math
from dataclasses import dataclass, replace

import numpy as np

from glmimaging._base import errors, voice
from glmimaging._base.arrays import Shape
from glmimaging._base.boxes import box_in_words, within
from glmimaging.plan import Choice, Plan
from glmimaging.priors import NetworkPrior
from glmimaging.results.result import Samples
from glmimaging.tiles.record import packed, packed_blank
from glmimaging.tiles.tiling import Tiling
from glmimaging.tiles.verdict import frames_in, with_frames
from glmimaging.workflow.planning import planned_run
from glmimaging.workflow.tiled.margins import axis_of_frames
from glmimaging.workflow.tiled.sharing import NOISE
from glmimaging.workflow.tiled.whole import Part


@dataclass(frozen=True, eq=False, repr=False)
class Job:
    part: Part
    plan: Plan
    tiling: Tiling
    number: int
    data_shape: Shape
    scene: tuple[float, float]
    reader: voice.Voice

    def run(self) -> bytes:
        """The content of the tile's file."""
        value, (typical, spread) = self.part.only_value, self.scene
        is_network = isinstance(self.plan.value("prior"), NetworkPrior)
        # A model that is stated in full is sampled as it stands, as in a whole image.
        takes_blanks = is_network or not {"noise", "prior"} <= self.plan.keys() - {*self.plan.found}
        if value is not None and math.isnan(value):
            return packed_blank(typical, spread, value, self.data_shape)
        if value is not None and takes_blanks:
            return packed_blank(value, math.hypot(spread, value - typical), value, self.data_shape)
        with voice.speaking_to(self.reader), errors.unspoken():
            try:
                return packed(self._restored(is_network), self.tiling, self.number)
            except ValueError as error:
                place = box_in_words(self.tiling.own(self.number))
                raise ValueError(f"in the tile {place}, {error}") from error

    def _restored(self, is_network: bool) -> Samples:
        try:
            result = self._under(self.plan)
        except ValueError:
            if not (is_network and "prior" in self.plan.found):
                raise
            return self._under(self._without("prior"))  # the network refuses sparse data
        if (
            is_network
            and result.check.passed is False
            and {"noise", "outlook"} & {*self.plan.found}
        ):
            # The sample may have missed a field with another exposure.
            again = self._under(self._without(*NOISE, "outlook"))
            return again if again.check.passed else result
        return result

    def _without(self, *names: str) -> Plan:
        return Plan({name: choice for name, choice in self.plan.items() if name not in names})

    def _under(self, plan: Plan) -> Samples:
        seed = np.random.SeedSequence([self.part.options.seed, self.number]).generate_state(1)
        options = replace(self.part.options, seed=int(seed[0]))
        own, wide = self.tiling.own(self.number), self.tiling.wide(self.number)
        axis = axis_of_frames(plan.axes, self.tiling.shape)
        if axis is not None and self.tiling.margins[axis] and not self.tiling.fades[axis]:
            wanted = within(own, wide)[axis]
            reason = "the other frames are only their neighbours"
            plan = plan.adding(wanted=Choice((wanted.start, wanted.stop), "default", reason))
        with errors.recorded_warnings() as given:
            run = planned_run(self.part.source, options, plan, is_tile=True)
            # The network's draws are made on demand, so keeping them makes the fewest.
            how = {"keep_samples": isinstance(run.plan.prior, NetworkPrior), "progress": False}
            result = replace(run, sampling=run.sampling | how).sample()
        first = 0 if axis is None else wide[axis].start
        texts = dict.fromkeys([*errors.texts_of(given), *result.warnings])
        result.warnings = [with_frames(t, [first + n for n in frames_in(t)]) for t in texts]
        return result
