"""The floor under a sweep of TV denoising: drawing its random numbers and touching its arrays."""

import math
import time
from collections.abc import Callable

import numpy as np

from benchmarks import common
from benchmarks.scaling import SMALL, time_apart

# For each pixel: a normal and a uniform for the latent of either difference, and a normal to
# perturb either difference and the data.
NORMALS, UNIFORMS = 5, 2
ARRAYS = 6  # the data, the image, two precisions, the right side and the new image
SWEEPS = 64


def fastest(work: Callable[[], object], seconds: float) -> float:
    work()
    best, end = math.inf, time.perf_counter() + seconds
    while best == math.inf or time.perf_counter() < end:
        started = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - started)
    return best


def cpu_parts(pixels: int) -> dict[str, Callable[[], object]]:
    """Each does its part of SWEEPS sweeps."""
    import numba

    from glmimaging.cpu.jit import OPTIONS
    from glmimaging.cpu.random import TILE, fill_normal, fill_uniform

    @numba.njit(**OPTIONS)
    def draw(tile: np.ndarray) -> None:
        for sweep in range(SWEEPS):
            source = (1, 2, 3, 4), 0, sweep
            for start in range(0, pixels, TILE):
                for use in range(NORMALS):
                    fill_normal(tile, TILE, source, use, start)
                for use in range(NORMALS, NORMALS + UNIFORMS):
                    fill_uniform(tile, TILE, source, use, start)

    @numba.njit(**OPTIONS)
    def touch(values: np.ndarray) -> None:
        for _ in range(SWEEPS):
            for i in range(len(values)):
                values[i] += np.float32(1)

    generator = np.random.Generator(np.random.SFC64(0))
    tile, values = np.empty(TILE, np.float32), np.zeros(ARRAYS * pixels, np.float32)

    def draw_with_numpy() -> None:
        for _ in range(SWEEPS):
            generator.standard_normal(dtype=np.float32, out=values[: NORMALS * pixels])
            generator.random(dtype=np.float32, out=values[: UNIFORMS * pixels])

    return {
        "Random numbers": lambda: draw(tile),
        "One pass over the arrays": lambda: touch(values),
        "The same random numbers from NumPy": draw_with_numpy,
    }


def gpu_parts(pixels: int, device: str) -> dict[str, Callable[[], object]]:
    import torch

    values = torch.zeros((ARRAYS, SWEEPS * pixels), device=device)

    def finished(*steps: Callable[[], object]) -> None:
        for step in steps:
            step()
        values[0, 0].item()  # waits for the device

    return {
        "Random numbers": lambda: finished(values[:NORMALS].normal_, values[:UNIFORMS].uniform_),
        "One pass over the arrays": lambda: finished(values.neg_),
    }


def main(argv: list[str] | None = None) -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--seconds", type=float, default=1.0, help="for each row")
    arguments = parser.parse_args(argv)
    device, pixels = arguments.device, math.prod(SMALL)
    parts = cpu_parts(pixels) if device == "cpu" else gpu_parts(pixels, device)
    times = {name: fastest(work, arguments.seconds) / SWEEPS for name, work in parts.items()}
    floor = times["Random numbers"] + times["One pass over the arrays"]
    call = time_apart(
        1, shape=SMALL, prior="tv", device=device, seconds=arguments.seconds, n_samples=2048
    )
    times |= {"The floor": floor, "A whole sweep of glmimaging": call.seconds / call.sweeps}
    print(common.hardware(device))
    common.print_table(
        "The floor: one chain's sweep of 96×96 TV denoising, on one thread",
        ["Work", "µs", "ns a pixel", "Against the floor"],
        (
            [name, f"{1e6 * t:.1f}", f"{1e9 * t / pixels:.2f}", f"{t / floor:.2f}×"]
            for name, t in times.items()
        ),
    )


if __name__ == "__main__":
    main()
