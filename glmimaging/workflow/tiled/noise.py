"""One map of the noise, of which each tile finds its part.

The network's survey is local, but for a few averages over the whole picture. Tiles take those from
patches all over their own frames.
"""

import numpy as np

from glmimaging._base import errors
from glmimaging.choose.surveying import BY_THE_NETWORK, least_for_chains
from glmimaging.network.picture import Picture
from glmimaging.observation import Observation
from glmimaging.observation.pictures import Pictures
from glmimaging.plan import Choice, Plan
from glmimaging.priors import NetworkPrior
from glmimaging.problems.planning import observation_of
from glmimaging.workflow.planning import planned_run
from glmimaging.workflow.tiled.whole import Part, without


def with_noise_of(patches: Part, shared: Plan) -> Plan:
    """For the tiles of the same frames. Blank or refused patches leave each of them to itself."""
    if patches.only_value is not None:
        return shared
    with errors.unspoken(), errors.recorded_warnings():
        try:
            run = planned_run(*patches[:2], without(shared, "whole_shape"), is_tile=True)
        except ValueError:
            return shared
        if not np.ndim(run.plan.sigma):
            return shared.adding(noise=run.plan["noise"], sigma=run.plan["sigma"])
        if run.plan["sigma"].reason != BY_THE_NETWORK:
            return shared
        rule = _Rule(observation_of(run.problem, run.data, run.plan), run.plan)
    return shared.adding(noise_rule=Choice(rule, "found", "so that the tiles find one map"))


class _Rule:
    """It gives a tile the noise that the plan of the patches has, with the level that fits it."""

    def __init__(self, patches: Observation, plan: Plan) -> None:
        self._noise, self._levels = plan["noise"], []
        self._prior = plan.prior if isinstance(plan.prior, NetworkPrior) else NetworkPrior()
        is_learned = plan.prior is self._prior
        self._least = 0.0 if is_learned else least_for_chains(float(np.median(plan.sigma)))
        networks, sigma = self._prior.networks(patches.device), patches.spread("sigma", plan.sigma)
        for values, seen, level in Pictures.of(patches).together(
            patches.values, patches.mask, sigma
        ):
            typical, scale, bearings = np.median(level, (1, 2), keepdims=True), 1.0, None
            if (level != typical).any():
                picture = Picture(networks, values, seen, plan.noise.is_magnitude)
                scale, bearings = float(np.median(level / picture.survey()[0])), picture.bearings
            self._levels.append((typical, scale, bearings))

    def __call__(self, tile: Observation) -> dict[str, Choice]:
        networks, sigma = self._prior.networks(tile.device), np.empty_like(tile.values, order="C")
        pictures = Pictures.of(tile).together(tile.values, tile.mask, sigma)
        if len(pictures) != len(self._levels):  # only one of the two takes its colours together
            return {}
        for (values, seen, own), (typical, scale, bearings) in zip(
            pictures, self._levels, strict=True
        ):
            own[:] = typical
            if bearings and seen.all(0).any():
                picture = Picture(networks, values, seen, self._noise.value.is_magnitude, bearings)
                own[:] = np.maximum(scale * picture.survey()[0], self._least)
        return {"noise": self._noise, "sigma": Choice(tile.as_data(sigma), "found", BY_THE_NETWORK)}
