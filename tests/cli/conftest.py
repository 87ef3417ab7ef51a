from typing import NamedTuple

import pytest
from PIL import Image

from glmimaging.cli import main
from tests.support.files import picture

QUICK = ["--prior=tv", "--samples=64", "--report=json"]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a restoring command, with quick settings, in a folder that holds in.png."""
    monkeypatch.chdir(tmp_path)
    Image.fromarray(picture()).save("in.png")

    def run(line, *more):
        name, *arguments = line.split()
        try:
            status = main([name, *QUICK, *more, *arguments])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def folder(command, tmp_path):
    """Three different pictures in scans/."""
    (tmp_path / "scans").mkdir()
    for turn, name in enumerate(["=1+1.png", "a.png", "b.tif"]):
        Image.fromarray(picture()).rotate(90 * turn, expand=True).save(f"scans/{name}")
    return tmp_path / "scans"
