"""Train the shipped networks on the simulator, with the photographs of BSDS500's train split.

    python recipes/train_network.py --bsds500 DIR --bfloat16

The same command resumes from its checkpoint. A round takes up to a second on one core that
has bfloat16. `--start` goes on from a file of weights, such as the shipped one. The gate is trained
last, through the finished restorer; if that is cut short, it begins again.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch

from glmimaging.datasets import load_bsds500
from glmimaging.learning.network.gating import STACK_SIZE, GateTraining
from glmimaging.learning.network.training import SHOT_SIZE, Training
from glmimaging.learning.simulator import Dice, simulate, still_scene
from glmimaging.learning.simulator.stacks import Stack, simulate_stack
from glmimaging.network.weights import Networks

CHANNELS = (1, 3, 1, 1, 3, 1, 3, 1)  # of successive rounds
WARM_UP, DECAY = 60, 0.7  # in rounds, and as a share of them
SAVE_EVERY = 140


def share_of_rate(index: int, count: int) -> float:
    return min(1, (index + 1) / WARM_UP, (1 - index / count) / DECAY)


def train_gate(networks: Networks, images: list[np.ndarray], options: argparse.Namespace) -> None:
    def source(dice: Dice, channels: int) -> Stack:
        def still() -> np.ndarray:
            return still_scene(dice, images, STACK_SIZE * 3 // 2, channels)

        return simulate_stack(dice, still, STACK_SIZE, channels)

    training = GateTraining(networks, source, options.bfloat16)
    for index in range(options.gate_steps):
        channels = CHANNELS[index % len(CHANNELS)]
        pace = share_of_rate(index, options.gate_steps)
        training.step(Dice([options.seed, index, 2]), channels, pace)
    (options.out / "weights.safetensors").write_bytes(networks.to_bytes())


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--bsds500", required=True, help="the folder of BSDS500")
    parser.add_argument("--out", type=Path, default=Path("out/network"))
    parser.add_argument("--rounds", type=int, default=20000)
    parser.add_argument("--survey-rounds", type=int, default=1000, help="the surveyor's head start")
    parser.add_argument("--gate-steps", type=int, default=25000)
    parser.add_argument("--start", type=Path, help="weights to start from")
    parser.add_argument("--pace", type=float, default=1.0, help="of the full learning rate")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--bfloat16", action="store_true", help="quicker where the device has it")
    options = parser.parse_args(arguments)

    torch.manual_seed(options.seed)
    images = [each.transpose(2, 0, 1).copy() for each in load_bsds500(options.bsds500, grey=False)]
    networks = Networks.from_bytes(options.start.read_bytes()) if options.start else Networks()
    training = Training(
        networks.to(options.device),
        lambda dice, channels: simulate(dice, images, SHOT_SIZE, channels),
        options.bfloat16,
    )
    options.out.mkdir(parents=True, exist_ok=True)
    checkpoint, first, losses = options.out / "checkpoint.pt", 0, []
    if checkpoint.exists():
        state = torch.load(checkpoint, options.device)
        training.resume(state)
        first = state["round"]
    else:
        for index in range(options.survey_rounds):
            pace = options.pace * min(1, (index + 1) / WARM_UP)
            training.survey(Dice([options.seed, index, 1]), CHANNELS[index % len(CHANNELS)], pace)

    for index in range(first, options.rounds):
        pace = options.pace * share_of_rate(index, options.rounds)
        dice, channels = Dice([options.seed, index]), CHANNELS[index % len(CHANNELS)]
        losses.append(training.round(dice, channels, pace))
        if len(losses) == SAVE_EVERY or index + 1 == options.rounds:
            torch.save(training.state() | {"round": index + 1}, checkpoint.with_suffix(".new"))
            checkpoint.with_suffix(".new").replace(checkpoint)
            (options.out / "weights.safetensors").write_bytes(networks.to_bytes())
            means = np.mean(losses, 0).round(3)
            print(f"round {index + 1}, {time.process_time():.0f} s, losses {means}", flush=True)
            losses = []
    train_gate(networks, images, options)


if __name__ == "__main__":
    torch.set_flush_denormal(True)
    main()
