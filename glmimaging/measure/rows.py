"""The sum of each region in each channel and frame of a result that is in memory."""

import math
from typing import NamedTuple

import numpy as np

from glmimaging._base import voice
from glmimaging._base.arrays import to_numpy
from glmimaging.measure.estimate import Estimates, estimate
from glmimaging.measure.evidence import Evidence
from glmimaging.measure.placing import place
from glmimaging.measure.request import Weighed
from glmimaging.observation import Observation
from glmimaging.observation.layout import extend
from glmimaging.posterior import doubt_of_instrument
from glmimaging.problems.recorded import likelihood_of, predicted_by
from glmimaging.results.result import Samples


class Rows(NamedTuple):
    found: Estimates
    region: np.ndarray  # of each row
    pixel: np.ndarray  # one of each row's, in the flattened image


def rows_of(result: Samples, weighed: Weighed, letters: str) -> Rows:
    likelihood = likelihood_of(result)
    observation, mean, std = likelihood.observation, to_numpy(result.mean), to_numpy(result.std)
    if not np.isfinite(std).all():
        raise ValueError(f"measuring needs a std, so {voice.option('n_samples')} of at least 2")
    placed = place(weighed, letters, likelihood, mean)
    if np.iscomplexobj(mean):
        std = std * (1 + 1j) / math.sqrt(2)
    planes = (_as_scene(each, observation) for each in (mean, std))
    is_found = {"noise", "sigma"} <= set(result.plan.found)
    evidence = Evidence(likelihood, predicted_by(result, likelihood), is_found)
    found = estimate(placed.sums, evidence, *planes)
    if doubt := doubt_of_instrument(result, observation):
        errors = [placed.sums.weights @ _as_scene(e, observation).ravel() for e in doubt.images()]
        found = found._replace(variance=found.variance + np.square(errors).sum(axis=0))
    found = found._replace(value=np.where(weighed.has_value[placed.region], found.value, np.nan))
    return Rows(found, placed.region, placed.pixel)


def _as_scene(image: np.ndarray, observation: Observation) -> np.ndarray:
    planes = observation.image_layout.to_planes(image).astype(np.float64)
    return extend(planes.reshape(observation.planes + observation.grid), observation.margins)
