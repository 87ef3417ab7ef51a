"""A checkpoint goes on under the choices with which it began, whichever release made them."""

import shutil

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.chains.checkpoint import stored_header
from tests.support.automatic_runs import DATA, data, run

pytestmark = pytest.mark.filterwarnings("ignore")


def stored(name, folder, version=2):
    return shutil.copy(DATA / f"checkpoint_v{version}_{name}.npz", folder / "run.npz")


def assert_went_on(path, post):
    """Its 8 sweeps of burn-in and 16 draws were not begun anew, and nothing was set aside."""
    assert [each.name for each in path.parent.iterdir()] == ["run.npz"]
    assert (stored_header(path)["version"], post.diagnostics.burn_in) == (3, 8)


@pytest.mark.parametrize(
    ("name", "version", "recorded"),
    [
        ("grey_levels", 1, {"data_range": 1, "sigma": "auto"}),
        ("grey_levels", 2, {"data_range": 1, "sigma": "auto"}),
        ("counts", 2, {"prior": gi.GMMGradientPrior()}),
        ("stack", 2, {"axes": "QYX", "channel_axis": None}),
        ("white", 2, {}),
        ("camera", 2, {}),
    ],
)
def test_a_run_of_an_earlier_release_goes_on_under_its_own_choices(
    tmp_path, name, version, recorded
):
    with np.load(path := stored(name, tmp_path, version)) as before:
        trace = before["trace"][:8]
    post = run(name, path)
    assert_went_on(path, post)
    with np.load(path) as after:
        np.testing.assert_array_equal(after["trace"][:8], trace)
    wanted = {key: gi.Choice(value) for key, value in recorded.items()}
    assert post.plan.adding(**wanted) == post.plan
    if recorded:  # which a new run would not choose
        assert {*recorded} <= {*run(name).plan.differences(post.plan)}
    again = run(name, path)  # the file now holds the plan
    assert again.plan == post.plan
    np.testing.assert_array_equal(again.mean, post.mean)


@pytest.mark.parametrize("name", ["off_centre", "white", "grey_levels"])
def test_or_else_from_its_chains_and_the_old_file_is_kept(tmp_path, monkeypatch, name):
    monkeypatch.setattr("glmimaging.problems.resuming._former_choices", lambda *_: ())
    if name == "white":  # as if the rule had changed since
        monkeypatch.setattr("glmimaging.noise.gaussian.white_sigma", lambda *_: 0.11)
    path, original = stored(name, tmp_path), (DATA / f"checkpoint_v2_{name}.npz").read_bytes()
    (tmp_path / "run.v2.npz").write_bytes(b"the user's")
    post, fresh = run(name, path), run(name, seed=6)
    assert "goes on from its chains" in post.warnings[0]
    assert (tmp_path / "run.v2-2.npz").read_bytes() == original
    assert (tmp_path / "run.v2.npz").read_bytes() == b"the user's"
    assert post.plan.differences(fresh.plan) == ["seed"]
    assert np.mean(np.abs(post.mean - fresh.mean) / fresh.std) < 0.4
    np.testing.assert_array_equal(run(name, path).mean, post.mean)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("change", ["data", "seed", "shape"])
def test_that_of_another_run_is_refused_and_left_alone(tmp_path, version, change):
    original = (path := stored("camera", tmp_path, version)).read_bytes()
    other = {"data": np.roll(data("camera"), 14, axis=0), "shape": data("camera")[:, :39]}
    with pytest.raises(ValueError, match="belongs to another run"):
        run("camera", path, other.get(change), seed=6 if change == "seed" else 5)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [original]


def test_version_3_finds_nothing_anew(tmp_path, monkeypatch):
    for rule in ("choose_noise", "choose_range", "find_prior"):
        monkeypatch.setattr(f"glmimaging.choose.{rule}", None)
    post = run("camera", path := stored("camera", tmp_path, 3))
    assert_went_on(path, post)
    assert post.plan.found == ["noise", "data_range", "prior"]
    assert isinstance(post.prior, gi.AdaptedPrior)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"noise": "laplace"}, {"prior": "auto"}),
        ({}, {"data_range": "auto"}),
        ({"sigma": 0.2}, {"sigma": None}),
        ({"sigma": None, "noise": "laplace"}, {"noise": None}),
    ],
)
def test_a_stored_choice_does_not_overrule_a_call_that_asks_for_another(tmp_path, before, after):
    def sample(**options):
        problem = gi.DeblurringProblem([[0.25, 0.5, 0.25]], **{"sigma": 0.1} | options)
        path = tmp_path / "run.npz"
        return problem.posterior_samples(data("white") / 2, 4, burn_in=1, seed=0, checkpoint=path)

    sample(**before)
    sample(**before)
    with pytest.raises(ValueError, match="belongs to another run"):
        sample(**before | after)


def test_a_file_that_is_no_checkpoint_is_refused_and_left_alone(tmp_path):
    (path := tmp_path / "notes.txt").write_bytes(b"the user's")
    with pytest.raises(ValueError, match="not a checkpoint"):
        gi.DenoisingProblem(sigma=0.1).posterior_samples(np.eye(8), 8, checkpoint=path)
    assert path.read_bytes() == b"the user's"
