"""What a run writes when its output is redirected. The clock is a stand-in."""

from types import SimpleNamespace

import pytest

from glmimaging.chains import progress
from glmimaging.chains.schedule import Schedule


@pytest.fixture
def lines(monkeypatch, capsys):
    def run(wanted, seconds_a_sweep, burn_in=20, draws=180):
        clock = SimpleNamespace(now=0.0)
        monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
        shown = progress.Progress(wanted)
        clock.now = 60.0  # kernels compile
        for sweeps in range(1, burn_in + draws + 1):
            clock.now += seconds_a_sweep
            schedule = Schedule(burn_in, 1) if sweeps >= burn_in else None
            shown.show(SimpleNamespace(sweeps=sweeps, schedule=schedule), draws)
        return capsys.readouterr().err.splitlines()

    return run


def test_a_long_run_gives_an_early_estimate_and_a_line_now_and_then(lines):
    found = lines(None, 1.0)
    assert found[0] == "glmimaging: burn-in, sweep 3 of at least 188, at least 3 min to go"
    assert found[-1] == "glmimaging: sampling, sweep 108 of 200, about 92 s to go"
    assert len(found) == 4


def test_a_short_or_a_silenced_run_writes_nothing(lines):
    assert lines(None, 0.05) == []
    assert lines(False, 1.0) == []
