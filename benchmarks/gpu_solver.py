"""Iterations and error of the Triton solver, beside Jacobi's, on systems from running chains.

Neither depends on the hardware, so without a GPU this runs in Triton's interpreter:

    TRITON_INTERPRET=1 python -m benchmarks.gpu_solver
    python -m benchmarks.gpu_solver --device cuda
"""

import argparse

import numpy as np
import skimage.data

from benchmarks.solver_tolerance import cases
from glmimaging._base.arrays import to_numpy
from glmimaging.problems.planning import target_of
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.samplers.sampler import State
from glmimaging.samplers.selection import make_backend
from glmimaging.samplers.target import Target
from glmimaging.system.backend import Latent
from glmimaging.system.stopping import DEFAULT_TOLERANCE, Stopping
from glmimaging.system.stream import Stream

KEY, BURN_IN = (0, 1, 2, 3), 50


def typical_system(target: Target) -> tuple[list[Latent], np.ndarray]:
    """The latents and right side of one sweep after burn-in."""
    backend = make_backend("cpu", target.system, None, np.float32)
    sampler = Gibbs(target, backend)
    state = State(backend.asarray(target.start[None]), np.ones((1, 0)))
    for sweep in range(BURN_IN):
        state, _ = sampler.step(state, Stream(KEY, 0, sweep), True)
    stream = Stream(KEY, 0, BURN_IN)
    latents, _ = backend.draw_latents(state.x, np.ones((1, len(target.system.terms))), stream)
    return latents, backend.perturb(latents, 1.0, 1.0, stream)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    device = parser.parse_args().device
    image = skimage.data.camera()[100:196, 200:296] / 255

    print("| Case | Iterations | With Jacobi | Error |\n|---|---|---|---|")
    for name, problem in cases(image.shape).items():
        target = target_of(problem, problem.simulate(image, seed=0))
        latents, right_side = typical_system(target)
        kernels = make_backend("triton", target.system, device, np.float32)
        reference = make_backend("torch", target.system, device, np.float64)
        single, double = (
            ([Latent(*map(each.asarray, latent)) for latent in latents], each.asarray(right_side))
            for each in (kernels, reference)
        )
        ours = kernels.solve(*single, Stopping(DEFAULT_TOLERANCE))
        jacobi = kernels.solve_with_jacobi(*single, Stopping(DEFAULT_TOLERANCE))
        error = ours.x - reference.solve(*double, Stopping(1e-6)).x
        # In the Gaussian's own metric, in which a draw has length one.
        size = np.sqrt(to_numpy(error * reference.multiply(double[0], error)).mean())
        print(
            f"| {name} | {ours.iterations[0]} | {jacobi.iterations[0]} | {size:.4f} |", flush=True
        )


if __name__ == "__main__":
    main()
