"""The demo and the BSDS500 denoising recipe beside release 1: their figures and processor time."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import hardware, print_table
from benchmarks.worker import ROOT


def run(checkout: Path, *arguments: str) -> tuple[str, str]:
    """The figures that a command prints, and its seconds."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    with tempfile.TemporaryDirectory() as folder:
        command, before = [sys.executable, *arguments, "--out", folder], os.times()
        done = subprocess.run(
            command, cwd=checkout, env=environment, capture_output=True, text=True, check=True
        )
        seconds = sum(os.times()[2:4]) - sum(before[2:4])
    of_priors = re.findall(
        r"^\| (\w+) \| ([\d.]+) \|.* ([\d.]+%) \| [\d.]+% \|$", done.stdout, re.M
    )
    figures = [f"{prior}: {psnr} dB, covers {share}" for prior, psnr, share in of_priors]
    figures = figures or re.findall(r"PSNR [\d.]+ dB \(.*?\)|mean std [\d.]+", done.stdout)
    return "; ".join(figures), f"{seconds:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release-1", type=Path, required=True, help="a checkout of release 1")
    parser.add_argument("--bsds500", type=Path, default=os.environ.get("GLMIMAGING_BSDS500"))
    parser.add_argument("--crops", default="8")
    parser.add_argument("--priors", nargs="+", default=["tv", "gmm"])
    parser.add_argument("--rounds", type=int, default=2, help="the first may compile kernels")
    flags = parser.parse_args()
    commands = {"demo": ["-m", "glmimaging", "demo"]}
    if flags.bsds500:
        commands["BSDS500"] = [
            "recipes/denoise_bsds500.py",
            f"--bsds500={flags.bsds500.absolute()}",
        ]
        commands["BSDS500"] += ["--crops", flags.crops, "--priors", *flags.priors]
    versions = {"current": ROOT, "release 1": flags.release_1.absolute()}
    rows = (
        [name, version, *run(checkout, *arguments)]
        for name, arguments in commands.items()
        for _ in range(flags.rounds)
        for version, checkout in versions.items()
    )
    print(hardware("cpu"))
    print_table("Commands", ["Command", "Version", "Figures", "CPU seconds"], rows)


if __name__ == "__main__":
    main()
