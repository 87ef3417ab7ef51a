"""Who is compared, with which settings, and in which environment."""

import argparse
import sys
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.posterior import Posterior
from benchmarks.record import Record
from benchmarks.worker import ROOT, run_apart

ENVIRONMENTS = {"langevin": "deepinv", "ugla": "cuqipy"}


class Contender(NamedTuple):
    name: str
    sampler: str
    settings: dict[str, Any]

    @property
    def is_peer(self) -> bool:
        return self.sampler in ENVIRONMENTS

    def python(self, peers: Path) -> Path:
        if self.is_peer:
            return peers / ENVIRONMENTS[self.sampler] / "bin" / "python"
        return Path(sys.executable)

    def run(self, posterior: Posterior, arguments: argparse.Namespace) -> Record:
        return run_apart(
            self.python(arguments.peers),
            posterior,
            sampler=self.sampler,
            seconds=arguments.seconds,
            device=arguments.device,
            settings=self.settings,
        )


def ula(width: float, step: float, chains: int = 16) -> Contender:
    name = f"deepinv ULA, Huber width {width:g}, step {step:g}/L, {chains} chains"
    return Contender(name, "langevin", {"width": width, "step": step, "chains": chains})


def sk_rock(width: float, stages: int, step: float, chains: int = 16) -> Contender:
    name = (
        f"deepinv SK-ROCK, Huber width {width:g}, {stages} stages, step {step:g}, {chains} chains"
    )
    settings = {"width": width, "stages": stages, "step": step, "chains": chains}
    return Contender(name, "langevin", settings)


def ugla(smoothing: float, iterations: int) -> Contender:
    name = f"CUQIpy UGLA, beta {smoothing:g}, {iterations} iterations"
    return Contender(name, "ugla", {"smoothing": smoothing, "iterations": iterations})


def textbook(burn_in: int) -> Contender:
    return Contender("Textbook baseline", "textbook", {"burn_in": burn_in})


AVERAGED = Contender("glmimaging, Rao-Blackwellised", "glmimaging", {"moments": "rao-blackwell"})
PLAIN_DRAWS = Contender("glmimaging, plain draws", "glmimaging", {"moments": "samples"})
TORCH_BACKEND = Contender("glmimaging, PyTorch backend", "glmimaging", {"backend": "torch"})
# For each case, the setting with the best std map within the bias allowed. Where `tune_peers` found
# one step within it and one beyond, the step here lies between them.
BEST_PEERS = {
    "tv": sk_rock(0.005, 4, 0.75),
    "blur": sk_rock(0.01, 4, 0.9),
    "mri": sk_rock(0.005, 5, 1),
    "ct": sk_rock(0.005, 7, 0.7),
}
OTHERS_IN_DENOISING = [
    TORCH_BACKEND,
    ula(0.01, 1),
    sk_rock(0.002, 10, 1),  # whose std is off by about 5%
    ugla(3e-3, 10),  # smoothed until its std is about right
]


def add_flags(parser: argparse.ArgumentParser, seconds: float) -> None:
    parser.add_argument("--seconds", type=float, default=seconds, help="for each sampler")
    parser.add_argument(
        "--peers", type=Path, default=ROOT / "build" / "peers", help="folder of their environments"
    )
    parser.add_argument(
        "--exact-draws", type=int, default=2000, help="length of the run that errors refer to"
    )


def require_environments(
    parser: argparse.ArgumentParser, peers: Path, chosen: list[Contender]
) -> None:
    for python in (contender.python(peers) for contender in chosen):
        if not python.exists():
            parser.error(f"{python} is missing; benchmarks/README.md says how to make it")
