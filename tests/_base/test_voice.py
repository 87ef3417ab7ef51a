import threading

import pytest

from glmimaging._base import voice


@pytest.mark.parametrize(
    ("arguments", "problem", "restore", "command"),
    [
        (("n_samples", 64), "n_samples=64", "samples=64", "--samples 64"),
        (("data_range",), "data_range", "data_range", "--data-range"),
        (("noise", "auto"), "noise='auto'", "noise='auto'", "--noise auto"),
        (("complex_image", True), "complex_image=True", "complex=True", "--complex"),
        (("circle", False), "circle=False", "circle=False", "--no-circle"),
        (("bounds", (-1.0, None)), "bounds=(-1, None)", "bounds=(-1, None)", "--bounds=-1,none"),
        (("mask", "a b.png"), "mask='a b.png'", "mask='a b.png'", "--mask 'a b.png'"),
    ],
)
def test_an_option_is_named_as_its_reader_writes_it(arguments, problem, restore, command):
    assert voice.option(*arguments) == problem
    with voice.speaking_to("restore"):
        assert voice.option(*arguments) == restore
    with voice.speaking_to("command"), voice.speaking_to("restore"):
        assert voice.option(*arguments) == command


def test_each_thread_has_its_own_voice():
    heard = []
    with voice.speaking_to("command"):
        thread = threading.Thread(target=lambda: heard.append(voice.option("sigma", 1)))
        thread.start()
        thread.join()
    assert heard == ["sigma=1"]
