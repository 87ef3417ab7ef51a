"""What a run without chains saves, and what it says of the options for chains."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.cli import main
from glmimaging.workflow.planning import Run
from tests.support.scenes import cells

NOISY = np.random.default_rng(0).normal(cells(48), 0.1).astype(np.float32)


def test_a_saved_result_holds_no_draws_and_yet_gives_them():
    post = gi.restore(NOISY, sigma=0.1)
    post.save("run.npz")
    assert Path("run.npz").stat().st_size < 12 * NOISY.nbytes
    np.testing.assert_array_equal(gi.load("run.npz")[200], post[200])

    # As if another release had found another mean and std.
    errors = (post[7] - post.mean) / post.std
    post.mean, post.std = post.mean + 1, 2 * post.std
    post.save("run.npz")
    np.testing.assert_allclose(gi.load("run.npz")[7], post.mean + post.std * errors, atol=1e-5)


def test_a_pickle_does_not_hold_the_inputs_folder():
    Path("Jane Roe").mkdir()
    np.save("Jane Roe/scan.npy", NOISY)
    assert b"Jane Roe" not in pickle.dumps(gi.restore("Jane Roe/scan.npy", sigma=0.1))


def test_options_for_chains_are_named_as_idle():
    with pytest.warns(UserWarning, match="no use of chains or burn_in or checkpoint.*prior='gmm'"):
        gi.restore(NOISY, sigma=0.1, chains=2, burn_in=3, checkpoint="run.npz")


def test_ctrl_c_promises_no_resume_if_nothing_was_saved(monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    np.save("a.npy", NOISY)
    monkeypatch.setattr(Run, "sample", interrupted)
    assert main(["denoise", "a.npy", "--sigma=0.1", "--checkpoint=run.npz"]) == 130
    assert capsys.readouterr().err.endswith("error: interrupted\n")
