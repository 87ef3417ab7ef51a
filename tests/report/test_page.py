"""The page, in a real browser that is offline."""

import re
import shutil

import numpy as np
import pytest

import glmimaging as gi
from tests.support.results import noisy_result, result_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=program, timeout=300_000)
        yield chromium
        chromium.close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's page, and fails the test if it reports an error or asks for any file."""
    path, faults = tmp_path / "report.html", []
    page = browser.new_page(offline=True, viewport={"width": 1280, "height": 2400})
    page.set_default_timeout(300_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))

    def open_report(result, *arguments, **options):
        result.report(path, *arguments, **options)
        page.goto(path.as_uri())
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        return page

    yield open_report
    page.close()
    assert faults == []


def point_at(page, figure, down, across):
    """The readout's lines at a place given as shares of the picture's height and width."""
    box = page.locator(f"[data-shows={figure}] .probe").first.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    readout = page.locator("#readout")
    return readout.text_content().split("\n") if readout.is_visible() else None


def assert_reads(line, mean, std):
    shown_mean, shown_std = map(float, line.lstrip("RGB ").split(" ± "))
    assert shown_std == pytest.approx(float(std), rel=0.056)  # two digits
    assert shown_mean == pytest.approx(float(mean), abs=0.06 * float(std))


@pytest.mark.parametrize("scale", [1.0, 65535.0, 1e-9])
def test_the_pointer_reads_mean_and_std(show, scale):
    result, truth = noisy_result((12, 20), scale=scale)
    page = show(result, truth)
    for figure, row, column in [("mean", 0, 0), ("std", 11, 19), ("sample", 3, 14)]:
        index, line = point_at(page, figure, (row + 0.5) / 12, (column + 0.5) / 20)
        assert index == f"[{row}, {column}]"
        assert_reads(line, result.mean[row, column], result.std[row, column])
    page.mouse.move(0, 0)
    assert not page.locator("#readout").is_visible()


def test_the_pointer_reads_each_channel_of_a_volumes_side_view(show):
    result, _ = noisy_result((3, 4, 10, 12), channel_axis=0)
    page = show(result)
    index, *lines = point_at(page, "mean", 7.5 / 15, 14.5 / 17)
    assert index == "[:, 1, 7, 6]"
    for line, mean, std in zip(lines, result.mean[:, 1, 7, 6], result.std[:, 1, 7, 6], strict=True):
        assert_reads(line, mean, std)
    assert point_at(page, "mean", 0.95, 0.95) is None


def test_the_pointer_reads_a_signal(show):
    result, truth = noisy_result((50,))
    index, line = point_at(show(result, truth), "chart", 0.5, 41.5 / 50)
    assert index == "[41]"
    assert_reads(line, result.mean[41], result.std[41])


def test_one_draw_of_one_number_has_a_page(show):
    page = show(result_of(np.array([2.5]), chains=1))
    assert point_at(page, "chart", 0.5, 0.5) == ["[]", "2.5 ± unknown"]
    assert not page.locator("#next").is_visible()


def test_samples_can_be_flipped_through_and_pictures_enlarged(show):
    page = show(noisy_result((12, 20), 11)[0])
    visible = page.locator("#samples img:visible")
    seen = [visible.get_attribute("src")]
    page.click("#next")
    seen.append(visible.get_attribute("src"))
    page.keyboard.press("ArrowRight")
    seen.append(visible.get_attribute("src"))
    assert len(set(seen)) == 3
    assert page.inner_text("#samples h3") == "Sample 4"
    page.locator("#slider").fill("0")
    page.click("#previous")
    assert page.inner_text("#samples h3") == "Sample 10"
    page.click("#play")
    page.locator("#samples h3", has_text=re.compile("Sample [0-8]$")).wait_for()

    std = page.locator("[data-shows=std]")
    width = std.bounding_box()["width"]
    std.locator("button").click()
    assert std.bounding_box()["width"] > 2 * width


def test_users_text_stays_text_and_the_verdict_is_plain(show):
    title = '</title></script><img src=x> {{ 7 * 7 }} &amp; "é" 写真.png'
    result, truth = noisy_result(
        (8, 8), converged=False, problem="<i>Mine</i>", hyperparameters={"<u>": np.ones(16)}
    )
    page = show(result, truth, title=title)
    assert page.title() == page.inner_text("h1") == title
    assert page.inner_text("#verdict") == "Not converged. Run longer."
    text = page.inner_text("body")
    for words in ("<i>Mine</i>", "Inferred <u>", f"{result.psnr(truth):.2f} dB", "seed 7"):
        assert words in text


def test_a_phone_needs_no_sideways_scrolling(show):
    page = show(*noisy_result((8, 8)), title="a_long_file_name_" * 8)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize(("shape", "channel_axis"), [((1400, 1400), None), ((512, 512, 3), -1)])
def test_the_page_of_a_large_image_of_pure_noise_stays_small(tmp_path, shape, channel_axis):
    result, truth = noisy_result(shape, 6, chains=1, channel_axis=channel_axis)
    result.report(tmp_path / "report.html", truth)
    assert (tmp_path / "report.html").stat().st_size < 7e6


def test_equal_results_give_equal_pages(tmp_path):
    for name in ("a.html", "b.html"):
        noisy_result((8, 8))[0].report(tmp_path / name)
    assert (tmp_path / "a.html").read_bytes() == (tmp_path / "b.html").read_bytes()


def test_a_movie_is_stepped_through_by_its_frames_and_channels(show):
    values = np.random.default_rng(0).normal(0.5, 0.1, (5, 12, 12, 2))
    movie = gi.Image(values, "TYXC", frame_seconds=0.5, channel_names=("<b>DAPI", "GFP"))
    page = show(gi.restore(movie, sigma=0.1, prior="gaussian", samples=64))
    frames, channels = page.locator(".series").all()
    assert frames.locator(".place:visible").inner_text() == "Frame 2, at 1 s"
    frames.get_by_label("Next").click()
    assert frames.locator(".place:visible").inner_text() == "Frame 3, at 1.5 s"
    channels.get_by_label("Previous").click()
    assert channels.locator(".place:visible").inner_text() == "Channel 0, <b>DAPI"
