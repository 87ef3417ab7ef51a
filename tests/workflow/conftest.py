import pytest

from glmimaging.workflow.tiled import margins


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def narrow_margins(monkeypatch):
    monkeypatch.setattr(margins, "IN_A_PICTURE", 12)
