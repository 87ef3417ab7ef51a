"""Gibbs and MALA on priors of growing images, along the directions of largest variance.

A chain that has not mixed at all gets an efficiency of about 5.5 over its length, so most of MALA's
values, here and in the paper, are only upper bounds.
"""

import itertools
import time
from collections.abc import Iterator

import numpy as np
import paper_models
import paper_protocol as protocol
from matplotlib.figure import Figure

import glmimaging as gi
from glmimaging.diagnostics import wasserstein1

options = protocol.arguments(
    __doc__,
    "image-priors",
    sizes=([12, 24, 48, 96], [12, 24, 48, 96]),
    chains=(32, 1000),
    gibbs_iterations=(30, 15_000),
    mala_iterations=(150, 3_000_000),
    gamma_chains=(1, 1000),
    gamma_draws=(2000, 7500),
    tuning=(200, 2000),
)
results = protocol.Results()
Progress = Iterator[tuple[int, float, np.ndarray]]  # iterations, seconds, the chains' states


def slowest_directions(size: int) -> np.ndarray:
    """The four waves that share the smallest non-zero eigenvalue of K^T K."""
    rows, columns = 2 * np.pi / size * np.indices((size, size))
    return np.sqrt(2) / size * np.stack([f(a) for f in (np.cos, np.sin) for a in (rows, columns)])


def gibbs_from_zero(model: gi.ProductOfExperts, zeros: np.ndarray) -> Progress:
    iterations, started = protocol.spaced_iterations(options.gibbs_iterations), time.perf_counter()
    states = protocol.snapshots(model, zeros, iterations, method="gibbs")
    for iteration, x in zip(iterations, states, strict=True):
        yield iteration, time.perf_counter() - started, x


def mala_from_zero(model: gi.ProductOfExperts, zeros: np.ndarray) -> Progress:
    """Each point is a fresh run that adapts throughout.

    In high dimensions the step that suits typical images is always rejected at the mode, so a
    fixed step would leave MALA where it started.
    """
    for iteration in np.unique(np.ceil(options.mala_iterations / 3.0 ** np.arange(8)).astype(int)):
        started = time.perf_counter()
        settings = {"start": zeros, "burn_in": iteration - 1, "method": "mala", "seed": 0}
        x = gi.sample(model, len(zeros), **settings).samples
        yield iteration, time.perf_counter() - started, x


def run(size: int, factor_name: str) -> np.ndarray:
    differences = gi.operators.Differences((size, size), boundary="circular")
    model = gi.ProductOfExperts([gi.Term(differences, paper_models.FACTORS[factor_name])])
    directions, cell = slowest_directions(size), (f"{size}×{size}", factor_name)
    zeros = np.zeros((options.chains, size, size))

    def project(x: np.ndarray) -> np.ndarray:
        return np.tensordot(x, directions, axes=((-2, -1), (1, 2)))

    def statistics(x: np.ndarray) -> np.ndarray:
        return np.concatenate([project(x), model.log_density(x)[..., None]], axis=-1)

    gibbs = {"method": "gibbs"}
    (stationary,) = protocol.snapshots(model, zeros[: options.gamma_chains], [200], **gibbs)
    methods = {"Gibbs": gibbs, "MALA": protocol.tuned_mala(model, stationary, options.tuning)}
    values = {
        name: protocol.series(model, stationary, options.gamma_draws, statistics, **method)
        for name, method in methods.items()
    }
    # No exact marginal is known, so the long Gibbs run stands in for it.
    reference, rng = values["Gibbs"][..., :-1].ravel()[-100_000:], np.random.default_rng(0)
    resampled = rng.choice(reference, (100, len(directions) * options.chains))
    floor = results.floors[cell] = np.quantile(
        [wasserstein1(r, reference) for r in resampled], 0.95
    )

    for name, approach in (("Gibbs", gibbs_from_zero), ("MALA", mala_from_zero)):
        steps = [(iteration, took, project(x)) for iteration, took, x in approach(model, zeros)]
        iterations, seconds, projections = map(np.array, zip(*steps, strict=True))
        curve = np.array([wasserstein1(projection, reference) for projection in projections])
        results.curves[cell][name] = seconds, curve
        measured = {
            "iterations to the noise floor": protocol.arrival(iterations, curve, floor),
            "spread at the last iteration, over the reference's": (
                f"{projections[-1].std() / reference.std():.2f}"
            ),
            "γ": protocol.gamma(values[name][..., :-1]),
            "γ of the square": protocol.gamma(values[name][..., :-1] ** 2),
            "γ of the energy": protocol.gamma(values[name][..., -1]),
        }
        for title, text in measured.items():
            results.tables[f"{name}: {title}"][cell] = text
    return stationary[0]


pictures = {}
for size, factor_name in itertools.product(options.sizes, paper_models.FACTORS):
    print(size, factor_name, flush=True)
    pictures[factor_name] = run(size, factor_name)
results.save(options.out, x_label="seconds")

figure = Figure((10, 2.8), layout="constrained")
for axes, (factor_name, picture) in zip(figure.subplots(1, 4), pictures.items(), strict=True):
    axes.imshow(picture, cmap="gray")
    axes.set(title=factor_name, xticks=[], yticks=[])
figure.savefig(options.out / "draws.png", dpi=110)
