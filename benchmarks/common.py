"""The test image, the shared flags and the printing of tables."""

import argparse
import os
import platform
from collections.abc import Iterable, Iterator, Sequence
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
    "blur": "TV deblurring",
    "mri": "TV MRI",
    "ct": "TV tomography",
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
        return Posterior(y, SIGMA, TV_SCALE, dct_mask=mask, start=gi.operators.DCT(y.shape).H(y))
    if case == "blur":
        kernel = gi.gaussian_kernel(1.5)
        y = gi.DeblurringProblem(kernel, boundary="circular", sigma=0.01).simulate(image, seed=0)
        return Posterior(y, 0.01, TV_SCALE, kernel=kernel)
    if case == "mri":
        mask = gi.cartesian_mask(image.shape, 4, seed=0)
        y = gi.MRIProblem(mask, sigma=0.01).simulate(image, seed=0)
        start = gi.operators.Fourier(y.shape).H(np.stack([y.real, y.imag]))
        return Posterior(y, 0.01, TV_SCALE, k_space_mask=mask, start=start)
    if case == "ct":
        return _scan(image)
    y = gi.DenoisingProblem(sigma=SIGMA).simulate(image, seed=0)
    if case == "tv":
        return Posterior(y, SIGMA, tv_scale=TV_SCALE)
    prior = gi.GMMGradientPrior()
    return Posterior(y, SIGMA, mixture=np.stack([prior.weights, prior.means, prior.stds]))


def _scan(image: np.ndarray) -> Posterior:
    from glmimaging.cpu.operators import kernels_for

    side, angles = len(image), np.arange(0.0, 180, 6)
    problem = gi.TomographyProblem(angles, sigma=side / 200)
    y = problem.simulate(
        image * (np.hypot(*np.indices(image.shape) - side // 2) < side // 2), seed=0
    )
    operator = problem.forward_operator(image.shape)
    pixels = np.eye(image.size, dtype=np.float32).reshape(-1, *image.shape)
    matrix = kernels_for(operator).apply(pixels, np.empty((image.size, y.size), np.float32)).T
    rays = np.stack([*np.nonzero(matrix), matrix[matrix != 0]])
    start = problem.naive_estimate(operator, y.astype(np.float64), np.True_, image.shape)
    return Posterior(y, side / 200, TV_SCALE, angles=angles, rays=rays, start=start)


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


def table_lines(
    title: str, header: Sequence[str], rows: Iterable[Sequence[object]]
) -> Iterator[str]:
    """As Markdown."""
    yield f"\n### {title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}"
    for row in rows:
        yield f"| {' | '.join(map(str, row))} |"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Each row as soon as it is known."""
    for line in table_lines(title, header, rows):
        print(line, flush=True)
