import functools
import hashlib
import http.server
import io
import os
import subprocess
import sys
import threading
import zipfile

import numpy as np
import pytest
from PIL import Image

from glmimaging import datasets
from glmimaging.datasets import catalogue, load_bsds500
from glmimaging.datasets.download import FOLDER_IN_ARCHIVE

FILES = ["train/1.jpg", "train/2.jpg", "val/3.jpg", "test/4.jpg"]


@pytest.fixture
def photographs(monkeypatch):
    """Four made-up photographs that stand in for the catalogue's."""
    contents = {}
    for seed, file in enumerate(FILES):
        stream = io.BytesIO()
        pixels = np.random.default_rng(seed).integers(256, size=(9, 13, 3), dtype=np.uint8)
        Image.fromarray(pixels).save(stream, "JPEG")
        contents[file] = stream.getvalue()
    digests = {file: hashlib.sha256(content).hexdigest() for file, content in contents.items()}
    monkeypatch.setattr(catalogue, "checksums", lambda: digests)
    return contents


def zipped(photographs):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(f"{FOLDER_IN_ARCHIVE}/train/Thumbs.db", b"thumbnails")
        for file, content in photographs.items():
            archive.writestr(f"{FOLDER_IN_ARCHIVE}/{file}", content)
    return stream.getvalue()


@pytest.fixture
def serve(tmp_path_factory, monkeypatch):
    """Serve bytes on loopback and give their URL."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    site = tmp_path_factory.mktemp("site")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

        def publish(content):
            (site / "master.zip").write_bytes(content)
            return f"http://127.0.0.1:{server.server_port}/master.zip"

        yield publish
        server.shutdown()


def files_below(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_download_keeps_the_images_and_nothing_else(tmp_path, photographs, serve):
    images = load_bsds500(tmp_path, download=True, url=serve(zipped(photographs)))
    rgb = np.asarray(Image.open(io.BytesIO(photographs["train/2.jpg"])), dtype=float)
    grey = (0.299 * rgb[..., 0] + 0.587 * rgb[..., 1] + 0.114 * rgb[..., 2]) / 255
    np.testing.assert_allclose(images[1], grey, atol=1e-7)
    np.testing.assert_allclose(load_bsds500(tmp_path, grey=False)[1], rgb / 255, atol=1e-7)
    assert files_below(tmp_path) == set(FILES)


def test_a_whole_copy_is_not_downloaded_again(tmp_path, photographs, serve):
    load_bsds500(tmp_path, download=True, url=serve(zipped(photographs)))
    assert len(load_bsds500(tmp_path, download=True, url=serve(b"gone"))) == 2


def test_a_damaged_image_is_refused_and_then_replaced(tmp_path, photographs, serve):
    url = serve(zipped(photographs))
    load_bsds500(tmp_path, download=True, url=url)
    (tmp_path / "train/2.jpg").write_bytes(photographs["train/1.jpg"])
    with pytest.raises(ValueError, match=r"2\.jpg does not match its checksum"):
        load_bsds500(tmp_path)
    load_bsds500(tmp_path, download=True, url=url)
    assert (tmp_path / "train/2.jpg").read_bytes() == photographs["train/2.jpg"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda images: zipped(images)[:-100], "whole zip"),
        (lambda images: zipped(images | {"train/1.jpg": b"other"}), "checksum"),
        (lambda images: zipped({}), "lacks"),
    ],
)
def test_a_bad_archive_leaves_nothing_behind(tmp_path, photographs, serve, spoil, cause):
    with pytest.raises(ValueError, match=cause):
        load_bsds500(tmp_path, download=True, url=serve(spoil(photographs)))
    assert not files_below(tmp_path)


def test_a_failed_download_names_the_address(tmp_path, serve):
    with pytest.raises(OSError, match=r"could not download .*moved.*404"):
        load_bsds500(tmp_path, download=True, url=serve(b"") + ".moved")


def test_an_unpacked_archive_is_found(tmp_path, photographs):
    zipfile.ZipFile(io.BytesIO(zipped(photographs))).extractall(tmp_path)
    assert len(load_bsds500(tmp_path, "val")) == 1
    assert len(load_bsds500(tmp_path / "BSDS500-master", "train")) == 2


def test_bad_arguments_say_what_to_do(tmp_path):
    with pytest.raises(ValueError, match="root must be the path"):
        load_bsds500(None)
    with pytest.raises(FileNotFoundError, match="download=True"):
        load_bsds500(tmp_path)
    with pytest.raises(ValueError, match="split must be one of"):
        load_bsds500(tmp_path, "validation")


def test_reported_images_are_kept_apart_from_those_for_learning():
    files = {split: [e.file for e in catalogue.entries(split)] for split in catalogue.SPLITS}
    sizes = {"train": 200, "val": 100, "test": 200, "tuning": 32, "bsd68": 68, "crops": 256}
    assert {split: len(names) for split, names in files.items()} == sizes
    assert sorted(files["tuning"] + files["bsd68"]) == sorted(files["val"])
    assert set(files["crops"]) <= set(files["test"])


def test_the_class_feeds_a_data_loader(tmp_path, photographs, serve):
    from torch.utils.data import DataLoader
    from torchvision.transforms import ToTensor

    url = serve(zipped(photographs))
    dataset = datasets.BSDS500(tmp_path, transform=ToTensor(), download=True, url=url)
    (batch,) = DataLoader(dataset, batch_size=2)
    np.testing.assert_array_equal(batch[:, 0], load_bsds500(tmp_path))
    assert dataset.files == FILES[:2]


def test_arrays_need_no_torch():
    check = "import sys, glmimaging.datasets; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_the_real_crops():
    root = os.environ.get("GLMIMAGING_BSDS500")
    if not root:
        pytest.skip("set GLMIMAGING_BSDS500 to the folder of BSDS500")
    crops = np.stack(load_bsds500(root, "crops"))
    assert (crops.shape, crops.dtype) == ((256, 96, 96), np.float32)
    with Image.open(f"{root}/test/247012.jpg") as first:
        rounded = np.asarray(first.convert("L").crop((191, 108, 191 + 96, 108 + 96)))
    np.testing.assert_allclose(crops[0] * 255, rounded, atol=0.51)
