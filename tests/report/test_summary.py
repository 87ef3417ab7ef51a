import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import glmimaging as gi
from tests.support.results import noisy_result, result_of


@pytest.fixture
def report(tmp_path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def write_and_read(result, *arguments, **options):
        result.report(tmp_path / "report.json", *arguments, **options)
        return json.loads((tmp_path / "report.json").read_text(), parse_constant=refuse)

    return write_and_read


@pytest.mark.parametrize(
    ("shape", "channel_axis"),
    [((20, 17), None), ((20, 17, 3), -1), ((8, 20, 17), 0), ((50,), None), ((8, 9, 10), None)],
)
def test_scores_are_those_of_scikit_image(report, shape, channel_axis):
    result, truth = noisy_result(shape, scale=255.0, dtype=float, channel_axis=channel_axis)
    numbers = report(result, truth)
    psnr, naive = (
        peak_signal_noise_ratio(truth, x, data_range=255)
        for x in (result.mean, result._record.naive)
    )
    ssim = structural_similarity(truth, result.mean, data_range=255, channel_axis=channel_axis)
    found = [numbers[name] for name in ("psnr", "naive_psnr", "gain", "ssim")]
    assert found == pytest.approx([psnr, naive, psnr - naive, ssim])


def test_ssim_of_a_thin_stack_averages_its_slices_and_a_tiny_image_has_none(report):
    result, truth = noisy_result((2, 9, 10), dtype=float)
    each = [
        structural_similarity(*pair, data_range=1) for pair in zip(truth, result.mean, strict=True)
    ]
    assert report(result, truth)["ssim"] == pytest.approx(np.mean(each))
    assert report(*noisy_result((3, 4)))["ssim"] is None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n_samples", [1, 7, 203])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
@pytest.mark.parametrize("keep_samples", [True, False])
def test_coverage_is_that_of_the_results_intervals(report, n_samples, dtype, keep_samples):
    result, truth = noisy_result((80, 70), n_samples, dtype, chains=1, keep_samples=keep_samples)
    shares = report(result, truth)["coverage"]
    truth = np.abs(truth) if dtype is np.complex128 else truth
    for level, needed in {0.1: 2, 0.5: 3, 0.9: 19, 0.99: 199}.items():
        if n_samples < (needed if keep_samples else 2):
            assert shares[str(level)] is None
        else:
            low, high = result.interval(level)
            assert shares[str(level)] == np.mean((low <= truth) & (truth <= high))


def test_a_truth_that_equals_a_bound_is_covered(report):
    result, truth = noisy_result((20, 20), 200)
    segmented, truth = result.map(lambda image: image > 0.5), truth > 0.5
    share = report(segmented, truth)["coverage"]["0.9"]
    assert share == gi.diagnostics.coverage(segmented.samples > 0.5, truth) > 0.9


def test_what_few_draws_cannot_tell_is_null(report):
    one, few = (
        report(noisy_result((8, 8), n, chains=1, hyperparameters={"sigma": np.ones(n)})[0])
        for n in (1, 18)
    )
    assert one["mean_std"] is one["hyperparameters"]["sigma"]["std"] is None
    assert few["hyperparameters"]["sigma"] == {"mean": 1, "std": 0, "interval": [None, None]}


def test_a_real_run_is_recorded(report):
    x = np.tile(np.repeat(np.uint8([50, 200]), 25), (48, 1))
    problem = gi.DenoisingProblem(sigma=20, prior=gi.TVPrior(scale=0.05), data_range=255)
    post = problem.posterior_samples(problem.simulate(x, seed=0), seed=3)
    numbers = report(post, x, title="steps.png")
    settings, checks = numbers["settings"], numbers["diagnostics"]
    assert (numbers["title"], numbers["shape"], numbers["n_samples"]) == (
        "steps.png",
        [48, 50],
        256,
    )
    assert (settings["problem"], settings["sigma"], settings["seed"]) == ("DenoisingProblem", 20, 3)
    assert (settings["prior"]["type"], settings["prior"]["scale"]) == ("TVPrior", 0.05)
    assert (settings["backend"], settings["version"]) == ("cpu", gi.__version__)
    assert numbers["converged"] is True
    assert numbers["psnr"] == post.psnr(x)
    assert numbers["naive_psnr"] == pytest.approx(20 * np.log10(255 / 20), abs=0.5)
    assert numbers["mean_std"] == pytest.approx(post.std.mean(), rel=1e-5)
    assert checks["rhat_max"] == post.diagnostics.rhat.max()
    # The report looks at 2,048 of the 2,400 pixels.
    assert 0.04 < np.mean(post.diagnostics.ess < checks["ess_5th_percentile"]) < 0.06


def test_hyperparameters_come_with_their_interval(report):
    result, _ = noisy_result((8, 8), 19, hyperparameters={"sigma": np.arange(1.0, 20)})
    sigma = report(result)["hyperparameters"]["sigma"]
    assert [sigma["mean"], *sigma["interval"]] == pytest.approx([10, 1, 19])


def test_what_is_unknown_or_infinite_is_null(report):
    result = result_of(np.ones((4, 8, 8)))
    numbers = report(result)
    assert [numbers[name] for name in ("psnr", "gain", "ssim", "coverage")] == [None] * 4
    assert numbers["diagnostics"]["rhat_median"] is None
    assert report(result, np.ones((8, 8)))["psnr"] is None


def test_the_manual_names_every_field(report):
    manual = (Path(__file__).parents[2] / "docs" / "formats.md").read_text(encoding="utf-8")
    numbers = report(*noisy_result((8, 8)))
    assert [name for name in [*numbers, *numbers["diagnostics"]] if f"`{name}`" not in manual] == []


def test_json_needs_no_plotting_library(tmp_path):
    noisy_result((8, 8))[0].save(tmp_path / "run.npz")
    script = (
        "import sys, glmimaging as gi; post = gi.load('run.npz'); post.report('r.json', post.mean);"
        "print(*{'matplotlib', 'jinja2', 'torch', 'numba'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == ""


@pytest.mark.parametrize(
    ("name", "truth", "cause"),
    [
        ("report.docx", None, r"path must be a \.html"),
        ("report", None, r"path must be a \.html"),
        ("report.json", np.zeros((8, 9)), "ground_truth has shape"),
        ("report.html", np.full((8, 8), np.nan), "ground_truth must be finite"),
        ("report.png", "truth.png", "ground_truth must be numeric"),
    ],
)
def test_bad_arguments_leave_an_earlier_report_alone(tmp_path, name, truth, cause):
    path = tmp_path / name
    path.write_text("earlier")
    with pytest.raises(ValueError, match=cause):
        noisy_result((8, 8))[0].report(path, truth)
    assert path.read_text() == "earlier"


def test_folders_are_made_and_the_suffix_may_be_in_capitals(tmp_path):
    noisy_result((8, 8))[0].report(str(tmp_path / "new" / "REPORT.JSON"))
    assert json.loads((tmp_path / "new" / "REPORT.JSON").read_text())["shape"] == [8, 8]
