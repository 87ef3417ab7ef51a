"""The doctor command, and the power of its checks."""

from functools import partial

import numpy as np
import pytest

from glmimaging.cli import main, self_check
from glmimaging.samplers import selection
from glmimaging.samplers.gibbs import Gibbs
from glmimaging.system.backend import Backend
from tests.support.backends import BACKENDS


@pytest.fixture
def without_triton(monkeypatch):
    monkeypatch.setattr(selection, "triton_obstacle", lambda device: "a cause")


def test_every_available_backend_passes(without_triton, monkeypatch, capsys):
    assert self_check.CHECKS["TV denoising"]("cpu", None) > self_check.FALSE_ALARM
    monkeypatch.delitem(self_check.CHECKS, "TV denoising")  # slow for PyTorch on a CPU
    assert main(["doctor"]) == 0
    out = capsys.readouterr().out
    assert f"numpy {np.__version__}" in out
    assert "triton is not available: a cause" in out
    assert out.count(" ok ") == 2 * len(self_check.CHECKS)


@pytest.mark.slow_in_interpreter
@pytest.mark.parametrize("backend", BACKENDS[-1:], indirect=True)
@pytest.mark.parametrize("name", self_check.CHECKS)
def test_triton_passes(backend, name):
    assert self_check.CHECKS[name](backend.name, backend.device) > self_check.FALSE_ALARM


@pytest.mark.parametrize("name", self_check.CHECKS)
def test_a_scale_ten_percent_off_is_caught(monkeypatch, name):
    start = Gibbs.__init__

    def with_a_wrong_prior(self, target, backend, *rest):
        draw = backend.draw_latents
        backend.draw_latents = lambda x, gains, stream: draw(x, gains * [1, 1 / 1.1], stream)
        backend.draw_and_perturb = partial(Backend.draw_and_perturb, backend)  # which calls it
        start(self, target, backend, *rest)

    monkeypatch.setattr(Gibbs, "__init__", with_a_wrong_prior)
    assert self_check.CHECKS[name]("cpu", None) < self_check.FALSE_ALARM


@pytest.mark.parametrize(
    ("outcome", "shown"),
    [(lambda: 1e-9, "p = 1e-09"), (lambda: np.nan, "p = nan"), (lambda: 1 / 0, "ZeroDivision")],
)
def test_a_failure_is_shown_and_sets_the_status(
    without_triton, monkeypatch, capsys, outcome, shown
):
    checks = {"one": lambda backend, device: outcome() if backend == "cpu" else 0.5}
    monkeypatch.setattr(self_check, "CHECKS", checks)
    assert main(["doctor"]) == 1
    out = capsys.readouterr().out
    assert shown in out
    assert "FAILED: cpu." in out
    assert " ok " in out


def test_only_some_checks_run_but_never_none(without_triton, monkeypatch, capsys):
    monkeypatch.setattr(self_check, "CHECKS", {"good": lambda *_: 0.5, "bad": lambda *_: 0.0})
    assert main(["doctor", "--only", "goo"]) == 0
    assert main(["doctor", "--only", "neither"]) == 1
    assert "good, bad" in capsys.readouterr().err
