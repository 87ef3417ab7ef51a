"""Results made from given draws, so that tests of reports and files need no sampler."""

import numpy as np

from glmimaging import diagnostics
from glmimaging.plan import Choice, Plan
from glmimaging.priors import TVPrior
from glmimaging.results.derived import draws_from
from glmimaging.results.result import Samples


def result_of(
    values,
    *,
    chains=4,
    keep_samples=True,
    converged=True,
    observation=None,
    naive=None,
    hyperparameters=None,
    device=None,
    plan=None,
    **settings,
):
    """`values` has shape (n_samples, *shape)."""
    each, extra = divmod(len(values), chains)
    counts = each + (np.arange(chains) < extra)
    shape, real = values.shape[1:], values.real.dtype
    verdict = diagnostics.Diagnostics(
        rhat=np.full(shape, 1.01 if each >= 4 else np.nan, real),
        ess=np.full(shape, len(values) if each >= 4 else np.nan, real),
        converged=converged,
        message="Converged: all checks passed." if converged else "Not converged: run longer.",
        energy_rhat=1.02 if each >= 4 else np.nan,
        chains=chains,
        burn_in=12,
        thin=2,
        solver_iterations=5.5,
        device=device,
    )
    return Samples(
        mean=values.mean(axis=0),
        std=values.std(axis=0, ddof=min(1, len(values) - 1)),
        n_samples=len(values),
        draws=draws_from([values], counts, shape, values.dtype) if keep_samples else None,
        preview=values[np.cumsum(counts) - 1],
        diagnostics=verdict,
        hyperparameters=hyperparameters or {},
        settings={"seed": 7, "backend": "cpu", "version": "0.1.0", **settings},
        observation=observation,
        naive=naive,
        device=device,
        plan=Plan(plan),
    )


def noisy_result(shape, n_samples=16, dtype=np.float32, scale=1.0, **options):
    """A result whose mean and std differ from pixel to pixel, and its ground truth."""
    rng = np.random.default_rng(0)

    def noise(*leading):
        values = rng.standard_normal((*leading, *shape), np.float32)
        return values + 1j * np.flip(values) if np.dtype(dtype).kind == "c" else values

    centre, spread = rng.uniform(0.1, 0.9, shape), rng.uniform(0.01, 0.1, shape)
    values = (scale * (centre + spread * noise(n_samples))).astype(dtype)
    data = scale * (centre + 0.2 * noise())
    defaults = {
        "observation": data,
        "naive": data,
        "problem": "DenoisingProblem",
        "prior": {"type": "TVPrior", "scale": 0.0775},
        "sigma": 0.2 * scale,
        "data_range": scale,
    }
    plan = {name: Choice((defaults | options)[name]) for name in ("problem", "sigma", "data_range")}
    options["plan"] = plan | {"prior": Choice(TVPrior(0.0775))} | options.get("plan", {})
    return result_of(values, **defaults | options), scale * (centre + spread * noise())
