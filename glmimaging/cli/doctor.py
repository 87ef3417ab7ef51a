"""The ``doctor`` command."""

import argparse
import platform
import time
from importlib import metadata

from glmimaging.cli import Commands, messages
from glmimaging.version import __version__

_PACKAGES = ("numpy", "scipy", "numba", "torch", "triton")


def add_parser(commands: Commands) -> None:
    purpose = "print versions, and check each backend against known answers"
    parser = commands.add_parser("doctor", help=purpose, description=f"doctor: {purpose}.")
    parser.add_argument("--only", metavar="TEXT", help="run the checks whose names hold this text")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from glmimaging.cli.self_check import CHECKS

    messages.tell(f"glmimaging {__version__}")
    messages.tell(f"Python {platform.python_version()} on {platform.platform()}")
    messages.tell(", ".join(f"{name} {_version(name)}" for name in _PACKAGES))
    names = [name for name in CHECKS if (arguments.only or "") in name]
    if not names:
        raise ValueError(f"--only must be part of one of these names: {', '.join(CHECKS)}")
    failed = [each[0] for each in _backends() if not _passes(*each, names)]
    messages.tell("")
    if failed:
        messages.tell(f"FAILED: {', '.join(failed)}. Please report this output.")
        return 1
    messages.tell("All checks passed.")
    return 0


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _backends() -> list[tuple[str, str, str | None]]:
    """The label, name and device of each that can run. Says why the others cannot."""
    from glmimaging.samplers.selection import triton_obstacle

    found: list[tuple[str, str, str | None]] = [("cpu", "cpu", None)]
    try:
        import torch
    except (ImportError, OSError) as error:
        messages.tell(f"torch and triton are not available: {messages.one_line(error)}")
        return found

    device = "cpu"
    if torch.cuda.is_available():
        device = "cuda"
        messages.tell(f"GPU: {torch.cuda.get_device_name()}")
    elif torch.backends.mps.is_available():
        device = "mps"
    found.append((f"torch on {device}", "torch", device))
    if obstacle := triton_obstacle(device):
        messages.tell(f"triton is not available: {obstacle}")
        return found

    from glmimaging.triton.launch import IS_INTERPRETED

    place = "in its interpreter" if IS_INTERPRETED else f"on {device}"
    return [*found, (f"triton {place}", "triton", device)]


def _passes(label: str, backend: str, device: str | None, names: list[str]) -> bool:
    from glmimaging.cli.self_check import CHECKS, FALSE_ALARM

    messages.tell("")
    messages.tell(f"Backend {label}")
    outcomes = []
    for name in names:
        started = time.perf_counter()
        try:
            p = CHECKS[name](backend, device)
            passed, detail = p > FALSE_ALARM, f"p = {p:.2g}, {time.perf_counter() - started:.1f} s"
        except Exception as error:  # a backend that breaks must not hide the others
            passed, detail = False, f"{type(error).__name__}: {messages.one_line(error)}"
        messages.tell(f"  {name:<26}{'ok' if passed else 'FAILED':<8}{detail}")
        outcomes.append(passed)
    return all(outcomes)
