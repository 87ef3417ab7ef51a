import json
import os
from pathlib import Path

import numpy as np
import pytest
import torch

import glmimaging as gi
from glmimaging.diagnostics import ModelCheck
from glmimaging.io import results
from glmimaging.problems.recorded import likelihood_of
from tests.support.results import noisy_result

FIXTURES = Path(__file__).parent / "fixtures"


def everything_in(result):
    verdict = result.diagnostics
    scalars = [
        "converged",
        "message",
        "energy_rhat",
        "chains",
        "burn_in",
        "thin",
        "solver_iterations",
    ]
    arrays = {
        "mean": result.mean,
        "std": result.std,
        "interval": result.interval(0.5)[0],
        "rhat": verdict.rhat,
        "ess": verdict.ess,
        "preview": result._record.preview,
        "observation": result._record.observation,
        "naive": result._record.naive,
        "residual": result._record.residual,
        "samples": None if result._record.draws is None else result.samples,
        **result.hyperparameters,
    }
    return {
        **{k: (np.asarray(v), np.asarray(v).dtype) for k, v in arrays.items() if v is not None},
        **{name: getattr(verdict, name) for name in scalars},
        "check": result.check,
        "warnings": result.warnings,
        "length": len(result),
        "settings": result.settings,
        "plan": repr(result.plan),
    }


@pytest.fixture
def saved(tmp_path):
    noisy_result((3, 4), 9)[0].save(tmp_path / "run.npz")
    return tmp_path / "run.npz"


def rewrite(path, header=None, **entries):
    with np.load(path) as stored:
        entries = dict(stored) | entries
    entries["header"] = json.dumps(json.loads(str(entries["header"])) | (header or {}))
    np.savez(path, **{name: value for name, value in entries.items() if value is not None})


@pytest.mark.parametrize(
    "options",
    [
        {"shape": (5, 6), "n_samples": 18},
        {"shape": (5, 6), "dtype": np.complex64, "n_samples": 17},
        {"shape": (5, 6, 3), "dtype": np.float64, "keep_samples": False, "channel_axis": -1},
        {"shape": (7,), "n_samples": 4, "observation": None, "naive": None, "converged": False},
        {"shape": (), "hyperparameters": {"sigma": np.arange(16.0)}},
        {"shape": (5, 6), "device": "cpu", "observation": np.full((2, 9), np.nan).T},
        {"shape": (300, 400), "n_samples": 19},  # several batches
    ],
)
def test_a_result_comes_back_whole(tmp_path, options):
    result, _ = noisy_result(**options)
    result.save(tmp_path / "run")
    loaded = gi.load(str(tmp_path / "run"))
    np.testing.assert_equal(everything_in(loaded), everything_in(result))
    assert not torch.is_tensor(loaded.mean)


def test_a_real_run_reports_the_same_after_loading_and_numpy_reads_it(tmp_path):
    x = np.tile(np.repeat([1200.0, 3000.0], 6), (9, 1))
    problem = gi.DenoisingProblem(sigma=300, prior=gi.TVPrior(), data_range=4095)
    post = problem.posterior_samples(problem.simulate(x, seed=0), 254, seed=0)
    post.save(tmp_path / "run.npz")
    loaded = gi.load(tmp_path / "run.npz")
    np.testing.assert_equal(everything_in(loaded), everything_in(post))
    post.report(tmp_path / "a.json", x)
    loaded.report(tmp_path / "b.json", x)
    assert (tmp_path / "a.json").read_text() == (tmp_path / "b.json").read_text()
    with np.load(tmp_path / "run.npz", allow_pickle=False) as stored:
        np.testing.assert_array_equal(dict(stored)["samples"], post.samples)


def test_version_1_stays_readable():
    post = gi.load(FIXTURES / "samples_v1.npz")
    draws = np.arange(54, dtype=np.float32).reshape(9, 2, 3)
    np.testing.assert_array_equal(post.samples, draws)
    np.testing.assert_array_equal(post.mean, draws[4])
    np.testing.assert_allclose(post.std, 6 * np.sqrt(7.5), rtol=1e-6)
    np.testing.assert_array_equal(post.hyperparameters["sigma"], np.arange(1, 10))
    assert np.isnan(post._record.observation[0, 0])
    assert (post.diagnostics.chains, post.diagnostics.converged) == (2, True)
    assert (post.settings["seed"], post.settings["prior"]["type"]) == (7, "TVPrior")


def test_version_1_says_that_it_was_not_checked(tmp_path):
    post = gi.load(FIXTURES / "samples_v1.npz")
    assert (post.check.passed, post.check.psnr, post.warnings) == (None, None, [])
    assert post.check.message.startswith("Not checked")
    post.report(tmp_path / "report.html")
    assert post.check.message in (tmp_path / "report.html").read_text("utf-8")
    post.save(tmp_path / "again.npz")
    assert gi.load(tmp_path / "again.npz").check == post.check


def test_version_2_stays_readable():
    post = gi.load(FIXTURES / "samples_v2.npz")
    np.testing.assert_array_equal(post.samples, np.arange(54).reshape(9, 2, 3))
    assert post.check == ModelCheck(False, "Too strong.", 1.5, 20.0, 2.0, (19.0, 21.0), (1.5, 2.5))
    assert post.warnings == ["Too strong.", "Mind the units."]
    np.testing.assert_array_equal(post._record.residual, [[np.nan, -1, 0], [1, 2, 3]])


def test_version_2_gets_the_plan_that_its_settings_tell():
    post = gi.load(FIXTURES / "samples_v2_automatic.npz")
    assert post.plan.found == ["data_range", "prior", "noise"]
    assert (post.plan.noise.gain, post.plan.noise.gaussian_limit) == (
        post.settings["noise_gain"],
        True,
    )
    assert post.prior.record() == post.settings["prior"]
    assert np.median(likelihood_of(post).level) == pytest.approx(post.settings["sigma"])


def test_version_3_stays_readable():
    post = gi.load(FIXTURES / "samples_v3.npz")
    np.testing.assert_array_equal(post.plan.kernel, [[0.125, 0.25], [0.375, 0.25]])
    np.testing.assert_array_equal(post.plan.noise.exposure.ravel(), 1 + np.arange(30) / 32)
    assert (post.plan.seed, post.plan["data_range"].source) == (5, "found")
    assert likelihood_of(post).observation.operator.in_shape == (6, 7)


@pytest.mark.parametrize("text", ["[]", '{"sigma": [1, "guessed", ""]}', '{"a": [{"array": "b"}]}'])
def test_a_damaged_plan_is_named(saved, text):
    rewrite(saved, plan=text)
    with pytest.raises(ValueError, match="damaged"):
        gi.load(saved)


@pytest.mark.parametrize("name", ["mean.tif", "MEAN.PNG", "cells.csv", "a.nii.gz", "a.npy"])
def test_a_result_is_not_saved_under_the_name_of_another_format(tmp_path, name):
    with pytest.raises(ValueError, match=r"one \.npz file.*write\(folder\)"):
        noisy_result((3, 4))[0].save(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_prior_is_told_from_a_result_by_its_content(tmp_path):
    gi.TVPrior(scale=0.03).save(tmp_path / "prior.npz")
    assert repr(gi.load(tmp_path / "prior.npz")) == repr(gi.TVPrior(scale=0.03))


@pytest.mark.parametrize(
    ("header", "entries", "cause"),
    [
        ({"version": results.VERSION + 1}, {"mean": None}, "newer.*upgrade glmimaging"),
        ({"format": "glmimaging-checkpoint"}, {}, "is a checkpoint"),
        ({"format": "other"}, {}, "not a result"),
        ({"n_samples": "9"}, {}, "damaged.*n_samples"),
        ({"n_samples": 10}, {}, "damaged.*chain_lengths"),
        ({"check": {"passed": "yes"}}, {}, "damaged.*passed"),
        ({"warnings": None}, {}, "damaged.*warnings"),
        ({"settings": None}, {}, "damaged.*settings"),
        ({}, {"samples": None}, "damaged.*samples is missing"),
        ({}, {"std": np.ones(3)}, "damaged.*std.npy has shape"),
        ({}, {"mean": np.array([{"a": 1}])}, "damaged.*plain values"),
    ],
)
def test_a_wrong_file_is_refused_by_name_and_cause(saved, header, entries, cause):
    rewrite(saved, header, **entries)
    with pytest.raises(ValueError, match=rf"run\.npz: .*{cause}"):
        gi.load(saved)


def test_other_files_are_refused(tmp_path):
    (tmp_path / "empty.npz").touch()
    np.save(tmp_path / "image.npy", np.eye(3))
    np.savez(tmp_path / "arrays.npz", mean=np.eye(3))
    noisy_result((3, 4))[0].report(tmp_path / "report.json")
    causes = {"empty.npz": "empty", "image.npy": "neither", "arrays.npz": "not a result"}
    for name, cause in (causes | {"report.json": "prior"}).items():
        with pytest.raises(ValueError, match=f"{name}.*{cause}"):
            gi.load(tmp_path / name)
    with pytest.raises(FileNotFoundError):
        gi.load(tmp_path / "missing.npz")


def test_a_file_cut_short_is_refused(saved):
    content = saved.read_bytes()
    for length in range(2, len(content), 97):
        saved.write_bytes(content[:length])
        with pytest.raises(ValueError, match=r"run\.npz: .*cut short"):
            gi.load(saved)


def test_a_changed_byte_is_refused_or_changes_nothing(saved):
    content, whole = saved.read_bytes(), everything_in(gi.load(saved))
    refusals = []
    for place in range(0, len(content), 7):
        saved.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            loaded = gi.load(saved)
        except ValueError as error:
            refusals.append(str(error))
        else:
            np.testing.assert_equal(everything_in(loaded), whole)
    assert len(refusals) > len(content) / 14
    assert all(refusal.startswith(str(saved)) for refusal in refusals)


def test_damage_is_found_in_entries_too_long_to_be_checked_at_once(saved):
    noisy_result((40, 40), 4)[0].save(saved)
    content = saved.read_bytes()
    start = content.rindex(b"{'descr'")
    for place in [*range(start, start + 70), start + 20_000]:
        saved.write_bytes(content[:place] + b"[" + content[place + 1 :])
        with pytest.raises(ValueError, match=r"run\.npz: .*damaged"):
            gi.load(saved)


def test_a_compressed_copy_loads(saved):
    whole = everything_in(gi.load(saved))
    with np.load(saved) as stored:
        entries = dict(stored)
    np.savez_compressed(saved, **entries)
    np.testing.assert_equal(everything_in(gi.load(saved)), whole)


def test_a_result_too_large_for_memory_is_refused(saved, monkeypatch):
    monkeypatch.setattr(results, "memory_limit", lambda: 1000)
    with pytest.raises(ValueError, match="GiB of memory"):
        gi.load(saved)


def test_a_full_disk_leaves_the_earlier_file(saved, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    earlier = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        noisy_result((5, 5))[0].save(saved)
    assert saved.read_bytes() == earlier
    assert list(saved.parent.iterdir()) == [saved]
