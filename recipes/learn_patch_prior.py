"""Learn the patch mixtures that glmimaging ships, from the 200 training images of BSDS500.

It saves its state every few steps, and the same command goes on where it stopped. The settings were
chosen on those images and on the 32 of val/ that are not in BSD68. To ship the result, copy
patch.json to glmimaging/priors/learned/.
"""

import argparse
import json
import os
import pickle
import time
from pathlib import Path

import numpy as np
from learn_priors import ORIGIN

import glmimaging as gi
from glmimaging.datasets import load_bsds500
from glmimaging.learning.patches.start import first_expert
from glmimaging.learning.patches.training import Material, Stage, Training
from glmimaging.observation.colour import OPPONENT_TO_RGB
from glmimaging.priors.patch_mixture import PatchMixture

SIGMAS = 0.04, 0.22
GRAIN = {"grey": [0.013], "colour": [0.013, 0.007, 0.007]}  # of each opponent channel
CROPS = {"grey": 4, "colour": 2}
SIZE, COMPONENTS, RANK = 5, 32, 8  # the components are counted without their mirror images
FIRST_SHARE = 0.6  # of the log-density of single patches
LEAST_RESPONSE = 0.4  # of the filters that are kept after the first stage
# Short chains find the components' shapes. Long ones set the balance between flat and rough.
STAGES = {
    "grey": [Stage(3000, 8, 0.04, 0.018), Stage(2200, 24, 0.018, 0.004), Stage(500, 80, 0.006, 0)],
    "colour": [Stage(800, 8, 0.03, 0.015), Stage(700, 24, 0.015, 0.005), Stage(200, 80, 0.007, 0)],
}
STEPS_BETWEEN_SAVES = 50


def material_of(kind: str, arguments: argparse.Namespace) -> Material:
    is_grey = kind == "grey"
    images = load_bsds500(arguments.bsds500, "train", grey=is_grey, download=arguments.download)
    turn = OPPONENT_TO_RGB.astype(np.float32)
    planes = [image[None] if is_grey else np.moveaxis(image @ turn, -1, 0) for image in images]
    grain = np.reshape(GRAIN[kind], (-1, 1, 1, 1))
    return Material(planes[: arguments.images], SIGMAS, grain, CROPS[kind])


def start_of(kind: str, material: Material, folder: Path) -> PatchMixture:
    """For colour, each channel starts with the shapes of the grey components."""
    if kind == "grey":
        generator = np.random.default_rng(0)
        crops = material.cut(5 * len(material.images), 20, generator)
        return first_expert(crops, SIZE, COMPONENTS, RANK, FIRST_SHARE, generator)
    (grey,) = pickle.loads((folder / "patch-grey.pickle").read_bytes()).experts()
    return grey._replace(roots=np.repeat(grey.roots / np.sqrt(3), 3, axis=1))


def train(kind: str, arguments: argparse.Namespace) -> None:
    file, material = arguments.out / f"patch-{kind}.pickle", material_of(kind, arguments)
    if file.exists():
        training = pickle.loads(file.read_bytes())
    else:
        training = Training([start_of(kind, material, arguments.out)], 0)
    steps = [(stage, step) for stage in STAGES[kind] for step in range(stage.steps)]
    wanted = steps[: arguments.steps]
    for stage, step in wanted[training.steps :]:
        if training.steps == STAGES[kind][0].steps:
            training.prune(LEAST_RESPONSE)
        training.step(material, stage, stage.rate(step))
        if training.steps % STEPS_BETWEEN_SAVES == 0 or training.steps == len(wanted):
            file.with_suffix(".part").write_bytes(pickle.dumps(training))
            file.with_suffix(".part").replace(file)
            seconds = time.process_time()
            print(f"{kind}: step {training.steps} of {len(steps)}, {seconds:.0f} s", flush=True)


def write(folder: Path) -> None:
    """The prior, from whichever kinds have been trained so far."""
    files = {kind: folder / f"patch-{kind}.pickle" for kind in STAGES}
    done = {kind: pickle.loads(file.read_bytes()) for kind, file in files.items() if file.exists()}
    experts = {
        kind: [each.rounded() for each in training.experts()] for kind, training in done.items()
    }
    gi.PatchMixturePrior(**experts).save(file := folder / "patch.json")
    record = json.loads(file.read_text())
    record["provenance"] = ORIGIN | {
        "recipe": "recipes/learn_patch_prior.py",
        "data": ORIGIN["data"].replace(" in grey", ""),
        "method": "maximum likelihood given noisy copies",
        "sigma": SIGMAS,
        "min_std": GRAIN,
        "steps": {kind: training.steps for kind, training in done.items()},
    }
    file.write_text(json.dumps(record, separators=(",", ":")) + "\n")
    print(f"Wrote {file}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    folder = os.environ.get("GLMIMAGING_BSDS500", "data/bsds500")
    add("--bsds500", default=folder, help="folder of the images (default: %(default)s)")
    add("--download", action="store_true", help="fetch the images if they are not there")
    add("--kinds", nargs="*", choices=STAGES, default=list(STAGES), help="grey comes first")
    add("--images", type=int, help="use only the first so many")
    add("--steps", type=int, help="stop after so many, counted from the very first")
    add("--out", type=Path, default=Path("out", "priors"))
    arguments = parser.parse_args()

    arguments.out.mkdir(parents=True, exist_ok=True)
    for kind in arguments.kinds:
        train(kind, arguments)
    write(arguments.out)


if __name__ == "__main__":
    main()
