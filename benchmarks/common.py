"""The test image, the shared flags and the printing of tables."""

import argparse
import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import glmimaging as gi
from benchmarks.posterior import Posterior

SIGMA = 0.1
TV_SCALE = 0.0775
CASES = {
    "tv": "TV denoising",
    "mixture": "Mixture denoising",
    "dct": "TV DCT inpainting",
}


def make_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--device", default="cpu", help="cpu, cuda or cuda:N")
    return parser


def photograph(shape: tuple[int, int] = (96, 96)) -> np.ndarray:
    """scikit-image's cameraman at half size, from his head on, mirrored to fill any shape."""
    from skimage import data, transform

    image = transform.downscale_local_mean(data.camera() / 255, 2)[24:, 72:]
    missing = np.maximum(0, np.subtract(shape, image.shape))
    image = np.pad(image, [(0, missing[0]), (0, missing[1])], "symmetric")
    return image[: shape[0], : shape[1]].astype(np.float32)


def make_posterior(case: str, image: np.ndarray) -> Posterior:
    if case == "dct":
        mask = gi.dct_mask(image.shape, seed=0)
        y = gi.DCTInpaintingProblem(mask=mask, sigma=SIGMA).simulate(image, seed=0)
        return Posterior(y, SIGMA, tv_scale=TV_SCALE, dct_mask=mask)
    y = gi.DenoisingProblem(sigma=SIGMA).simulate(image, seed=0)
    if case == "tv":
        return Posterior(y, SIGMA, tv_scale=TV_SCALE)
    prior = gi.GMMGradientPrior()
    return Posterior(y, SIGMA, mixture=np.stack([prior.weights, prior.means, prior.stds]))


def hardware(device: str) -> str:
    name, listing = platform.processor(), Path("/proc/cpuinfo")
    if listing.exists() and "model name" in (text := listing.read_text()):
        name = text.partition("model name")[2].splitlines()[0].strip("\t :")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    description = f"glmimaging {gi.__version__} on {name}, {cores} cores"
    if device.startswith("cuda"):
        import torch

        description += f", {torch.cuda.get_device_name(device)}"
    return description


def memory_text(peak_bytes: int, peak_gpu_bytes: int) -> str:
    on_gpu = f" + {peak_gpu_bytes / 2**20:,.0f} on the GPU" if peak_gpu_bytes else ""
    return f"{peak_bytes / 2**20:,.0f}{on_gpu}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, each row as soon as it is known."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
