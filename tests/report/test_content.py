"""What each kind of result shows."""

import numpy as np
import pytest

import glmimaging as gi
from glmimaging.plan import Choice
from glmimaging.report import style
from glmimaging.report.content import make_content
from glmimaging.report.layout import MOST_PIXELS, ImageView
from glmimaging.report.panels import Scale
from glmimaging.report.summary import summarise
from tests.support.results import noisy_result

pytestmark = pytest.mark.filterwarnings("ignore::glmimaging.ConvergenceWarning")


def content_of(result, truth=None):
    return make_content(result, truth, summarise(result, truth, None))


def panels_of(content):
    return {panel.key: panel for panel in content.panels.main + content.panels.further}


@pytest.mark.parametrize(
    ("n_samples", "band", "note"),
    [
        (1, "range of the samples", "One sample says nothing of the uncertainty."),
        (18, "range of the samples", "90% intervals need at least 19 samples."),
        (19, "90% interval", ""),
    ],
)
def test_few_draws_claim_no_more_than_they_show(n_samples, band, note):
    content = content_of(*noisy_result((8, 8), n_samples, chains=1))
    assert (content.profile.band, content.wording.view) == (band, note)
    assert ("Coverage" in [score.name for score in content.wording.scores]) == (n_samples == 19)
    assert ("std" in panels_of(content)) == (n_samples > 1)


def test_an_image_shows_its_own_values_in_the_users_units():
    result, truth = noisy_result((12, 15), 40, scale=4095.0)
    content = content_of(result, truth)
    panels = panels_of(content)
    expected = {
        "observation": result._record.observation,
        "mean": result.mean,
        "std": result.std,
        "error": result.mean - truth,
        "truth": truth,
    }
    assert list(panels) == list(expected)
    for key, values in expected.items():
        np.testing.assert_allclose(panels[key].values, values)
    assert panels["mean"].scale == panels["observation"].scale == Scale("gray", 0, 4095)
    assert panels["std"].scale[1:] == pytest.approx((result.std.min(), result.std.max()), rel=0.05)
    for panel in content.panels.samples:
        index = int(panel.title.removeprefix("Sample "))
        np.testing.assert_array_equal(panel.values, result.samples[index])


@pytest.mark.parametrize("keep_samples", [True, False])
def test_the_band_is_the_results_interval_along_the_middle_row(keep_samples):
    result, _ = noisy_result((12, 15), 40, keep_samples=keep_samples)
    profile = content_of(result).profile
    assert profile.title == "Profile along [6, :]"
    np.testing.assert_allclose([profile.low, profile.high], np.array(result.interval())[:, 6], 1e-5)


def test_colour_is_shown_alike_wherever_its_axis_is():
    image = np.random.default_rng(0).random((5, 6, 3))
    for axis in (0, 1, -1):
        moved = np.moveaxis(image, -1, axis)
        np.testing.assert_array_equal(ImageView(moved.shape, axis).picture(moved), image)


def test_other_numbers_of_channels_show_one_and_say_which():
    result, _ = noisy_result((9, 8, 5), channel_axis=-1)
    content = content_of(result)
    np.testing.assert_array_equal(panels_of(content)["mean"].values, result.mean[..., 2])
    assert "channel 2 (of 0 to 4)" in content.wording.view


def test_a_volume_is_three_slices_stretched_by_its_spacing():
    volume = np.random.default_rng(0).random((4, 10, 12))
    picture = ImageView(volume.shape, spacing=(2.0, 1.0, 1.0)).picture(volume)
    assert picture.shape == (10 + 1 + 8, 12 + 1 + 8)
    np.testing.assert_array_equal(picture[:10, :12], volume[2])
    np.testing.assert_array_equal(picture[11:, :12], volume[:, 5].repeat(2, axis=0))
    np.testing.assert_array_equal(picture[:10, 13:], volume[:, :, 6].T.repeat(2, axis=1))
    assert np.isnan(picture[10:, 12:]).all()


def test_a_volume_whose_middle_is_empty_is_cut_where_it_is_brightest():
    volume = np.random.default_rng(0).random((9, 10, 12, 2))
    (view := ImageView(volume.shape, channel_axis=-1)).aim(volume)
    assert view.centre == [4, 5, 6, 1]
    volume[1, 7, 3, 1] = 50
    view.aim(volume)
    assert view.centre == [1, 7, 3, 1]
    assert view.line(volume).max() == 50


def test_so_is_one_whose_object_lies_to_one_side():
    volume = np.zeros((9, 10, 12))
    volume[4, 1, 2] = 1
    (view := ImageView(volume.shape)).aim(volume)
    assert view.centre == [4, 1, 2]


def test_a_large_image_is_thinned():
    image = np.arange(1500 * 1001.0).reshape(1500, 1001)
    picture = ImageView(image.shape).picture(image)
    assert picture.size <= MOST_PIXELS
    np.testing.assert_array_equal(picture, image[::2, ::2])


def test_a_complex_image_shows_magnitude_and_phase():
    result, truth = noisy_result((9, 8), dtype=np.complex128)
    panels = panels_of(content_of(result, truth))
    np.testing.assert_allclose(panels["mean"].values, np.abs(result.mean))
    np.testing.assert_allclose(panels["phase"].values, np.angle(result.mean))
    np.testing.assert_allclose(panels["error"].values, np.abs(result.mean - truth))


def test_unobserved_pixels_have_a_colour_of_their_own():
    data = np.where(np.eye(8), np.nan, 0.5)
    content = content_of(noisy_result((8, 8), observation=data)[0])
    pixels = style.coloured(panels_of(content)["observation"])
    np.testing.assert_array_equal((pixels == style.UNOBSERVED).all(axis=2), np.eye(8))
    assert "not observed" in content.wording.view


@pytest.mark.parametrize(
    ("low", "high"),
    [(0, 1), (0, 65535), (-3e-9, 3e-9), (0.0381, 0.0394), (1e6, 1e6 + 1), (-1024, -1023.9)],
)
def test_a_colour_bar_is_labelled_with_distinct_true_values(low, high):
    ticks = style.ticks(Scale("gray", low, high))
    assert len(ticks) >= 2
    for value, label in ticks.items():
        assert float(label.replace("−", "-")) == pytest.approx(value, abs=1e-6 * (high - low))


SHAPE = (10, 12)
MASK = np.random.default_rng(0).random(SHAPE) < 0.7
MASK[5, 6] = MASK[0, 0] = True
MATRIX = np.random.default_rng(1).standard_normal((50, 120))
PROBLEMS = {
    "DCTInpaintingProblem": ({"mask": MASK}, "Observed DCT (log₁₀)", SHAPE),
    "InpaintingProblem": ({"mask": MASK}, "Observation", SHAPE),
    "SuperResolutionProblem": ({"factor": 2}, "Observation", (5, 6)),
    "MRIProblem": (
        {"mask": MASK, "coil_maps": np.ones((2, *SHAPE)), "complex_image": True},
        "Observed k-space (log₁₀)",
        SHAPE,
    ),
    "TomographyProblem": (
        {"angles": [0, 60, 120], "circle": False, "shape": SHAPE},
        "Observed sinogram",
        (17, 3),
    ),
    "InverseProblem": ({"operator": MATRIX, "shape": SHAPE}, "Observation", (8, 7)),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_problems_data_is_shown_as_what_it_is(name):
    arguments, title, shape = PROBLEMS[name]
    x = np.random.default_rng(2).random(SHAPE)
    problem = getattr(gi, name)(**arguments, sigma=0.1, prior=gi.GaussianGradientPrior())
    y = problem.simulate(x, seed=0)
    post = problem.posterior_samples(y, 4, burn_in=0, seed=0, backend="torch")
    content = content_of(post, x)
    panels = panels_of(content)
    assert (panels["observation"].title, panels["observation"].values.shape) == (title, shape)
    assert panels["naive"].values.shape == SHAPE
    assert (content.profile.observation is not None) == (name == "InpaintingProblem")
    if "mask" in arguments:
        np.testing.assert_array_equal(np.isnan(panels["observation"].values), ~MASK)


PHOTONS = {"noise": "photon", "noise_gain": 4.0, "noise_offset": 100.0, "noise_read_std": 0.0}


def test_the_noise_its_limits_and_the_choices_are_named():
    plan = {
        "noise": Choice(gi.PhotonNoise(gain=4, offset=100), "found", "it grows"),
        "sigma": Choice(None, "default"),
        "bounds": Choice((0.0, None)),
        "saturation": Choice(255.0),
        "data_range": Choice(1.0, "found", "the span"),
    }
    words = content_of(noisy_result((8, 8), plan=plan, noise="photon")[0]).wording
    model = "Denoising  ·  total variation  ·  photon noise  ·  0 ≤ x  ·  saturating at 255"
    assert words.subtitle.startswith(model)
    assert (
        words.choices == "Chosen from the data: photon noise with gain 4, offset 100; data range 1."
    )
    assert words.settings["data range"] == "1 (found: the span)"
    assert content_of(noisy_result((8, 8))[0]).wording.choices == ""


def test_frames_and_channels_each_show_their_middle_one():
    result, truth = noisy_result((5, 2, 8, 9), channel_axis=[0, 1], plan={"axes": Choice("TCYX")})
    content = content_of(result, truth)
    np.testing.assert_array_equal(panels_of(content)["mean"].values, result.mean[2, 1])
    assert "frame 2 (of 0 to 4)" in content.wording.view


@pytest.mark.parametrize(("contrast", "is_shared"), [(1, True), (0.02, False)])
def test_data_that_would_look_black_gets_a_scale_of_its_own(contrast, is_shared):
    data = contrast * noisy_result((8, 8))[0].mean
    panels = panels_of(content_of(noisy_result((8, 8), observation=data)[0]))
    assert (panels["observation"].scale == panels["mean"].scale) == is_shared


def test_counts_with_an_exposure_do_not_share_the_scale_of_the_image():
    counts = np.random.default_rng(0).poisson(500, (8, 8)).astype(float)
    result, _ = noisy_result(
        (8, 8), observation=counts, plan={"noise": Choice(gi.PhotonNoise(exposure=1000))}
    )
    content = content_of(result)
    assert panels_of(content)["observation"].scale.low > 300
    assert content.profile.observation is None
