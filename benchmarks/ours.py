"""glmimaging's side of the comparison, through its public interface alone."""

import itertools
import time
import warnings
from typing import Any

import numpy as np

import glmimaging as gi
from benchmarks.posterior import Posterior
from benchmarks.record import Record, peak_memory, pooled, traced

MAX_CALLS = 32  # their spread is then known well, and more would only fill memory
EXACT_TOLERANCE = 1e-3
UNOBSERVED = 1e6  # a noise std that tells nothing


def problem_of(posterior: Posterior) -> gi.Problem:
    if posterior.mixture is None:
        prior = gi.TVPrior(scale=posterior.tv_scale)
    else:
        weights, means, stds = posterior.mixture
        prior = gi.GMMGradientPrior(weights=weights, means=means, stds=stds)
    if posterior.dct_mask is None:
        return gi.DenoisingProblem(sigma=posterior.sigma, prior=prior)
    return gi.DCTInpaintingProblem(mask=posterior.dct_mask, sigma=posterior.sigma, prior=prior)


def on_device(array: np.ndarray, device: str) -> Any:
    if device == "cpu":
        return array
    import torch

    return torch.as_tensor(array, device=device)


def on_host(array: Any) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else array.cpu().numpy()


def repeat_calls(posterior: Posterior, seconds: float, device: str, **options: Any) -> Record:
    """Whole calls with fresh seeds. Each pays for its own set-up, burn-in and diagnostics."""
    problem, y = problem_of(posterior), on_device(posterior.y, device)

    def call(**more: Any) -> tuple[float, np.ndarray, np.ndarray, gi.Samples]:
        started = time.perf_counter()
        post = problem.posterior_samples(y, progress=False, **options | more)
        mean, std = on_host(post.mean), on_host(post.std)
        return time.perf_counter() - started, mean, std, post

    with warnings.catch_warnings(action="ignore", category=gi.ConvergenceWarning):
        call(seed=0, n_samples=16, burn_in=1)  # compiles or loads the kernels
    elapsed, means, variances, traces = 0.0, [], [], []
    while len(means) < 2 or (elapsed < seconds and len(means) < MAX_CALLS):
        duration, mean, std, post = call(seed=1 + len(means))
        if not means:
            memory = peak_memory()  # before the records here add to it
        elapsed += duration
        means.append(mean)
        variances.append(std**2 * (1 - 1 / len(post)))
        draws = traced(on_host(post.samples))
        traces.append(draws.reshape(post.diagnostics.chains, -1, draws.shape[-1]))

    early = [(duration, mean, std)]
    for longer in itertools.count(1):
        if 4 * early[-1][0] > seconds:
            break
        early.append(
            call(seed=1000 + longer, n_samples=len(post) * 4**longer, keep_samples=False)[:3]
        )
    history = map(np.array, zip(*early, strict=True))
    return Record(elapsed, *map(np.array, (means, variances, traces)), *memory, *history)


def exact_moments(
    posterior: Posterior, n_samples: int, device: str
) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean and std from tightly solved Gibbs sweeps, and the std map's own relative error."""
    shape, y = posterior.y.shape, posterior.y
    if posterior.mixture is None:
        factor = gi.factors.Laplace(posterior.tv_scale)
    else:
        factor = gi.factors.GaussianMixture(*posterior.mixture)
    operator, noise = gi.operators.Identity(shape), posterior.sigma
    if posterior.dct_mask is not None:
        operator, noise = gi.operators.DCT(shape), np.where(posterior.dct_mask, noise, UNOBSERVED)
    data = gi.Term(operator, gi.factors.Normal(noise, loc=y))
    model = gi.ProductOfExperts([data, gi.Term(gi.operators.Differences(shape), factor)])
    halves = [
        gi.sample(
            model,
            n_samples // 2,
            method="gibbs",
            seed=seed,
            start=on_device(operator.H(y), device),
            tolerance=EXACT_TOLERANCE,
            keep_samples=False,
            progress=False,
        )
        for seed in (10_000, 10_001)
    ]
    means, stds = (
        np.array([on_host(getattr(h, name)) for h in halves]) for name in ("mean", "std")
    )
    mean, std = pooled(means, stds**2)
    return mean, std, float(np.sqrt(np.mean(((stds[0] - stds[1]) / (2 * std)) ** 2)))
