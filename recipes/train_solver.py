"""Train the shipped refiner on simulated problems, with the photographs of BSDS500's train split.

    python recipes/train_solver.py --bsds500 DIR --bfloat16

It starts from the trunk of the shipped denoiser, and the same command resumes from its checkpoint.
A step takes about a second on one core that has bfloat16. `--start` goes on from a file of weights.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch

import glmimaging as gi
from glmimaging.datasets import load_bsds500
from glmimaging.learning.network.muon import Optimiser
from glmimaging.learning.network.solver.training import descend
from glmimaging.learning.simulator import Dice
from glmimaging.network.solver.refiner import Refiner

WARM_UP, DECAY = 40, 0.8  # in steps, and as a share of them
SAVE_EVERY = 100


@torch.no_grad()
def like_denoiser() -> Refiner:
    """What the two have in common is copied, and the rest starts with no effect."""
    refiner, restorer = Refiner(), gi.NetworkPrior().networks(None).restorer
    trunk = {k: v for k, v in restorer.state_dict().items() if not k.startswith("ends.")}
    refiner.load_state_dict(trunk, strict=False)
    for name, ends in refiner.ends.items():
        known, count = restorer.ends[name], int(name)
        ends.differences.load_state_dict(known.differences.state_dict())
        ends.bands.load_state_dict(known.bands.state_dict())
        ends.steering.bias.copy_(known.colour(torch.zeros(known.colour[0].in_features)))
        taps, known_taps = ends.context.weight.mul_(0.1), known.context.weight
        taps[:, : 2 * count] = known_taps[:, : 2 * count]
        taps[:, 4 * count : 5 * count] = known_taps[:, 3 * count : 4 * count]
        ends.context.bias.copy_(known.context.bias)
        for layer, rows in (("mean", 12 * count), ("variance", 4 * count)):
            for kind in ("weight", "bias"):
                own = getattr(getattr(ends, layer), kind).mul_(0.1)
                own[:rows] = getattr(getattr(known, layer), kind)[:rows]
        ends.mean.bias[4 * count : 8 * count] -= 0.5
    return refiner


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--bsds500", required=True, help="the folder of BSDS500")
    parser.add_argument("--out", type=Path, default=Path("out/solver"))
    parser.add_argument("--steps", type=int, default=11_200)
    parser.add_argument("--start", type=Path, help="weights to start from")
    parser.add_argument("--pace", type=float, default=0.42, help="of the full learning rate")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--bfloat16", action="store_true", help="quicker where the device has it")
    options = parser.parse_args(arguments)

    torch.manual_seed(options.seed)
    images = [each.transpose(2, 0, 1).copy() for each in load_bsds500(options.bsds500, grey=False)]
    refiner = Refiner.from_bytes(options.start.read_bytes()) if options.start else like_denoiser()
    precision = torch.bfloat16 if options.bfloat16 else torch.float32
    optimiser = Optimiser(refiner.to(options.device), precision)
    options.out.mkdir(parents=True, exist_ok=True)
    checkpoint, first, recent = options.out / "checkpoint.pt", 0, []
    if checkpoint.exists():
        weights, states, first = torch.load(checkpoint, options.device)
        refiner.load_state_dict(weights)
        for part, state in zip(optimiser.parts, states, strict=True):
            part.load_state_dict(state)

    for index in range(first, options.steps):
        pace = options.pace * min(1, (index + 1) / WARM_UP, (1 - index / options.steps) / DECAY)
        recent.append(descend(optimiser, Dice([options.seed, index]), images, pace))
        if len(recent) == SAVE_EVERY or index + 1 == options.steps:
            states = [part.state_dict() for part in optimiser.parts]
            torch.save((refiner.state_dict(), states, index + 1), checkpoint.with_suffix(".new"))
            checkpoint.with_suffix(".new").replace(checkpoint)
            (options.out / "weights.safetensors").write_bytes(refiner.to_bytes())
            means = np.mean(recent, 0).round(3)
            print(f"step {index + 1}, {time.process_time():.0f} s, losses {means}", flush=True)
            recent = []


if __name__ == "__main__":
    torch.set_flush_denormal(True)
    main()
