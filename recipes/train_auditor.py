"""Train the shipped auditor on what the shipped networks make of simulated shots.

    python recipes/train_auditor.py --bsds500 DIR --bfloat16

It takes five minutes of one core that has bfloat16, and two gigabytes.
"""

import argparse
from pathlib import Path

import torch
from train_network import share_of_rate

from glmimaging import NetworkPrior
from glmimaging.datasets import load_bsds500
from glmimaging.learning.network.auditing import SHOTS, Cases, audit_loss
from glmimaging.learning.network.muon import Optimiser
from glmimaging.learning.simulator import Dice
from glmimaging.network.auditor import Auditor

BATCH, PACE = 16, 1.2


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--bsds500", required=True, help="the folder of BSDS500")
    parser.add_argument("--out", type=Path, default=Path("out/auditor.safetensors"))
    parser.add_argument("--shots", type=int, default=5600)
    parser.add_argument("--steps", type=int, default=7500)
    parser.add_argument("--bfloat16", action="store_true", help="quicker where the core has it")
    options = parser.parse_args(arguments)

    torch.manual_seed(0)
    images = [each.transpose(2, 0, 1).copy() for each in load_bsds500(options.bsds500, grey=False)]
    networks, auditor, dice = NetworkPrior().networks(), Auditor(), Dice(0)
    parts = [
        Cases.simulated(networks, Dice([0, index, 3]), images, options.bfloat16)
        for index in range(options.shots // SHOTS)
    ]
    stock = [torch.cat(each) for each in zip(*parts, strict=True)]
    optimiser = Optimiser(auditor, torch.bfloat16 if options.bfloat16 else torch.float32)
    for index in range(options.steps):
        chosen = dice.integers(len(stock[0]), size=BATCH)
        cases = Cases(*(each[chosen] for each in stock)).varied(dice)
        loss = audit_loss(auditor, cases, options.bfloat16)
        optimiser.descend(loss, PACE * share_of_rate(index, options.steps))
    options.out.parent.mkdir(parents=True, exist_ok=True)
    options.out.write_bytes(auditor.to_bytes())


if __name__ == "__main__":
    torch.set_flush_denormal(True)
    main()
