"""The time of one sweep of four chains, on each backend and by the paper's algorithm.

It prints a JSON record for each timing as soon as it is known. `gpu_check` makes the table.
"""

import json
import time
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
import torch

import glmimaging as gi
from benchmarks import common
from benchmarks.cases import PRIORS
from benchmarks.samplers import textbook
from glmimaging import factors, operators
from glmimaging.chains.choice import image_sampler
from glmimaging.chains.settings import checked_settings
from glmimaging.samplers.sampler import State
from glmimaging.samplers.selection import make_backend
from glmimaging.samplers.target import Target
from glmimaging.system.stream import Stream
from glmimaging.system.system import System

CHAINS, CORES = textbook.CHAINS, 2
CASES = {
    "TV denoising": ("tv", "denoising"),
    "mixture denoising": ("gmm", "denoising"),
    "mixture deblurring": ("gmm", "blur"),
    "mixture CT": ("gmm", "ct"),
    "field of experts denoising": ("foe", "denoising"),
    "patch denoising": ("patch", "denoising"),
}
OF_TEXTBOOK = {"TV denoising": "tv", "mixture denoising": "mixture"}  # all that it can sample
WARM_UP = 3  # sweeps, in which kernels compile and graphs are recorded


def target_of(prior: str, problem: str, image: np.ndarray) -> Target:
    operator: operators.Operator = operators.Identity(image.shape)
    sigma = common.SIGMA
    if problem == "blur":
        kernel, sigma = gi.gaussian_kernel(1.5), 0.01
        operator = operators.Convolution(kernel, image.shape, boundary="reflect")
    elif problem == "ct":
        operator, sigma = operators.Radon(np.arange(0, 180, 6), image.shape), len(image) / 200
    y = operator(image) + sigma * np.random.default_rng(0).standard_normal(operator.out_shape)
    chosen = gi.TVPrior(scale=common.TV_SCALE) if prior == "tv" else PRIORS[prior]()
    terms = gi.Term(operator, factors.Normal(sigma, loc=y)), *chosen.unit_terms(image.shape, 0)
    return Target(System(terms), image)


def sweeps_of(target: Target, name: str, device: str | None, chains: int) -> Iterator[object]:
    backend = make_backend(name, target.system, device, np.float32)
    sampler = image_sampler(target, backend, checked_settings(chains, moments="rao-blackwell"))
    x = backend.asarray(np.stack([target.start] * chains))
    state = State(x, np.ones((chains, 0)))
    for sweep in count():
        state, info = sampler.step(state, Stream((1, 2, 3, 4), 0, sweep), False)
        if not np.isfinite(info.energy).all():
            raise FloatingPointError(f"the backend {name!r} reached an energy of {info.energy}")
        yield


def textbook_sweeps(case: str, image: np.ndarray, device: str) -> Iterator[object]:
    sampler = textbook.Sampler(common.make_posterior(case, image), device)
    x = torch.as_tensor(np.stack([image] * CHAINS), dtype=torch.float64, device=device)
    while True:
        yield (x := sampler.sweep(x))


def seconds_for_each(sweeps: Iterator[object], clock: Callable[[], float], seconds: float) -> float:
    for _ in range(WARM_UP):
        next(sweeps)
    started = clock()
    for done, _ in enumerate(sweeps, 1):  # noqa: B007
        if (elapsed := clock() - started) >= seconds:
            break
    return elapsed / done


def main() -> None:
    parser = common.make_parser(__doc__)
    parser.add_argument("--size", type=int, default=1024)
    parser.add_argument("--seconds", type=float, default=1.0, help="for each timing")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--sampler", required=True, choices=["triton", "cpu", "torch", "paper"])
    flags = parser.parse_args()
    image, device = common.photograph((flags.size, flags.size)), flags.device

    def device_clock() -> float:
        if device.startswith("cuda"):
            torch.cuda.synchronize(device)
        return time.perf_counter()

    for case in flags.cases:
        clock, share = device_clock, 1.0
        if flags.sampler == "paper":
            if case not in OF_TEXTBOOK:
                continue
            sweeps = textbook_sweeps(OF_TEXTBOOK[case], image, device)
        elif flags.sampler == "cpu":  # one chain, as if the cores shared the rest without loss
            sweeps = sweeps_of(target_of(*CASES[case], image), "cpu", None, 1)
            clock, share = time.thread_time, CHAINS / CORES
        else:
            sweeps = sweeps_of(target_of(*CASES[case], image), flags.sampler, device, CHAINS)
        print(
            json.dumps([case, share * seconds_for_each(sweeps, clock, flags.seconds)]), flush=True
        )


if __name__ == "__main__":
    main()
