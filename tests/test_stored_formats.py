"""Every stored format has a fixture for each version, and what the network leaves opens whole.

The other fixtures are opened beside the tests of their formats.
"""

import json
import lzma
import shutil
import zlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import glmimaging as gi
from glmimaging.chains import checkpoint
from glmimaging.io import priors, results
from glmimaging.tiles import record
from glmimaging.workflow import run_file

TESTS = Path(__file__).parent
FIXTURES = TESTS / "io" / "fixtures"
STEP = np.tile(np.repeat([0.2, 0.8], 16), (32, 1))
LABELS = 1 + (STEP > 0.5)
BARS = np.tile(np.arange(256) // 32 % 2 / 2, (16, 1))


def pattern(name, size):
    """The stored weights, which differ between tensors and yet compress to almost nothing."""
    return (np.arange(size) % 3 + zlib.crc32(name.encode()) % 101 - 50) / 1024


def stored_version(path):
    if path.suffix == ".json":
        return json.loads(path.read_bytes())["version"]
    with np.load(path) as stored:
        return json.loads(str(stored["header"]))["version"]


@pytest.mark.parametrize(
    ("files", "newest"),
    [
        ("io/fixtures/samples_v*.npz", results.VERSION),
        ("io/fixtures/tiles_v*.npz", record.VERSION),
        ("io/fixtures/prior-v*.json", priors.VERSION),
        ("chains/data/checkpoint_v*.npz", checkpoint.VERSION),
        ("cli/fixtures/run-v*.json", run_file.VERSION),
    ],
)
def test_every_version_has_a_fixture(files, newest):
    assert set(map(stored_version, TESTS.glob(files))) == set(range(1, newest + 1))


def test_a_network_prior_comes_back_with_every_weight(tmp_path):
    content = lzma.decompress((FIXTURES / "prior-v2-network.json.xz").read_bytes())
    (path := tmp_path / "prior.json").write_bytes(content)
    prior = gi.load(path)
    assert (type(prior), prior.provenance) == (gi.NetworkPrior, {"images": 3})
    for module in (prior.networks(), prior.refiner()):
        for name, weights in module.state_dict().items():
            assert_array_equal(weights.flatten(), pattern(name, weights.numel()), name)


@pytest.mark.parametrize("command", ["denoise", "deblur"])
def test_a_result_of_the_network_has_its_maps_and_can_still_draw(command, tmp_path):
    post = gi.load(path := FIXTURES / f"samples_v3_network_{command}.npz")
    with np.load(path) as stored:
        assert "samples" not in stored
        assert_array_equal(post.mean, stored["mean"])
        assert_array_equal(post.std, stored["std"])
    assert (type(post.prior), post.check.passed, len(post)) == (gi.NetworkPrior, True, 32)
    # Later weights may give other draws, but those must scatter as the stored maps say.
    scores = (post.samples - post.mean) / post.std
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.2)
    table = post.measure(LABELS)
    assert np.all(np.abs(table["mean"] - [0.2, 0.8]) < 4 * table["mean_std"])
    post.report(tmp_path / "report.json")
    assert json.loads((tmp_path / "report.json").read_bytes())["learned"]


def restored_in_tiles(folder):
    # Unlike a Generator, this gives the same numbers in every version of NumPy.
    y = np.random.RandomState(0).normal(BARS, 0.04).round(3)
    return gi.restore(y, sigma=0.04, prior="network", tile=128, checkpoint=folder / "run.npz")


def test_an_unfinished_run_in_tiles_keeps_the_tile_that_it_had(tmp_path):
    shutil.copytree(FIXTURES / "unfinished_v1.tiles", tmp_path / "run.tiles")
    (first,) = (tmp_path / "run.tiles").rglob("*.safetensors")
    before = first.stat()
    post = restored_in_tiles(tmp_path)
    assert (first.stat().st_ino, first.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)
    assert len(post.tiles) == 2
    assert np.sqrt(np.mean((np.asarray(post.mean) - BARS) ** 2)) < 0.02
