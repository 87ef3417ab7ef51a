"""FILE:NAME, and the files of real instruments."""

import os
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.io import sources
from glmimaging.io.arrays import read_angles, read_kernel
from glmimaging.io.formats import open_container
from tests.support import by_hand


@pytest.fixture
def archive(tmp_path):
    np.savez(tmp_path / "a.npz", psf=np.ones((2, 2)), angles=[0, 45, 90], gain=2.5, note="cold")
    return tmp_path / "a.npz"


def test_a_name_picks_an_array_and_the_error_lists_them(archive):
    assert read_kernel(f"{archive}:psf").tolist() == [[0.25, 0.25], [0.25, 0.25]]
    assert read_angles(f"{archive}:angles").tolist() == [0, 45, 90]
    for name in ("", ":absent", ":note"):
        with pytest.raises(ValueError, match=r"a\.npz: .* from psf \(2 x 2\), angles \(3\)$"):
            gi.read(f"{archive}{name}")
    with open_container(archive) as container:
        assert [container.scalar(name) for name in ("gain", "note", "psf")] == [2.5, "cold", None]


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no colon in a name")
def test_a_file_may_have_a_colon_in_its_name(archive):
    timed = archive.rename(archive.with_name("12:30.npz"))
    archive.with_name("12").write_text("another file")
    assert gi.read(f"{timed}:psf").data.shape == (2, 2)
    np.save(f"{timed}:psf.npy", np.ones(7))
    assert gi.read(f"{timed}:psf.npy").data.shape == (7,)
    with pytest.raises(ValueError, match="no named arrays"):
        gi.read(f"{timed}:psf.npy:x")


def test_a_drive_letter_is_no_file(monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr(sources, "Path", PureWindowsPath)
        windows.setattr(os, "sep", "\\")
        windows.setattr(os.path, "lexists", lambda path: str(path) in ("C", r"C:\scans\a.h5"))
        named, absent = sources.split("C:/scans/a.h5:/raw/data"), sources.split(r"C:\absent.h5")
    assert named == (PureWindowsPath(r"C:\scans\a.h5"), "raw/data")
    assert absent == (PureWindowsPath(r"C:\absent.h5"), None)


def test_the_digest_covers_the_name_the_header_and_every_file_of_a_folder(archive, tmp_path):
    digests = [sources.digest(Path(f"{archive}{name}")) for name in ("", ":psf", ":angles")]
    for shape in ((2, 3), (3, 2)):
        by_hand.cfl(tmp_path / "k.cfl", np.ones(shape))
        digests += [sources.digest(tmp_path / "k.cfl"), sources.digest(tmp_path)]
    assert len(set(digests) - {None}) == 7


@pytest.mark.parametrize(
    "content",
    [
        np.random.default_rng(0).bytes(3000),
        np.random.default_rng(0).random(9).tobytes(),
        np.eye(3, dtype="f4").tobytes(),
        b"OLYMPUSRAWFORMAT" + bytes(200) + b"1,2\n3,4\n",
    ],
    ids=["random", "doubles", "floats", "microscope"],
)
def test_a_binary_kernel_of_an_unknown_format_is_not_parsed_as_text(tmp_path, content):
    (tmp_path / "psf.bin").write_bytes(content)
    with pytest.raises(ValueError, match=r"psf\.bin: .*supported format"):
        read_kernel(tmp_path / "psf.bin")


@pytest.mark.skipif(
    "GLMIMAGING_MEASURED" not in os.environ, reason="GLMIMAGING_MEASURED is not set"
)
def test_every_measured_file_opens():
    paths = Path(os.environ["GLMIMAGING_MEASURED"]).rglob("*.*")
    opened = 0
    for path in (path for path in paths if path.suffix != ".md"):
        with open_container(path) as container:
            names = [
                f":{name}" for name, entry in (container or {}).items() if name and entry.is_array
            ]
        for name in names or [""]:
            assert np.isfinite(gi.read(f"{path}{name}").data).all(), path
            opened += 1
    assert opened


def test_what_is_read_serves_as_an_array(tmp_path):
    values = np.arange(12, dtype=np.uint16).reshape(3, 4)
    np.save(tmp_path / "a.npy", values)
    image = gi.read(tmp_path / "a.npy")
    assert np.asarray(image) is image.data
    assert np.array(image) is not image.data
    assert np.array_equal(np.asarray(image, float), values)


@pytest.mark.parametrize("names", [("k.cfl", "k.HDR"), ("k.CFL", "k.hdr")])
def test_barts_pair_may_differ_in_case(tmp_path, names):
    np.full(6, 2j, "<c8").tofile(tmp_path / names[0])
    (tmp_path / names[1]).write_text("# Dimensions\n3 2\n")
    assert np.array_equal(gi.read(tmp_path / names[0]).data, np.full((3, 2), 2j))
