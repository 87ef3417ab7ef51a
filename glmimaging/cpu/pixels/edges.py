"""What all sweeps of pixel updates share: the prior's edges, their draw, and the chains' arrays."""

from typing import TYPE_CHECKING

import numpy as np

from glmimaging.cpu.pixels import passes, random
from glmimaging.cpu.pixels.differences import DifferenceEdges
from glmimaging.cpu.pixels.filters import FilterEdges, has_filter_kernels
from glmimaging.cpu.pixels.fixed import FixedEdges
from glmimaging.cpu.pixels.lattice import Lattice
from glmimaging.cpu.pixels.passes import Chains
from glmimaging.cpu.pixels.patches.edges import PatchEdges, has_patch_kernels
from glmimaging.cpu.scratch import Scratch
from glmimaging.system.local import LocalModel
from glmimaging.system.stream import Stream
from glmimaging.system.terms import Coupling

if TYPE_CHECKING:
    from glmimaging.cpu.backend import CpuBackend

Edges = DifferenceEdges | FilterEdges | FixedEdges | PatchEdges


def edges_of(backend: "CpuBackend", model: LocalModel) -> Edges | None:
    if model.priors[0].coupling is Coupling.DIFFERENCES:
        return DifferenceEdges(model.priors[0])
    if model.priors[0].coupling is Coupling.PATCHES:
        return PatchEdges(model.priors) if has_patch_kernels(model.priors) else None
    if backend.dtype == np.float32 and all(term.is_gaussian for term in model.priors):
        return FixedEdges(model.priors)
    if backend.dtype == np.float32 and has_filter_kernels(model.priors):
        return FilterEdges(model.priors)
    return None


def draw_edges(
    backend: "CpuBackend",
    edges: Edges,
    chains: Chains,
    gains: np.ndarray,
    stream: Stream,
    energy: np.ndarray,
    is_first: bool,
) -> None:
    """Draw the prior's latents, and add its energy. `is_first` is for a sweep's first draw."""
    if isinstance(edges, PatchEdges):
        edges.draw(chains, energy, reflects=not is_first)
    elif isinstance(edges, DifferenceEdges) and not edges.expert:  # its factor has no quick kernel
        slack = edges.lattice.slack
        x = chains.x[slack:-slack].reshape(-1, *backend.shape)
        edges.place(backend.draw_term(1, x, gains, stream, energy)[0], chains.weights)
    else:
        edges.draw(chains, energy)


def scratch_chains(
    scratch: Scratch,
    lattice: Lattice,
    count: int,
    own: np.ndarray | None = None,
    linear: np.ndarray | None = None,
    with_densities: bool = False,
) -> Chains:
    """This thread's arrays for `count` chains. All share an `own` or `linear` that is given."""
    images = (count * lattice.size + 2 * lattice.slack,)
    densities = scratch("densities", (count * with_densities, lattice.n_weights))
    densities.fill(1)  # between the rows too, where there are no edges
    return Chains(
        scratch("x", images),
        scratch("own", images) if own is None else own,
        scratch("linear", images) if linear is None else linear,
        scratch("gains", (count, 2)),
        scratch("weights", (count, lattice.n_weights)),
        scratch("states", (count, random.STATE_WORDS), np.uint32),
        scratch("small", (passes.SMALL_ROWS, passes.SMALL_LENGTH)),
        densities,
    )
