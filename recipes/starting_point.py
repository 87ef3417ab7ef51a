"""How Gibbs and MALA depend on where they start, with Student-t factors."""

import numpy as np
import paper_models
import paper_protocol as protocol

options = protocol.arguments(
    __doc__,
    "starting-point",
    norms=([1, 5, 15, 100], [1, 5, 10, 15]),
    chains=(2000, 10_000),
    gibbs_iterations=(30, 15_000),
    mala_iterations=(1000, 15_000),
    tuning=(500, 2000),
    floor_repeats=(100, 1000),
)
results = protocol.Results()
factor = paper_models.FACTORS["Student-t"]

for topology in paper_models.TOPOLOGIES:
    print(topology, flush=True)
    model = paper_models.model(topology, factor)
    # A constant start leaves every edge at its mode, so watch the sum of the nodes too.
    marginals = paper_models.marginals(topology, factor, with_sum=True)
    floors = [protocol.noise_floor(m.law, options.chains, options.floor_repeats) for m in marginals]
    mala = protocol.tuned_mala(model, np.zeros((100, *model.shape)), options.tuning)
    runs = {
        "Gibbs": ({"method": "gibbs"}, protocol.spaced_iterations(options.gibbs_iterations, 30)),
        "MALA": (mala, protocol.spaced_iterations(options.mala_iterations)),
    }
    for norm in options.norms:
        start = np.full((options.chains, *model.shape), norm / np.sqrt(model.shape[0]))
        for name, (method, iterations) in runs.items():
            states = protocol.snapshots(model, start, iterations, **method)
            curves = protocol.distances(states, marginals)
            for marginal, curve, (_, floor) in zip(marginals, curves, floors, strict=True):
                cell = marginal.name, f"norm {norm}"
                results.curves[cell][name], results.floors[cell] = (iterations, curve), floor
                arrival = protocol.arrival(iterations, curve, floor)
                results.tables[f"{name}: iterations to the noise floor"][cell] = arrival

results.save(options.out)
