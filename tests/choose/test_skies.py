"""Faint counts and star fields come out with the right fluxes, or fail their check."""

import numpy as np
import pytest
from scipy import ndimage

import glmimaging as gi
from glmimaging.chains.checkpoint import Checkpoint
from tests.support.scenes import cells, photograph

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")
PSF, SIDE = gi.gaussian_kernel(1.2), 48
QUICK = {"n_samples": 64, "burn_in": 8, "seed": 0}


def stars(level, fluxes):
    x, generator = np.full((SIDE, SIDE), level, float), np.random.default_rng(0)
    places = generator.integers(4, SIDE - 4, (2, len(fluxes)))
    np.add.at(x, tuple(places), fluxes)
    return x, places


def telescope(prior="auto", background=0.0, **options):
    noise = gi.PhotonNoise(background=background)
    return gi.DeblurringProblem(PSF, noise=noise, prior=prior, **options)


def chosen_for(x):
    return telescope().plan(telescope().simulate(x, seed=0)).prior


def test_a_crowded_field_keeps_its_fluxes_and_its_sky():
    x, places = stars(1.5, np.geomspace(40, 1e5, 16))
    post = telescope().posterior_samples(telescope().simulate(x, seed=0), **QUICK)
    truth, *draws = ndimage.uniform_filter(np.concatenate([x[None], post]), (1, 5, 5))[:, *places]
    scores = (np.mean(draws, axis=0) - truth) / np.std(draws, axis=0)
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.6  # chance leaves that range once in 300 fields
    assert np.median(post.mean) == pytest.approx(1.5, abs=0.15)
    assert post.check.passed


def test_a_sky_that_the_background_nearly_explains_is_not_lifted():
    x, _ = stars(0.01, [150, 30])
    problem = telescope(background=0.4)
    y = problem.simulate(x, seed=0)
    post = problem.posterior_samples(y, 32, burn_in=4, seed=0)
    assert post.mean.sum() == pytest.approx(x.sum(), abs=3 * np.sqrt(y.sum()))
    assert post.samples.min() >= 0


def test_faint_cells_on_a_dark_ground_are_not_lifted():
    problem = gi.DenoisingProblem(noise="photon", prior="auto")
    y = problem.simulate(2 * cells(64) + 0.02, seed=0)
    post = problem.posterior_samples(y, **QUICK)
    assert post.mean.sum() == pytest.approx(y.sum(), abs=3 * np.sqrt(y.sum()))


@pytest.mark.parametrize("options", [{}, {"bounds": (0, None)}, {"saturation": 255}])
def test_very_faint_cells_keep_their_light(options):
    problem = gi.DenoisingProblem(noise="photon", prior="auto", **options)
    y = problem.simulate(0.4 * cells(96) + 0.005, seed=0)
    post = problem.posterior_samples(y, **QUICK)
    assert post.mean.sum() == pytest.approx(y.sum(), abs=3 * np.sqrt(y.sum()))


def test_the_intervals_of_dim_cells_on_a_dark_ground_hold():
    x, problem = 6 * cells(96, seed=3) + 0.02, gi.DenoisingProblem(noise="photon", prior="auto")
    post = problem.posterior_samples(problem.simulate(x, seed=0), **QUICK)
    assert np.mean(np.abs(post.mean - x) < 1.645 * post.std) > 0.8


def test_a_bright_disk_on_an_empty_ground_keeps_its_edge():
    x = 8.0 * (np.hypot(*np.indices((96, 96)) - 40) < 15) + 0.02
    problem = gi.DenoisingProblem(noise="photon", prior="auto")
    assert isinstance(problem.plan(problem.simulate(x, seed=0)).prior, gi.NetworkPrior)


def test_a_total_that_is_lifted_fails_the_check():
    rough = gi.AdaptedPrior((SIDE, SIDE), np.full((6, SIDE, SIDE), 0.2))
    problem = gi.DenoisingProblem(noise=gi.PhotonNoise(background=4), prior=rough, data_range=3)
    with pytest.warns(gi.ModelWarning, match="photons in all"):
        post = problem.posterior_samples(problem.simulate(np.zeros((SIDE, SIDE)), seed=0), **QUICK)
    assert not post.check.passed


def test_the_mixture_fails_the_check_where_it_flattens_faint_counts():
    problem = gi.DenoisingProblem(noise="photon", prior=gi.GMMGradientPrior())
    with pytest.warns(gi.ModelWarning, match="prior='auto'"):
        problem.posterior_samples(problem.simulate(0.6 * photograph(), seed=0), **QUICK)


def test_a_pass_on_few_photons_says_what_it_could_not_test():
    problem = gi.DenoisingProblem(noise="photon", prior=gi.GMMGradientPrior())
    for level, is_told in ((1, True), (20, False)):
        check = problem.posterior_samples(
            problem.simulate(np.full((16, 16), level), seed=0), **QUICK
        ).check
        assert ("So few photons" in check.message) == is_told


@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
@pytest.mark.parametrize("share", [0.5, 1])
def test_a_background_that_exceeds_the_counts_is_pointed_out(share):
    expected = np.full((32, 32), 6.0)
    expected[8:16, 16:24] *= share
    problem = gi.DenoisingProblem(noise=gi.PhotonNoise(background=6), prior=gi.TVPrior())
    y = np.random.default_rng(0).poisson(expected)
    message = problem.posterior_samples(y, 8, burn_in=4, seed=0).check.message
    assert ("Around [12, 20]" in message) == ("stated background" in message) == (share < 1)


@pytest.mark.parametrize("counts", [2, 300])
def test_a_photograph_is_not_taken_for_a_sky(counts):
    assert "points" not in chosen_for(2 * counts * photograph(64)).parameters()


def test_faint_counts_beside_a_dark_shape_are_not_taken_for_stars():
    assert isinstance(chosen_for(2 * photograph(128)), gi.NetworkPrior)


def test_a_sky_can_be_saved_resumed_and_averaged(tmp_path, monkeypatch):
    y = telescope().simulate(stars(2, [500, 80])[0], seed=0)
    options = {"burn_in": 4, "seed": 0, "moments": "rao-blackwell"}
    post = telescope().posterior_samples(y, 32, **options)
    np.testing.assert_allclose(post.mean, post.samples.mean(axis=0), atol=0.3)
    post.prior.save(tmp_path / "prior.json")
    saved = telescope(gi.load(tmp_path / "prior.json"))
    options["checkpoint"], save = tmp_path / "run", Checkpoint.save

    def interrupt(checkpoint, run):
        save(checkpoint, run)
        raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save_if_due", interrupt)
    with pytest.raises(KeyboardInterrupt):
        saved.posterior_samples(y, 32, **options)
    monkeypatch.undo()
    again = saved.posterior_samples(y, 32, **options)
    np.testing.assert_array_equal(again.samples, post.samples)


def test_the_rao_blackwellised_variance_of_a_sky_is_that_of_its_draws():
    levels, stds = np.full((64, 4), 30.0), np.broadcast_to([[[0.5]], [[1e9]]], (2, 64, 4))
    prior = gi.AdaptedPrior((64, 4), stds, axes=1, levels=levels)
    problem = gi.DenoisingProblem(noise=gi.PhotonNoise(), prior=prior, data_range=1, channel_axis=0)
    y = np.random.default_rng(0).poisson(levels)
    post = problem.posterior_samples(y, 256, seed=0, moments="rao-blackwell")
    # Each row is a posterior of its own, so their scatter gives the Monte Carlo error.
    ratios = np.mean(post.std**2, axis=1) / post.samples.var(axis=0, ddof=1).mean(axis=1)
    assert abs(np.log(ratios).mean()) < 4 * np.log(ratios).std() / np.sqrt(len(ratios))


@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
def test_a_single_count_gives_no_bright_sky():
    y = np.zeros((SIDE, SIDE))
    y[20, 30] = 1
    post = telescope().posterior_samples(y, 16, burn_in=4, seed=0)
    assert 0 < post.mean.sum() < 10


def test_a_sky_has_no_draws_without_data():
    prior = gi.AdaptedPrior((2, 2), np.ones((6, 2, 2)), levels=np.ones((2, 2)))
    with pytest.raises(ValueError, match="no draws of its own"):
        prior.sample((2, 2))


def test_a_sky_is_refused_where_its_points_cannot_be_drawn():
    prior, y = chosen_for(stars(2, [500, 80])[0]), np.ones((SIDE, SIDE))
    for problem in (
        telescope(prior, bounds=(0, 9)),
        gi.DeblurringProblem(PSF, sigma=1, prior=prior),
    ):
        with pytest.raises(ValueError, match="that of a sky"):
            problem.posterior_samples(y)


@pytest.mark.parametrize("points", [(2, 1, 1), (0.1, 0, 1), (0.1, 1)])
def test_a_faulty_law_of_points_is_refused(points):
    with pytest.raises(ValueError, match="points must be three positive numbers"):
        gi.AdaptedPrior((2, 2), np.ones((6, 2, 2)), levels=np.ones((2, 2)), points=points)


@pytest.mark.filterwarnings("ignore::glmimaging.ModelWarning")
@pytest.mark.parametrize("fault", ["gap", "saturated", "camera", "dark channel"])
def test_awkward_skies_keep_their_brightest_star(fault):
    x, (rows, columns) = stars(1, [3000, 200])
    problem, offset = telescope(), 0
    if fault == "camera":
        problem, offset = (
            gi.DeblurringProblem(PSF, noise=gi.PhotonNoise(2, 50, 3), prior="auto"),
            50,
        )
    y = problem.simulate(x + offset, seed=0).astype(float)
    if fault == "gap":
        y[:, columns[0] + 1] = np.nan
    elif fault == "saturated":
        problem, y = telescope(saturation=150), y.clip(max=150)
    elif fault == "dark channel":
        problem, y = telescope(channel_axis=0), np.stack([y, 0 * y])
    mean = problem.posterior_samples(y, 16, burn_in=4, seed=0).mean - offset
    aperture = np.s_[..., rows[0] - 2 : rows[0] + 3, columns[0] - 2 : columns[0] + 3]
    assert mean[aperture].sum() == pytest.approx(x[aperture].sum(), abs=300)
