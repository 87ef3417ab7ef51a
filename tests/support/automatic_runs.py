"""Small runs that leave choices open. Their half-finished checkpoints are kept as fixtures.

Those of versions 1 and 2 were written by releases 0.1 and 0.2, which had other defaults.
"""

from pathlib import Path

import numpy as np

import glmimaging as gi

DATA = Path(__file__).parents[1] / "chains" / "data"
AUTO = {"noise": "auto", "prior": "auto", "data_range": "auto"}
PROBLEMS = {
    "camera": lambda: gi.DenoisingProblem(**AUTO),
    "white": lambda: gi.DenoisingProblem(**AUTO | {"prior": gi.TVPrior()}),
    "grey_levels": lambda: gi.DenoisingProblem(),
    "counts": lambda: gi.DenoisingProblem(noise="photon"),
    "stack": lambda: gi.DenoisingProblem(sigma=0.1),
    "off_centre": lambda: gi.TomographyProblem(np.arange(0, 180, 15), sigma=0.1),
}


def data(name):
    with np.load(DATA / "automatic_runs.npz") as stored:
        return stored[name]


def run(name, checkpoint=None, y=None, **changes):
    options = {"chains": 2, "burn_in": 8, "seed": 5, "keep_samples": False} | changes
    y = data(name) if y is None else y
    return PROBLEMS[name]().posterior_samples(y, 32, checkpoint=checkpoint, **options)
