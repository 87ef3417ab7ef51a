"""Gibbs and MALA on four topologies and four factors, against the exact marginals.

Three efficiencies differ from the paper's. For Gibbs on the product of mixtures, `efficiency` stops
at the first autocorrelation below 0.05, as the paper's text says, while the authors' code adds all
later ones above it. For MALA on the grid's outer edges, this watches one on a long side, and the
paper pools all six. On one mixture, MALA's adapted step suits the wide components and seldom enters
the narrow peak, so its efficiency looks better while its marginal stays wrong.
"""

import itertools

import numpy as np
import paper_models
import paper_protocol as protocol

# The steps that the paper's authors tuned by hand (github.com/mkuric/GLM), for each factor.
AUTHORS_STEPS = {
    "Factor": [0.275, 0.2, 2.25, 1.35e-4],
    "Product": [0.055, 7.75e-3, 0.325, 1e-5],
    "Loop": [0.045, 0.0175, 0.325, 6e-5],
    "Grid": [0.0325, 0.0115, 0.225, 3.25e-5],
}

options = protocol.arguments(
    __doc__,
    "baseline",
    chains=(10_000, 10_000),
    gibbs_iterations=(60, 15_000),
    mala_iterations=(300, 15_000),
    gamma_chains=(40, 10_000),
    gamma_draws=(7500, 7500),
    tuning=(500, 2000),
    floor_repeats=(100, 1000),
)
results = protocol.Results()


def run(topology: str, factor_name: str) -> None:
    factor = paper_models.FACTORS[factor_name]
    model, marginals = (
        paper_models.model(topology, factor),
        paper_models.marginals(topology, factor),
    )
    cells = [(marginal.name, factor_name) for marginal in marginals]
    zeros = np.zeros((options.chains, *model.shape))

    gibbs = {"method": "gibbs"}
    (stationary,) = protocol.snapshots(model, zeros[: options.gamma_chains], [200], **gibbs)
    mala = protocol.tuned_mala(model, stationary, options.tuning)
    runs = {
        "Gibbs": (gibbs, protocol.spaced_iterations(options.gibbs_iterations, every_up_to=60)),
        "MALA": (mala, protocol.spaced_iterations(options.mala_iterations)),
    }
    floors = [protocol.noise_floor(m.law, options.chains, options.floor_repeats) for m in marginals]
    for name, (method, iterations) in runs.items():
        curves = protocol.distances(
            protocol.snapshots(model, zeros, iterations, **method), marginals
        )
        for cell, curve, (mean_floor, floor) in zip(cells, curves, floors, strict=True):
            results.curves[cell][name], results.floors[cell] = (iterations, curve), floor
            arrival = protocol.arrival(iterations, curve, floor)
            results.tables[f"{name}: iterations to the noise floor"][cell] = arrival
            if name == "Gibbs":
                title = "Gibbs: mean distance from iteration 20 on, over that of exact draws"
                late = curve[iterations >= min(20, iterations[-1])]
                results.tables[title][cell] = f"{late.mean() / mean_floor:.2f}"

    def statistics(x: np.ndarray) -> np.ndarray:
        return np.stack([*(x @ m.row for m in marginals), model.log_density(x)], axis=-1)

    step = AUTHORS_STEPS[topology][list(paper_models.FACTORS).index(factor_name)]
    methods = {
        "Gibbs": gibbs,
        "MALA": mala,
        "MALA at the authors' step": mala | {"step_size": step},
    }
    for name, method in methods.items():
        values = protocol.series(model, stationary, options.gamma_draws, statistics, **method)
        for index, cell in enumerate(cells):
            results.tables[f"{name}: γ"][cell] = protocol.gamma(values[..., index])
            results.tables[f"{name}: γ of the square"][cell] = protocol.gamma(
                values[..., index] ** 2
            )
            results.tables[f"{name}: γ of the energy"][cell] = protocol.gamma(values[..., -1])
            results.tables["MALA: adapted step"][cell] = f"{mala['step_size']:.2g}"


for case in itertools.product(paper_models.TOPOLOGIES, paper_models.FACTORS):
    print(*case, flush=True)
    run(*case)
results.save(options.out)
