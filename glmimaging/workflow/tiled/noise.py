"""One map of the noise, of which each tile finds its part.

The network's survey is local, but for a few averages over the whole picture. Tiles take those from
patches all over their own frames.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from glmimaging.choose.surveying import BY_THE_NETWORK
from glmimaging.observation import Observation
from glmimaging.observation.pictures import Pictures
from glmimaging.plan import Choice, Plan
from glmimaging.priors import NetworkPrior
from glmimaging.problems.planning import observation_of
from glmimaging.workflow.planning import planned_run
from glmimaging.workflow.tiled.whole import Part

if TYPE_CHECKING:
    from glmimaging.network.picture import Bearings


class _Level(NamedTuple):
    """That of one picture is `scale` times its survey's, or `typical` if there is no survey."""

    typical: np.ndarray
    scale: float = 1.0
    bearings: "Bearings | None" = None


def choices_of_noise(patches: Part, shared: Plan) -> dict[str, Choice]:
    """For the tiles of the frames and channels that the `patches` are from."""
    plan = Plan({name: choice for name, choice in shared.items() if name != "whole_shape"})
    run = planned_run(patches.source, patches.options, plan, is_tile=True)
    if not np.ndim(run.plan.sigma):
        return {name: run.plan[name] for name in ("noise", "sigma")}
    if run.plan["sigma"].reason != BY_THE_NETWORK:
        return {}
    rule = _Rule(observation_of(run.problem, run.data, run.plan), run.plan)
    return {"noise_rule": Choice(rule, "found", "so that the tiles find one map")}


class _Rule:
    """It gives a tile the noise that the plan of the patches has, with the level that fits it."""

    def __init__(self, patches: Observation, plan: Plan) -> None:
        self._noise, self._levels = plan["noise"], []
        self._prior = plan.prior if isinstance(plan.prior, NetworkPrior) else NetworkPrior()
        # The quietest pixels would make the chains slow.
        self._least = 0.0 if plan.prior is self._prior else float(np.median(plan.sigma)) / 10
        planes = patches.values, patches.mask, patches.spread("sigma", plan.sigma)
        for values, observed, level in Pictures.of(patches).together(*planes):
            typical = np.median(level, (1, 2), keepdims=True)
            if (level != typical).any():
                surveyed, bearings = self._survey(patches, values, observed, None)
                self._levels.append(_Level(typical, float(np.median(level / surveyed)), bearings))
            else:
                self._levels.append(_Level(typical))

    def __call__(self, tile: Observation) -> dict[str, Choice]:
        sigma = np.empty_like(tile.values, order="C")
        pictures = Pictures.of(tile).together(tile.values, tile.mask, sigma)
        if len(pictures) != len(self._levels):  # only one of the two takes its colours together
            return {}
        for (values, observed, own), level in zip(pictures, self._levels, strict=True):
            own[:] = level.typical
            if level.bearings and observed.all(0).any():
                own[:] = level.scale * self._survey(tile, values, observed, level.bearings)[0]
        sigma = tile.as_data(np.maximum(sigma, self._least, out=sigma))
        return {"noise": self._noise, "sigma": Choice(sigma, "found", BY_THE_NETWORK)}

    def _survey(
        self, of: Observation, values: np.ndarray, observed: np.ndarray, given: "Bearings | None"
    ) -> tuple[np.ndarray, "Bearings | None"]:
        from glmimaging.network.picture import Picture  # PyTorch is slow to import

        networks, is_magnitude = self._prior.networks(of.device), self._noise.value.is_magnitude
        picture = Picture(networks, values, observed, is_magnitude, given)
        return picture.survey()[0], picture.bearings
