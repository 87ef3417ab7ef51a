"""Which backend a device gets, and what a user is told when Triton cannot run."""

import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import torch

import glmimaging as gi
from glmimaging.samplers import selection


@pytest.fixture
def machine(monkeypatch):
    """A machine on which Triton would run. Tests break one part of it."""
    driver = SimpleNamespace(get_current_target=lambda: None)
    runtime = SimpleNamespace(driver=SimpleNamespace(active=driver))
    monkeypatch.setitem(
        sys.modules, "triton", SimpleNamespace(__version__="3.10.0", runtime=runtime)
    )
    monkeypatch.setattr(selection, "_is_interpreting", lambda: False)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: (8, 6))
    monkeypatch.setattr(torch.version, "hip", None)
    return monkeypatch


def no_compiler():
    raise RuntimeError("Failed to find C compiler.\nMore lines.")


FAULTS = {
    "not installed": lambda m: m.setitem(sys.modules, "triton", None),
    "3.2.0 is older than 3.3": lambda m: m.setattr(sys.modules["triton"], "__version__", "3.2.0"),
    "no CUDA device": lambda m: m.setattr(torch.cuda, "is_available", lambda: False),
    "capability 7.5": lambda m: m.setattr(torch.cuda, "get_device_capability", lambda _: (7, 5)),
    "C compiler": lambda m: m.setattr(
        sys.modules["triton"].runtime.driver.active, "get_current_target", no_compiler
    ),
}


@pytest.mark.parametrize(
    ("device", "expected"),
    [
        ("cpu", "cpu"),
        ("cuda", "triton"),
        ("cuda:1", "triton"),
        ("mps", "torch"),
        ("xpu:0", "torch"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_auto_follows_the_device(machine, device, expected):
    assert selection.automatic_backend(device) == expected


@pytest.mark.parametrize("cause", FAULTS)
def test_a_fallback_and_a_refusal_name_the_cause(machine, cause):
    FAULTS[cause](machine)
    with pytest.warns(RuntimeWarning, match=f"plain PyTorch.*{cause}"):
        assert selection.automatic_backend("cuda:0") == "torch"
    with pytest.raises(ValueError, match=f"backend='triton' cannot run: .*{cause}"):
        selection.make_backend("triton", [], "cuda:0", np.float32)


def test_auto_never_takes_the_interpreter(machine):
    machine.setattr(selection, "_is_interpreting", lambda: True)
    with pytest.warns(RuntimeWarning, match="TRITON_INTERPRET"):
        assert selection.automatic_backend("cuda") == "torch"


def test_data_on_the_host_is_named_as_the_cause(machine):
    problem = gi.DenoisingProblem(sigma=0.1, prior=gi.TVPrior())
    with pytest.raises(ValueError, match="needs a CUDA tensor"):
        problem.posterior_samples(np.zeros((4, 4)), backend="triton")


def test_the_dev_extra_asks_for_the_triton_that_the_kernels_need():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    wanted = "triton>={}.{};".format(*selection.OLDEST_TRITON)
    assert any(line.startswith(wanted) for line in project["optional-dependencies"]["dev"])


def test_the_package_works_without_triton():
    program = """
import sys
sys.modules["triton"] = None
import numpy as np
import glmimaging as gi
[getattr(gi, name) for name in gi.__all__]
problem = gi.DenoisingProblem(sigma=0.1, prior=gi.GaussianGradientPrior())
assert problem.posterior_samples(np.zeros((4, 4)), 8, backend="torch").std.min() > 0
"""
    subprocess.run([sys.executable, "-c", program], check=True)
