"""The edges of a prior on patches, and their latents, as pixel updates ask for them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glmimaging._base.arrays import Shape
from glmimaging.cpu.pixels.lattice import Lattice, make_lattice
from glmimaging.cpu.pixels.passes import Chains
from glmimaging.cpu.pixels.patches import components, stencil
from glmimaging.cpu.pixels.patches.stencil import Stencil
from glmimaging.cpu.scratch import Scratch
from glmimaging.cpu.simd import LANES
from glmimaging.factors.multivariate import tables_of
from glmimaging.operators.patches import Patches
from glmimaging.system.patch_forms import plane_blocks
from glmimaging.system.patch_stencil import is_patch_prior, plane_scales
from glmimaging.system.terms import FrozenTerm


class _Term(NamedTuple):
    forms: components.Forms
    frame: components.Frame
    stencil: Stencil
    scales: np.ndarray  # (joined planes, separate planes)
    pitch: int  # of its buffer


class _Work(NamedTuple):
    tiles: components.Work
    chosen: np.ndarray
    buffer: np.ndarray
    held: np.ndarray


def has_patch_kernels(terms: Sequence[FrozenTerm]) -> bool:
    """A lattice needs at least one edge."""
    return is_patch_prior(terms) and any(
        max(term.operator.in_shape[-2:]) > term.operator.dilation for term in terms
    )


class PatchEdges:
    expert = True

    def __init__(self, terms: Sequence[FrozenTerm]) -> None:
        operators = [term.operator for term in terms]
        kinds = tuple((each.size, each.dilation, each.boundary) for each in operators)
        self.lattice, stencils, self._cleared = _layout(operators[0].in_shape, kinds)
        self._terms = []
        for term, operator, empty in zip(terms, operators, stencils, strict=True):
            mixture = tables_of(term.factor)
            forms = components.forms_of(operator, mixture)
            blocks = plane_blocks(mixture.precisions[forms.ranked], operator.depth)
            self._terms.append(
                _Term(
                    forms,
                    components.frame_of(operator),
                    empty._replace(table=stencil.table_of(blocks, operator.size)),
                    np.ascontiguousarray(plane_scales(term), np.float32),
                    stencil.buffer_pitch(operator),
                )
            )
        self._scratch = Scratch()

    def draw(self, chains: Chains, energy: np.ndarray, reflects: bool = False) -> None:
        """With `reflects`, this thread's last draw must have been for the same chains."""
        images = chains.x[self.lattice.slack : -self.lattice.slack].reshape(len(energy), -1)
        for c, image in enumerate(images):
            gain = chains.gains[c, 1]
            for number in range(len(self._terms)):
                energy[c] += self.draw_term(c, number, image, gain, chains.states[c], reflects)
            self.place(c, [gain] * len(self._terms), chains.weights[c])

    def draw_term(
        self, c: int, number: int, image: np.ndarray, gain: float, state: np.ndarray, reflects: bool
    ) -> float:
        """Draw one term's components for chain `c` of a group, and return its energy."""
        term, work = self._terms[number], self._work(c)[number]
        planes, gains = image.reshape(*term.scales.shape, -1), np.float32(gain) * term.scales
        return components.draw_components(
            term.forms, term.frame, planes, gains, state, reflects, work.tiles, work.chosen
        )

    def components(self, c: int, number: int) -> np.ndarray:
        """Those that were last drawn, by their places in the factor."""
        return self._terms[number].forms.ranked[self._chosen(c, number).ravel() // LANES]

    def set_components(self, c: int, number: int, values: np.ndarray) -> None:
        ranks, chosen = np.argsort(self._terms[number].forms.ranked), self._chosen(c, number)
        chosen[...] = LANES * ranks[values].reshape(chosen.shape)

    def place(self, c: int, gains: Sequence[float], weights: np.ndarray) -> None:
        """Write the edges of a chain's components, at one gain for each term."""
        for row in self._cleared:
            weights[row : row + self.lattice.size] = 0
        for term, work, gain in zip(self._terms, self._work(c), gains, strict=True):
            scales = np.float32(gain) * term.scales
            stencil.place_edges(
                term.stencil, term.frame, work.chosen, scales, work.buffer, work.held, weights
            )

    def _chosen(self, c: int, number: int) -> np.ndarray:
        frame, chosen = self._terms[number].frame, self._work(c)[number].chosen
        places = chosen[:, frame.taps[-1] : -LANES].reshape(len(chosen), len(frame.rows), -1)
        return places[:, : frame.height, : frame.width]

    def _work(self, c: int) -> list[_Work]:
        if c not in self._scratch.objects:
            self._scratch.objects[c] = list(map(_work_for, self._terms))
        return self._scratch.objects[c]


def _work_for(term: _Term) -> _Work:
    frame, (depth, planes) = term.frame, term.scales.shape
    places = frame.taps[-1] + len(frame.rows) * len(frame.columns) + LANES
    none = term.stencil.table.shape[-1] - LANES
    rows = LANES * (len(term.stencil.starts) - 1) + 1
    return _Work(
        components.work_for(term.forms, frame, depth),
        np.full((planes, places), none, np.int32),
        Scratch()("buffer", (rows, term.pitch)),
        np.zeros(len(term.stencil.fold_places), np.float32),
    )


@lru_cache(maxsize=2)  # learning samples many models of one shape
def _layout(
    shape: Shape, kinds: tuple[tuple[int, int, str], ...]
) -> tuple[Lattice, list[Stencil], list[int]]:
    """The lattice, the stencils but for their tables, and the rows that a fold reaches first."""
    operators = [Patches(shape, size, dilation=d, boundary=boundary) for size, d, boundary in kinds]
    folds, inner = list(map(stencil.folds_of, operators)), []
    for operator in operators:
        steps = operator.dilation * stencil.pairs_of(operator.size).steps
        inner.append(steps @ [shape[-1], 1] * (np.abs(steps) < shape[-2:]).all(axis=1))
    offsets = np.unique(np.concatenate([[0], *inner, *(fold.offsets for fold in folds)]))
    lattice = make_lattice(math.prod(shape), offsets[1:].tolist())
    rows = np.append(-1, lattice.rows)

    stencils, written, cleared = [], {-1}, set()
    for operator, fold, own in zip(operators, folds, inner, strict=True):
        pairs, taps = stencil.pairs_of(operator.size), components.frame_of(operator).taps
        own_rows, adds = rows[np.searchsorted(offsets, own)], []
        for row in own_rows.tolist():
            adds.append(row in written)
            written.add(row)
        fold_rows = rows[np.searchsorted(offsets, fold.offsets)]
        cleared |= set(np.unique(fold_rows).tolist()) - written
        written |= cleared
        stencils.append(
            Stencil(
                np.empty(0),
                pairs.starts,
                taps[-1] - taps[pairs.earlier],
                own_rows,
                np.array(adds),
                fold.starts,
                fold.places,
                np.where(fold.offsets > 0, fold_rows + fold.pixels, -1),
            )
        )
    return lattice, stencils, sorted(cleared)
