"""Every problem against every prior, and against deepinv's TV: PSNR, cover and processor time.

    python recipes/compare_priors.py --bsds500 DIR

The trials are those of evaluate_problems.py, with camera shake and a hole besides. No kernel or
mask here comes from the code that makes those of the network's training. Cover is that of 90%
intervals, of pixels and of the means of 16×16 blocks. deepinv gives only a picture, and its weight
is the best of several for each trial.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable

import numpy as np
import torch
from evaluate_problems import EXPERIMENTS, FRAME, MARGIN, PRIORS, Generator, Trial, centre, grey
from scipy import ndimage, stats
from skimage import color, restoration

import glmimaging as gi
from glmimaging.datasets import load_bsds500

HOLE, BLOCK, DRAWS = 24, 16, 32
TV_WEIGHTS, TV_STEPS = (3, 8, 20), 150


def shake(scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    kernel = gi.motion_kernel(11, angle=rng.uniform(0, 180))
    y = rng.normal(ndimage.convolve(color.rgb2gray(scene), kernel)[FRAME], 0.01)
    return Trial(gi.DeblurringProblem(kernel, sigma=0.01, prior=prior), y, grey(scene), y)


def hole(scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    """Only the inside of the hole counts."""
    x = grey(scene)
    inside = np.pad(np.ones((HOLE, HOLE), bool), (len(x) - HOLE) // 2)
    y = rng.normal(x, 0.02) * ~inside
    biharmonic = restoration.inpaint_biharmonic(y, inside)
    return Trial(gi.InpaintingProblem(~inside, sigma=0.02, prior=prior), y, x, biharmonic, inside)


TRIALS: dict[str, Callable[..., Trial]] = {"shake": shake, "hole": hole} | {
    name: EXPERIMENTS[name][0]
    for name in ("deblur", "super-resolve", "dct-inpaint", "inpaint", "mri", "tomography")
}


def psnr(trial: Trial, mean: np.ndarray) -> float:
    scored = np.broadcast_to(trial.scored, trial.truth.shape)
    return float(-10 * np.log10(np.mean((mean - trial.truth)[scored] ** 2)))


def block_means(images: np.ndarray) -> np.ndarray:
    count = images.shape[-1] // BLOCK
    whole = images[..., : count * BLOCK, : count * BLOCK]
    return whole.reshape(*images.shape[:-2], count, BLOCK, count, BLOCK).mean((-3, -1))


def of_posterior(trial: Trial) -> list[float]:
    started = time.process_time()
    post = trial.problem.posterior_samples(trial.y, seed=0, progress=False)
    seconds, error = time.process_time() - started, post.mean - trial.truth
    scored = np.broadcast_to(trial.scored, error.shape)
    low, high = post.interval(0.9)
    cover = np.mean(((low <= trial.truth) & (trial.truth <= high))[scored])
    draws = np.array([post[number] for number in range(0, len(post), len(post) // DRAWS)])
    spread = np.sqrt(np.mean(block_means(draws - post.mean) ** 2, axis=0))
    is_covered = np.abs(block_means(error)) < stats.t.ppf(0.95, DRAWS) * spread
    return [psnr(trial, post.mean), cover, is_covered[block_means(scored) > 0.5].mean(), seconds]


def of_deepinv(trial: Trial) -> list[float]:
    """Accelerated proximal gradients, on the problem's own operator and from its naive estimate."""
    import deepinv

    problem, shape = trial.problem, trial.truth.shape
    operator, observed = problem.forward_operator(shape), problem.observed_entries()
    mask = torch.as_tensor(True if observed is None else np.array(observed))
    y = np.stack([trial.y.real, trial.y.imag]) if np.iscomplexobj(trial.y) else trial.y

    def bridged(apply: Callable[..., np.ndarray]) -> Callable[..., torch.Tensor]:
        return lambda x, **_: torch.as_tensor(apply(x[0].contiguous().numpy()))[None].float()

    forward, adjoint = bridged(operator.apply), bridged(operator.apply_adjoint)
    physics = deepinv.physics.LinearPhysics(
        lambda x, **_: mask * forward(x), lambda y, **_: adjoint(mask * y)
    )
    top, left = np.subtract(operator.in_shape, shape) // 2
    start = torch.tensor(np.pad(trial.rival, [(top, top), (left, left)], "edge"))[
        None, None
    ].float()
    norm = float(physics.compute_sqnorm(torch.rand_like(start), verbose=False))
    found = []
    for weight in TV_WEIGHTS:
        started = time.process_time()
        solver = deepinv.optim.optim_builder(
            "FISTA",
            data_fidelity=deepinv.optim.L2(),
            prior=deepinv.optim.TVPrior(n_it_max=10),
            params_algo={"stepsize": 0.95 / norm, "a": 3, "lambda": weight * problem.sigma**2},
            max_iter=TV_STEPS,
            custom_init=lambda *_: {"est": (start, start)},
        )
        scene = solver(torch.tensor(y)[None, None].float(), physics)[0, 0].numpy()
        mean = scene[top : top + shape[0], left : left + shape[1]]
        found.append([psnr(trial, mean), np.nan, np.nan, time.process_time() - started])
    return max(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    folder, methods = os.environ.get("GLMIMAGING_BSDS500"), [*PRIORS, "deepinv"]
    parser.add_argument("--bsds500", default=folder, required=not folder, help="the images' folder")
    parser.add_argument("--split", default="test", choices=["train", "tuning", "test"])
    parser.add_argument("--images", type=int, default=10, help="how many (default: 10)")
    parser.add_argument("--size", type=int, default=96, help="an even side (default: 96)")
    parser.add_argument("--methods", nargs="+", default=methods, choices=methods)
    parser.add_argument("--problems", nargs="+", default=TRIALS, choices=TRIALS)
    flags = parser.parse_args()
    photographs = load_bsds500(flags.bsds500, flags.split, grey=False)[: flags.images]
    scenes = [centre(photograph, flags.size + 2 * MARGIN) for photograph in photographs]
    warnings.simplefilter("ignore", UserWarning)

    print("| Problem | Method | PSNR | Cover | Of blocks | Seconds |\n|---|---|--:|--:|--:|--:|")
    for name in flags.problems:
        for method in flags.methods:
            prior, score = PRIORS.get(method, gi.TVPrior)(), of_posterior
            score = score if method in PRIORS else of_deepinv
            trials = (
                TRIALS[name](s, prior, np.random.default_rng(i)) for i, s in enumerate(scenes)
            )
            rows = np.array([score(trial) for trial in trials])
            decibels, cover, of_blocks, _ = rows.mean(0)
            # The first call also loads and compiles, so the median time is the fair one.
            figures = (
                f"{decibels:.2f} | {cover:.0%} | {of_blocks:.0%} | {np.median(rows[:, 3]):.2f}"
            )
            print(f"| {name} | {method} | {figures.replace('nan%', '')} |", flush=True)


if __name__ == "__main__":
    main()
