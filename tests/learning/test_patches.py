"""Fitting the prior on patches."""

import numpy as np
import pytest
from PIL import Image

import glmimaging as gi
from glmimaging.cli import main
from glmimaging.learning.patches.chains import advanced
from glmimaging.learning.patches.statistics import coefficients_of, statistics_of
from glmimaging.priors.patch_mixture import PatchMixture
from tests.support.patches import log_density, random_expert

SMALL = gi.PatchMixturePrior([random_expert()], [random_expert(planes=3)])


def test_the_statistics_are_the_gradient_of_the_log_density():
    expert, other = random_expert(seed=0), random_expert(seed=1)
    x = np.random.default_rng(0).normal(0, 0.1, (1, 1, 5, 6))
    shares, moments = statistics_of(expert, coefficients_of(expert, x))

    def moved(step):
        roots = expert.roots + step * other.roots
        changed = expert._replace(
            log_heights=expert.log_heights + step * np.array([1, -2]), roots=roots
        )
        return log_density([changed], x[0])[0] / x.size

    slope = shares @ [1, -2] - np.vdot(moments, other.roots @ expert.roots.mT)
    assert (moved(1e-5) - moved(-1e-5)) / 2e-5 == pytest.approx(slope, rel=1e-5)


def stripes(across, down):
    """Two components, whose stiffness along each axis is given."""
    rows, columns = np.divmod(np.arange(1, 9), 3)
    diagonal = np.sqrt(across * columns + down * rows)
    roots = np.array([1.0, 0.4])[:, None, None, None] * np.diag(diagonal)
    return PatchMixture(3, 1, np.array([0.0, -0.5]), roots)


def draws_of(expert, seed):
    zeros = np.zeros((1, 16, 48, 48), np.float32)
    return advanced(zeros, [expert], zeros, np.asarray(3.0), 60, np.random.default_rng(seed))[0]


def contrasts(images):
    return np.array([np.diff(images, n, axis).std() for axis in (1, 2) for n in (1, 2)])


@pytest.mark.parametrize("noise", [None, 0.04])
def test_fitting_recovers_a_known_prior(noise):
    truth, start = stripes(60, 10), stripes(15, 40)
    clean = draws_of(truth, 0)
    images = clean + (noise or 0) * np.random.default_rng(0).standard_normal(clean.shape)
    fitted = gi.PatchMixturePrior([start]).fit(
        images, steps=60, seed=0, min_std=1e-4, noise_std=noise
    )
    # Overlapping patches can trade precision among themselves, so compare what the priors draw.
    assert np.abs(contrasts(draws_of(start, 1)) / contrasts(clean) - 1).max() > 0.3
    np.testing.assert_allclose(contrasts(draws_of(fitted.grey[0], 1)), contrasts(clean), rtol=0.05)


def test_units_and_saving_change_nothing(tmp_path):
    image = np.random.default_rng(0).normal(0.5, 0.1, (20, 24))
    one = SMALL.fit(image, steps=1, seed=0, noise_std=0.05)
    other = SMALL.fit(100 * image, steps=1, seed=0, noise_std=5, data_range=100)
    np.testing.assert_allclose(other.grey[0].roots, one.grey[0].roots, atol=1e-2)
    one.save(tmp_path / "prior.json")
    assert gi.load(tmp_path / "prior.json").parameters() == one.parameters()


def test_the_command_learns_colour_from_noisy_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noisy = np.random.default_rng(0).normal(128, 10, (64, 64, 3)).astype(np.uint8)
    Image.fromarray(noisy).save("noisy.png")
    SMALL.save("start.json")
    assert main(["fit", "noisy.png", "--prior=start.json", "--noise-std=auto", "--steps=1"]) == 0
    fitted = gi.load("prior.json")
    assert fitted.colour
    assert fitted.provenance["noise_std"] == pytest.approx(10 / 255, rel=0.1)
    with pytest.raises(ValueError, match="fitted to colour images"):
        fitted.sample((8, 8))
    assert main(["fit", "noisy.png", "--prior=tv", "--noise-std=10", "--force"]) != 0


@pytest.mark.parametrize(
    ("images", "options", "message"),
    [
        ([np.eye(8)], {}, "at least 16 pixels"),
        ([np.linspace(0, 1, 99)], {}, "two axes"),
        ([np.eye(20)], {"noise_std": -1}, "noise_std"),
        ([np.eye(20)], {"noise_std": "find"}, "noise_std"),
    ],
)
def test_bad_input_is_named(images, options, message):
    with pytest.raises(ValueError, match=message):
        SMALL.fit(images, steps=1, **options)
