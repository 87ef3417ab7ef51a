"""The share of a default call's processor time that the model check takes."""

import cProfile
import pstats
import time

import numpy as np
from skimage import data

import glmimaging as gi

PARTS = ("check_model", "_find_clipping", "robust_limits")


def main() -> None:
    problem = gi.DenoisingProblem(sigma=0.1)
    for side in (96, 256, 512):
        y = problem.simulate(data.camera()[:side, :side] / 255, seed=0)
        problem.posterior_samples(y, seed=0)
        shares = []
        for seed in range(3):
            started = time.process_time()
            problem.posterior_samples(y, seed=seed)
            whole = time.process_time() - started
            # The profiler slows the check's many small calls, so the share is an upper bound.
            with cProfile.Profile(time.process_time) as profile:
                problem.posterior_samples(y, seed=seed)
            functions = pstats.Stats(profile).get_stats_profile().func_profiles
            shares.append((sum(functions[name].cumtime for name in PARTS), whole))
        check, whole = np.median(shares, axis=0)
        print(f"{side}×{side}: {1000 * check:.0f} ms of {1000 * whole:.0f} ms, {check / whole:.1%}")


if __name__ == "__main__":
    main()
