"""Scores that are saved as they come, so that a long recipe goes on where it stopped."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np

import glmimaging as gi

PRIORS = {
    "gaussian": gi.GaussianGradientPrior,
    "tv": gi.TVPrior,
    "student-t": gi.StudentTGradientPrior,
    "gmm": gi.GMMGradientPrior,
    "foe": gi.FieldOfExpertsPrior,
    "patch": gi.PatchMixturePrior,
    "network": gi.NetworkPrior,
}

Scores = dict[str, np.ndarray]


def saved_scores(
    name: str, score: Callable[[gi.Prior, int], dict[str, object]], count: int, folder: Path
) -> Scores:
    """Of the first `count` cases, under the prior that has this name or is in this file."""
    prior = PRIORS[name]() if name in PRIORS else gi.load(name)
    # Scores are filed under the prior's parameters, so those of an older prior are never reused.
    prior.save(file := folder / f"{Path(name).stem}.partial")
    parameters = json.dumps(json.loads(file.read_text())["parameters"])
    log = folder / f"{Path(name).stem}-{hashlib.sha256(parameters.encode()).hexdigest()[:8]}.json"
    rows = json.loads(log.read_text()) if log.exists() else []
    for index in range(len(rows), count):
        rows.append(score(prior, index))
        file.write_text(json.dumps(rows))
        file.replace(log)
        print(f"{name}: {index + 1} of {count}", end="\r", flush=True)
    file.unlink(missing_ok=True)
    return {key: np.array([row[key] for row in rows[:count]]) for key in rows[0]}
