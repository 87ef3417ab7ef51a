"""Learn the priors that glmimaging ships, from the 200 training images of BSDS500.

The settings were chosen on those images and on the 32 of val/ that are not in BSD68.
To ship the results, copy them to glmimaging/priors/learned/.
"""

import argparse
import json
import os
import time
from pathlib import Path

import numpy as np
from scipy.fft import idctn

import glmimaging as gi
from glmimaging.datasets import load_bsds500

ORIGIN = {
    "recipe": "recipes/learn_priors.py",
    "data": "The 200 training images of BSDS500 in grey. Arbelaez, Maire, Fowlkes, Malik, 'Contour "
    "Detection and Hierarchical Image Segmentation', IEEE TPAMI 33(5), 2011.",
    "terms": "Berkeley offers the images for non-commercial research and education. This file "
    "holds statistics learned from them, and no image.",
}


def first_field() -> gi.FieldOfExpertsPrior:
    """The 3x3 cosine patterns but the constant one, with components of equal height."""
    filters = idctn(np.eye(9).reshape(9, 3, 3), axes=(1, 2), norm="ortho")[1:]
    stds = np.geomspace(0.006, 1.5, 5)
    return gi.FieldOfExpertsPrior(filters, weights=stds, stds=stds)


# For each file: the prior to start from, and the options of `fit`.
PLANS = {
    "gaussian": (gi.GaussianGradientPrior(scale=1), {}),
    "tv": (gi.TVPrior(scale=1), {}),
    "tv_isotropic": (gi.TVPrior(scale=1, isotropic=True), {}),
    "student_t": (gi.StudentTGradientPrior(df=3, scale=0.05), {"steps": 400}),
    "gmm": (
        gi.GMMGradientPrior(weights=np.ones(4), stds=np.geomspace(0.008, 0.4, 4)),
        {"sigma": [0.1, 0.2, 0.4], "min_std": 0.008, "steps": 1500},
    ),
    "foe": (first_field(), {"sigma": [0.2, 0.4], "min_std": 0.006, "steps": 2000}),
}
# As fitted, these two priors give intervals that are too narrow, so they are made wider.
WIDENED = {"StudentTGradientPrior": ("scale", 2.0), "FieldOfExpertsPrior": ("stds", 1.5)}


def finish(file: Path) -> None:
    """Record the origin of a fitted prior in its file, and widen it if it needs that."""
    record = json.loads(file.read_text())
    record["provenance"] |= ORIGIN
    if record["type"] in WIDENED:
        (name, widening), parameters = WIDENED[record["type"]], record["parameters"]
        parameters[name] = (widening * np.array(parameters[name])).tolist()
        record["provenance"][f"{name}_multiplied_after_fitting_by"] = widening
    file.write_text(json.dumps(record, indent=1) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    folder = os.environ.get("GLMIMAGING_BSDS500", "data/bsds500")
    add("--bsds500", default=folder, help="folder of the images (default: %(default)s)")
    add("--download", action="store_true", help="fetch the images if they are not there")
    add("--priors", nargs="+", choices=PLANS, default=list(PLANS))
    add("--out", type=Path, default=Path("out", "priors"))
    arguments = parser.parse_args()

    images = load_bsds500(arguments.bsds500, "train", download=arguments.download)
    for name in arguments.priors:
        start, options = PLANS[name]
        started = time.process_time()
        prior = start.fit(images, seed=0, **options)
        prior.save(file := arguments.out / f"{name}.json")
        finish(file)
        print(f"Wrote {file} after {time.process_time() - started:.0f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
