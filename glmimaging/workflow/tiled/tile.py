"""The work on one tile, which any thread or worker can do."""

import ctypes
import gc
import math
import platform
from dataclasses import dataclass, replace

import numpy as np

from glmimaging._base import errors, voice
from glmimaging._base.arrays import Shape, to_numpy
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
from glmimaging.workflow.tiled.whole import Part, without

SURE = 1e-4  # of the scene's spread: about the network's std where it finds no noise
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h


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
        if value is not None and math.isnan(value):
            return packed_blank(typical, spread, value, self.data_shape)
        _give_back_memory()
        # A model that is stated in full is sampled as it stands, as in a whole image.
        is_stated = {"noise", "prior"} <= self.plan.keys() - {*self.plan.found}
        with voice.speaking_to(self.reader), errors.unspoken():
            try:
                if value is None or (is_stated and not self._is_network):
                    return packed(self._restored(), self.tiling, self.number)
                return packed_blank(value, self._std_of_flat(value), value, self.data_shape)
            except ValueError as error:
                place = box_in_words(self.tiling.own(self.number))
                raise ValueError(f"in the tile {place}, {error}") from error

    @property
    def _is_network(self) -> bool:
        return isinstance(self.plan.value("prior"), NetworkPrior)

    def _std_of_flat(self, value: float) -> float:
        """As the tiles around it have it in their flat parts. Its check would only miss noise."""
        typical, spread = self.scene
        if self.plan.value("padding", True):
            return math.hypot(spread, value - typical)
        if "of_each_tile" in self.plan:  # it shows no noise, and nothing to adapt a prior to
            return SURE * spread
        return float(np.median(to_numpy(self._under(self.plan).std)))

    def _restored(self) -> Samples:
        try:
            result = self._under(self.plan)
        except ValueError:
            if not (self._is_network and "prior" in self.plan.found):
                raise
            return self._under(without(self.plan, "prior"))  # the network refuses sparse data
        is_found = {"noise", "noise_rule"} & {*self.plan.found}
        if self._is_network and result.check.passed is False and is_found:
            # The sample may have missed a field with another exposure.
            again = self._under(without(self.plan, *NOISE, "noise_rule"))
            return again if again.check.passed else result
        return result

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


def _give_back_memory() -> None:
    """That of the last tile: what cycles still hold, and the holes that it left in glibc's heap."""
    gc.collect(1)  # which the command line does very seldom
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 2**25)  # larger arrays get pages of their own
        libc.mallopt(_M_TRIM_THRESHOLD, 2**28)  # or else it would shrink after each small one
        libc.malloc_trim(0)
