"""Every backend that this machine can run, for tests that must hold on all of them."""

import importlib.util
import os
import shutil
import warnings
from typing import NamedTuple

import numpy as np
import pytest

from glmimaging._base.arrays import to_device, to_numpy
from glmimaging._base.errors import ConvergenceWarning
from glmimaging.samplers.selection import make_backend
from glmimaging.system.backend import Latent
from glmimaging.system.stream import Stream
from glmimaging.system.system import System


def _has_gpu():
    if not any(map(shutil.which, ("nvidia-smi", "rocm-smi"))):
        return False  # and most machines are spared the import of torch
    import torch

    return torch.cuda.is_available()


HAS_GPU = _has_gpu()
KEY = (1, 2, 3, 4)


class BackendCase(NamedTuple):
    name: str
    dtype: type
    device: str | None = None

    @property
    def is_interpreted(self):
        return self.name == "triton" and self.device == "cpu"

    def data(self, array):
        """`array` in the precision and on the device that a user of this backend would pass."""
        return to_device(np.asarray(array, self.dtype), self.device)

    def make(self, terms):
        return make_backend(self.name, System(terms), self.device, self.dtype)

    def posterior_draws(self, problem, y, *, chains, draws, burn_in, seed=0):
        """Draws of shape (chains, draws, *image shape), through the public interface."""
        with warnings.catch_warnings():
            # R-hat means little for many short chains. Solves that stop short still count.
            warnings.simplefilter("ignore", ConvergenceWarning)
            post = problem.posterior_samples(
                self.data(y),
                chains * draws,
                chains=chains,
                burn_in=burn_in,
                seed=seed,
                backend=self.name,
            )
        assert "solves" not in post.diagnostics.message
        assert post.settings["backend"] == self.name
        return np.asarray(post, np.float64).reshape(chains, draws, *post.mean.shape)


def skip_unless_slow_tests_run():
    if not os.environ.get("GLMIMAGING_SLOW_TESTS"):
        pytest.skip("slow; set GLMIMAGING_SLOW_TESTS=1 to run it")


def groups(engine, chains):
    """The slices of chains that the driver would hand to `engine` together."""
    size = engine.group_size(chains)
    return [slice(first, first + size) for first in range(0, chains, size)]


def draw_latents(engine, x, gains=None, *, key=KEY, iteration=0):
    """`Backend.draw_latents` for any number of chains, with NumPy arrays in and out."""
    gains = np.ones((len(x), len(engine.terms))) if gains is None else gains
    parts, energies = [], []
    for group in groups(engine, len(x)):
        stream = Stream(key, group.start, iteration)
        latents, energy = engine.draw_latents(engine.asarray(x[group]), gains[group], stream)
        parts.append([[to_numpy(array).astype(np.float64) for array in each] for each in latents])
        energies.append(np.array(energy))
    by_term = zip(*parts, strict=True)
    latents = [Latent(*map(np.concatenate, zip(*term, strict=True))) for term in by_term]
    return latents, np.concatenate(energies)


def on_backend(engine, latents, group):
    return [Latent(*(engine.asarray(array[group].copy()) for array in each)) for each in latents]


def perturb(engine, latents, pull, noise, *, key=KEY, iteration=0):
    """`Backend.perturb` for any number of chains, with NumPy arrays in and out."""
    parts = []
    for group in groups(engine, len(latents[0].precision)):
        stream = Stream(key, group.start, iteration)
        result = engine.perturb(on_backend(engine, latents, group), pull, noise, stream)
        parts.append(to_numpy(result).astype(np.float64))
    return np.concatenate(parts)


NEEDS_TRITON = [
    pytest.mark.triton,
    pytest.mark.skipif(not importlib.util.find_spec("triton"), reason="Triton is not installed"),
]
_NEEDS_GPU = pytest.mark.skipif(not HAS_GPU, reason="there is no CUDA device")
TRITON = BackendCase("triton", np.float32, "cuda" if HAS_GPU else "cpu")

CPU = pytest.param(BackendCase("cpu", np.float32), id="cpu")
TORCH32 = pytest.param(BackendCase("torch", np.float32, "cpu"), id="torch32")
TORCH64 = pytest.param(BackendCase("torch", np.float64, "cpu"), id="torch64")
BACKENDS = [
    CPU,
    TORCH32,
    TORCH64,
    pytest.param(BackendCase("torch", np.float32, "cuda"), id="torch-cuda", marks=_NEEDS_GPU),
    pytest.param(TRITON, id="triton", marks=NEEDS_TRITON),
]
