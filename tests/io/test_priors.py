import json
from pathlib import Path

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.io.priors import read_prior
from glmimaging.priors.base import described

FIXTURE = Path(__file__).parent / "fixtures" / "prior-v1.json"
STORED = gi.GMMGradientPrior([0.25, 0.75], [0.02, 0.2], strength=1.5, boundary="circular")


def edited(**changes):
    return json.dumps(json.loads(FIXTURE.read_text()) | changes)


@pytest.mark.parametrize(
    "prior",
    [
        gi.GaussianGradientPrior(0.3, boundary="circular"),
        gi.TVPrior(0.3, isotropic=True, spacing=(2, 1, 1), strength="auto"),
        gi.StudentTGradientPrior(3, 0.1, strength=2),
        gi.GMMGradientPrior([1, 2, 7], [0.1, 0.2, 0.3], means=[0, -0.1, 0.1]),
        gi.FieldOfExpertsPrior(),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_a_saved_prior_comes_back_exactly(prior, tmp_path):
    prior.save(tmp_path / "new" / "prior.json")
    assert described(gi.load(tmp_path / "new" / "prior.json")) == described(prior)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_as_editors_save_it(encoding, tmp_path):
    (file := tmp_path / "p.json").write_text(FIXTURE.read_text(), encoding, newline="\r\n")
    assert described(gi.load(file)) == described(STORED)


def test_version_1_of_a_patch_mixture():
    prior = gi.load(FIXTURE.with_stem("prior-v1-patch"))
    (expert,) = prior.grey
    assert (expert.size, expert.dilation, prior.colour, prior.strength) == (3, 1, (), 0.5)
    np.testing.assert_array_equal(expert.log_heights, [0, -2])
    np.testing.assert_array_equal(expert.roots, np.arange(1, 33).reshape(2, 1, 8, 2))


def test_version_1_of_an_adapted_prior():
    steps = 2.0 ** -np.arange(6).reshape(2, 3)
    maps = {"peaks": np.eye(4, 6) / 2, "levels": steps / 4, "points": (0.01, 3, 1.5)}
    stated = gi.AdaptedPrior((4, 6), [steps / 2**i for i in range(6)], step=2, **maps)
    stored = gi.load(FIXTURE.with_stem("prior-v1-adapted"))
    # Another build of zlib may pack the same maps differently, so their effects are compared.
    weights = [prior.unit_terms((4, 6), 0)[0].weights for prior in (stored, stated)]
    np.testing.assert_array_equal(*weights)
    np.testing.assert_equal(stored._sky(), stated._sky())


@pytest.mark.parametrize("name", ["prior-v1-fitted.json", "prior-v2.json"])
def test_a_fitted_prior_is_used_at_the_range_of_its_fit(name):
    y = np.random.default_rng(0).normal(np.linspace(500, 12500, 400), 300).astype(np.uint16)
    prior = gi.load(FIXTURE.with_name(name))
    assert gi.DenoisingProblem(sigma=300, prior=prior).plan(y).data_range == 65535
    assert gi.DenoisingProblem(sigma=300).plan(y).data_range < 15000


def test_provenance_survives_loading_and_saving(tmp_path):
    gi.load(FIXTURE).save(tmp_path / "p.json")
    assert json.loads((tmp_path / "p.json").read_text())["provenance"] == {"images": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not valid JSON"),
        (FIXTURE.read_text()[:90], "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[1]", "format"),
        ('{"psnr": 30}', "format"),
        (edited(version=3), "newer glmimaging"),
        (edited(type="Prior"), "is not one of"),
        (edited(type=["Prior"]), "got `array`.*type"),
        (edited(fitted_range={"data_range": 0, "fill": 1}), "fitted_range"),
        (edited(parameters=[1]), "parameters"),
        (edited(parameters={"weights": None}), "lack weights, stds"),
        (edited(parameters={"weights": [1], "stds": [-1]}), "stds must be positive"),
        (edited(parameters={"weights": [1], "stds": [1], "sclae": 1}), "sclae"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_is_named_with_its_fault(text, message, tmp_path):
    (tmp_path / "mine.json").write_text(text)
    with pytest.raises(ValueError, match=f"mine.json.*{message}"):
        read_prior(tmp_path / "mine.json")
