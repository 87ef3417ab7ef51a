"""Linear solves with a prior on patches, through the kernels of pixel updates."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from glmimaging.cpu.jit import kernel
from glmimaging.cpu.pixels.lattice import Lattice
from glmimaging.cpu.pixels.patches.edges import PatchEdges
from glmimaging.cpu.pixels.random import STATE_WORDS, seed
from glmimaging.cpu.simd import LANES, load, splat, store
from glmimaging.factors.random import Random
from glmimaging.system.joint import LATENT_PART, JointBackend, Matrix
from glmimaging.system.stream import Stream


class CpuPatchBackend(JointBackend):
    @cached_property
    def _edges(self) -> PatchEdges:
        return PatchEdges([self.terms[index] for index in self.joint])

    def draw_components(
        self,
        index: int,
        x: np.ndarray,
        gains: np.ndarray,
        vectors: np.ndarray,
        stream: Stream,
        random: Random,
    ) -> tuple[np.ndarray, np.ndarray]:
        states, number = np.empty((len(x), STATE_WORDS), np.uint32), self.joint.index(index)
        seed(states, stream.part(LATENT_PART + 1 + index))
        components, energy = np.empty((len(x), len(vectors) // len(x)), np.intp), np.empty(len(x))
        for c, image in enumerate(self.asarray(x)):
            energy[c] = self._edges.draw_term(c, number, image, gains[c], states[c], False)
            components[c] = self._edges.components(c, number)
        return components.ravel(), energy

    def joint_matrix(self, latents: Sequence[Any]) -> Matrix:
        edges, lattice, count = self._edges, self._edges.lattice, len(latents[0].components)
        weights = np.zeros((count, lattice.n_weights), np.float32)
        for c in range(count):
            for number, latent in enumerate(latents):
                edges.set_components(c, number, latent.components[c])
            edges.place(c, [latent.precision[c].item() ** 0.5 for latent in latents], weights[c])
        padded = np.zeros((2, count, lattice.size + 2 * lattice.slack), np.float32)
        source, product = padded[..., lattice.slack : -lattice.slack]

        def multiply(x: np.ndarray) -> np.ndarray:
            source[...] = x.reshape(count, -1)
            _multiply(lattice, weights, padded[0], padded[1])
            return product.reshape(x.shape)

        diagonal = sum(
            weights[:, start : start + lattice.size]
            for row, offset in zip(lattice.rows, lattice.offsets, strict=True)
            for start in (row, row - offset)
        )
        return Matrix(multiply, np.reshape(diagonal, (count, *self.shape)))


@kernel
def _multiply(lattice: Lattice, weights: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(x)):
        image, own = x[c], weights[c]
        for i in range(0, lattice.size, LANES):
            at = lattice.slack + i
            here, later, earlier = load(image, at), splat(0), splat(0)
            for k in range(len(lattice.offsets)):
                offset, row = lattice.offsets[k], lattice.rows[k] + i
                later += load(own, row) * (here - load(image, at + offset))
                earlier += load(own, row - offset) * (here - load(image, at - offset))
            store(out[c], at, later + earlier)
