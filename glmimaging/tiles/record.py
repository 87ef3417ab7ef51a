"""One tile's result as the content of a safetensors file, of which any box can be read alone."""

import dataclasses
import json
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy

from glmimaging._base.arrays import Shape, to_numpy
from glmimaging._base.boxes import Box, within
from glmimaging.diagnostics import Diagnostics, ModelCheck
from glmimaging.results.figures import figures_of_chains, needs_double
from glmimaging.results.result import Samples, add_to_record, record_of
from glmimaging.stored_plan import entries_of, plan_from
from glmimaging.tiles.tiling import Tiling

VERSION = 1
FADED = ("mean", "std")
OF_THE_DATA = ("observation", "residual")
VERDICT = ("converged", "message", "energy_rhat", "chains", "burn_in", "thin", "solver_iterations")


class Header(NamedTuple):
    """What a tile says of itself. A blank one has nothing to say after `is_blank`."""

    dtype: str
    data_shape: Shape  # with its margins
    mean_std: float
    needs_double: bool
    is_blank: bool = True
    check: ModelCheck = ModelCheck(None, "Not checked: it is blank.")
    verdict: dict[str, Any] = {}  # noqa: RUF012
    figures: dict[str, float] = {}  # noqa: RUF012
    settings: dict[str, Any] = {}  # noqa: RUF012
    warnings: tuple[str, ...] = ()
    n_samples: int = 0
    is_gaussian: bool = False

    @property
    def faults(self) -> list[str]:
        """Those of the model, and then those of the chains."""
        of_chains = [] if self.verdict.get("converged", True) else [self.verdict["message"]]
        return [self.check.message] * (self.check.passed is False) + of_chains

    def text(self) -> str:
        fields = self._asdict() | {"check": dataclasses.asdict(self.check)}
        return json.dumps(fields, default=lambda value: np.asarray(value).tolist())

    @classmethod
    def from_text(cls, text: str) -> "Header":
        fields = json.loads(text)
        return cls(**fields | {"check": ModelCheck(**fields["check"])})


def packed(result: Samples, tiling: Tiling, number: int) -> bytes:
    """`result` is that of the tile with its margins."""
    record, wide = record_of(result), tiling.wide(number)
    assert record.observation is not None
    own, mean, std = within(tiling.own(number), wide), to_numpy(result.mean), to_numpy(result.std)
    rhat, ess = (to_numpy(getattr(result.diagnostics, name))[own] for name in ("rhat", "ess"))
    rhat, ess = (_shrunk(each).astype(np.float32) for each in (rhat, ess))
    arrays: dict[str, Any] = {"mean": mean, "std": std, "observation": record.observation}
    arrays |= {"rhat": rhat, "ess": ess}
    arrays |= {"draw": record.preview[0][own], "predicted": record.predicted}
    if record.residual is not None:
        arrays["residual"] = record.residual.clip(-1e4, 1e4).astype(np.float16)
    naive = record.observation if record.naive is None else record.naive
    if not np.array_equal(naive, record.observation):
        arrays["naive"] = naive[own].astype(mean.dtype)
    of_plan = entries_of(result.plan)
    header = Header(
        mean.dtype.name,
        record.observation.shape,
        float(std[own].mean(dtype=np.float64)),
        needs_double(mean, std),
        False,
        result.check,
        {name: getattr(result.diagnostics, name) for name in VERDICT},
        figures_of_chains(rhat, ess),
        result.settings | {"prior": _briefly(result.settings["prior"])},
        tuple(result.warnings),
        len(result),
        record.is_gaussian,
    )
    of_plan["plan"] = np.frombuffer(of_plan["plan"].encode(), np.uint8)
    del result, record  # packing copies the arrays twice, which would be the peak of a tile's run
    return _content(header, arrays | of_plan)


def packed_blank(mean: float, std: float, data: float, data_shape: Shape) -> bytes:
    """Of a tile whose data is one value throughout, or NaN."""
    values = {"mean": mean, "std": std, "observation": data, "draw": mean, "naive": mean}
    header = Header("float32", data_shape, std, False)
    return _content(header, {name: np.array([value], float) for name, value in values.items()})


def unpacked(header: Header, arrays: dict[str, np.ndarray]) -> Samples:
    """As much of a tile's result, with its margins, as measuring needs."""
    mean, unknown = arrays["mean"], np.full((), np.nan)
    result = Samples(
        mean=mean,
        std=arrays["std"],
        n_samples=header.n_samples,
        draws=None,
        preview=mean[None],
        diagnostics=Diagnostics(rhat=unknown, ess=unknown, **header.verdict),
        hyperparameters={},
        settings=header.settings,
        observation=arrays["observation"],
        plan=plan_from(arrays["plan"].tobytes().decode(), arrays.__getitem__),
        is_gaussian=header.is_gaussian,
    )
    add_to_record(result, predicted=arrays.get("predicted"))
    return result


def stored_box(name: str, tiling: Tiling, number: int) -> Box:
    return tiling.wide(number) if name in FADED + OF_THE_DATA else tiling.own(number)


def _content(header: Header, arrays: dict[str, Any]) -> bytes:
    tensors = {name: np.ascontiguousarray(a) for name, a in arrays.items() if a is not None}
    return bytes(safetensors.numpy.save(tensors, {"header": header.text()}))


def _briefly(prior: dict[str, Any]) -> dict[str, Any]:
    """The maps of a prior that was adapted to one tile say nothing of the whole."""
    return {"type": prior["type"]} if "stds" in prior else prior


def _shrunk(array: np.ndarray) -> np.ndarray:
    """One value stands for an array that has no other."""
    return array.flat[:1] if array.min() == array.max() else array
