"""glmimaging's side of the comparison, through its public interface alone."""

import hashlib
import itertools
import pickle
import time
import warnings
from typing import Any

import numpy as np

import glmimaging as gi
from benchmarks.posterior import Posterior
from benchmarks.record import Record, peak_memory, pooled
from benchmarks.worker import ROOT

MAX_CALLS = 32  # their spread is then known well, and more would only fill memory
EXACT_TOLERANCE = 1e-3


def problem_of(posterior: Posterior) -> gi.Problem:
    if posterior.mixture is None:
        prior = gi.TVPrior(scale=posterior.tv_scale)
    else:
        weights, means, stds = posterior.mixture
        prior = gi.GMMGradientPrior(weights=weights, means=means, stds=stds)
    options = {"sigma": posterior.sigma, "prior": prior}
    if posterior.dct_mask is not None:
        return gi.DCTInpaintingProblem(posterior.dct_mask, **options)
    if posterior.kernel is not None:
        return gi.DeblurringProblem(posterior.kernel, boundary="circular", **options)
    if posterior.k_space_mask is not None:
        return gi.MRIProblem(posterior.k_space_mask, **options)
    if posterior.angles is not None:
        return gi.TomographyProblem(posterior.angles, **options)
    return gi.DenoisingProblem(**options)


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

    with warnings.catch_warnings(action="ignore"):
        call(seed=0, n_samples=16, burn_in=1)  # compiles or loads the kernels
    elapsed, means, variances = 0.0, [], []
    while len(means) < 2 or (elapsed < seconds and len(means) < MAX_CALLS):
        duration, mean, std, post = call(seed=1 + len(means))
        if not means:
            memory = peak_memory()  # before the records here add to it
        elapsed += duration
        means.append(mean)
        variances.append(std**2 * (1 - 1 / len(post)))

    if options.get("moments") == "rao-blackwell":
        # A record's variances lack that of their own means, but these estimate the whole.
        variances = np.array(variances) / (1 - 1 / len(post)) - np.var(means, axis=0, ddof=1)

    early = [(duration, mean, std)]
    for longer in itertools.count(1):
        if 4 * early[-1][0] > seconds:
            break
        early.append(
            call(seed=1000 + longer, n_samples=len(post) * 4**longer, keep_samples=False)[:3]
        )
    history = map(np.array, zip(*early, strict=True))
    return Record(elapsed, *map(np.array, (means, variances)), *memory, *history)


def exact_moments(
    posterior: Posterior, n_samples: int, device: str
) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean and std from tight solves, not pixel updates, and that std's own relative error.

    The run is longer than all those that it judges, so it is kept for the next command.
    """
    digest = hashlib.sha256(pickle.dumps((tuple(posterior), n_samples))).hexdigest()
    path = ROOT / "build" / "exact" / f"{digest[:16]}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, _exact_halves(posterior, n_samples, device))
    means, stds = np.load(path)
    mean, std = pooled(means, stds**2)
    return mean, std, float(np.sqrt(np.mean(((stds[0] - stds[1]) / (2 * std)) ** 2)))


def _exact_halves(posterior: Posterior, n_samples: int, device: str) -> np.ndarray:
    """The means of two independent runs, then their stds."""
    problem, y = problem_of(posterior), posterior.y
    start = y if posterior.start is None else posterior.start
    shape, observed = start.shape, problem.observed_entries()
    if posterior.mixture is None:
        factor = gi.factors.Laplace(posterior.tv_scale)
    else:
        factor = gi.factors.GaussianMixture(*posterior.mixture)
    noise = gi.factors.Normal(posterior.sigma, loc=[y.real, y.imag] if np.iscomplexobj(y) else y)
    data = gi.Term(
        problem.forward_operator(shape), noise, weights=1 if observed is None else observed
    )
    model = gi.ProductOfExperts([data, gi.Term(gi.operators.Differences(shape), factor)])
    halves = [
        gi.sample(
            model,
            n_samples // 2,
            method="gibbs",
            seed=seed,
            start=on_device(start, device),
            tolerance=EXACT_TOLERANCE,
            keep_samples=False,
            progress=False,
        )
        for seed in (10_000, 10_001)
    ]
    return np.array([[on_host(getattr(half, name)) for half in halves] for name in ("mean", "std")])
