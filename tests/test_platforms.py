"""What other systems and devices do differently, shown with stand-ins for them."""

import tracemalloc
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
import torch

import glmimaging as gi
from glmimaging._base import atomic
from glmimaging.chains import device_memory, memory
from glmimaging.operators.foreign import physics_image_shape
from glmimaging.workflow import planning
from glmimaging.workflow.folder import require_writable
from tests.support.stand_in_device import stand_in_device


def test_an_unwritable_folder_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(path, mode):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(ValueError, match="cannot be written"):
        require_writable(tmp_path)
    assert len(tries) == 1


@pytest.mark.parametrize("blocks", [2, 99])
def test_a_blocked_rename_is_tried_again_for_a_while(tmp_path, monkeypatch, blocks):
    rename, left = Path.replace, iter(range(blocks))

    def blocked(source, target):
        if next(left, None) is not None:
            raise PermissionError(13, "The file is being used by another process")
        return rename(source, target)

    def write():
        with atomic.atomic_write(path) as file:
            file.write(b"new")

    (path := tmp_path / "file").write_bytes(b"old")
    monkeypatch.setattr(Path, "replace", blocked)
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: None)
    with nullcontext() if blocks == 2 else pytest.raises(PermissionError):
        write()
    assert path.read_bytes() == (b"new" if blocks == 2 else b"old")


@pytest.mark.skipif(not memory.psutil.LINUX, reason="only Linux has control groups")
@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/", "memory.max"),  # a container
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("9:memory:/docker/abc", "memory/memory.limit_in_bytes"),
    ],
)
def test_the_memory_is_that_of_the_container_or_job(tmp_path, monkeypatch, line, file):
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "membership")
    memory.MEMBERSHIP.write_text(f"3:cpu:/other\n{line}\n")
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("max\n")
    assert memory.memory_limit() > 2**28
    (tmp_path / file).write_text(f"{2**20}\n")
    assert memory.memory_limit() == 2**20


def test_the_command_converts_double_precision_for_apples_gpus(monkeypatch):
    sent = []
    monkeypatch.setattr(torch, "zeros", lambda *_, device: torch.ones(1))
    monkeypatch.setattr(torch, "as_tensor", lambda array, device: sent.append(array.dtype) or array)
    planning._on_device(gi.Image(np.zeros(3)), "mps")
    assert sent == [np.float32]


class Physics(torch.nn.Module):
    """Like deepinv's, it takes only tensors of the type and on the device of its own."""

    def __init__(self, weights):
        super().__init__()
        self.register_buffer("weights", weights)

    def A(self, x):
        return x @ self.weights

    def A_adjoint(self, y):
        return y @ self.weights.T


def test_physics_in_double_precision_needs_no_shape():
    problem = gi.InverseProblem(Physics(torch.eye(6, dtype=torch.float64)), sigma=0.1)
    y = torch.rand(1, 1, 5, 6, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    assert problem.posterior_samples(y, seed=0).mean.shape == y.shape


@pytest.mark.triton
def test_physics_on_a_device_needs_no_shape():
    pytest.importorskip("triton")
    with stand_in_device() as device:
        physics = Physics(torch.ones(4, 6).to(device))
        assert physics_image_shape(physics, (1, 1, 5, 6)) == (1, 1, 5, 4)


@pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
@pytest.mark.parametrize(
    "prior", [gi.GaussianGradientPrior(), gi.TVPrior(), gi.FieldOfExpertsPrior()]
)
def test_the_memory_check_allows_for_what_a_run_allocates(monkeypatch, prior):
    problem, y = (
        gi.DenoisingProblem(sigma=0.1, prior=prior),
        np.random.default_rng(0).random((200, 200)),
    )
    options = {"n_samples": 8, "burn_in": 1, "keep_samples": False}
    problem.posterior_samples(y[:32, :32], **options)  # so that nothing compiles below
    allowed = []

    def note(shape, settings, footprint):
        allowed.append(memory.bytes_needed(y.size, 0, settings.chains, footprint))

    monkeypatch.setattr(device_memory, "require_memory", note)
    tracemalloc.start()
    problem.posterior_samples(y, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < peak / allowed[0] < 1


def test_the_copy_of_the_draws_is_refused_where_it_cannot_fit(monkeypatch):
    post = gi.DenoisingProblem(sigma=0.1).posterior_samples(np.eye(8), seed=0)
    monkeypatch.setattr(memory, "TRIFLING_BYTES", 0)
    monkeypatch.setattr(memory, "memory_limit", lambda: 256 * 64 * 8)
    with pytest.raises(MemoryError, match="map, interval and save need no such copy"):
        post.samples  # noqa: B018
