import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

from tests.support.results import noisy_result


def axes():
    return Figure().subplots()


@pytest.mark.parametrize("name", ["mean", "std", "observation", "sample", "error", "truth"])
def test_a_panel_holds_the_values_themselves_and_leaves_the_style_alone(name):
    data = np.random.default_rng(1).random((8, 9))
    (result, truth), ax, style = noisy_result((8, 9), observation=data), axes(), dict(mpl.rcParams)
    assert result.plot(name, ax=ax, ground_truth=truth) is ax
    expected = {"mean": result.mean, "std": result.std, "observation": data, "truth": truth}
    expected |= {"sample": result.samples[0], "error": result.mean - truth}
    np.testing.assert_allclose(ax.images[0].get_array(), expected[name], atol=1e-6)
    assert ax.images[0].colorbar is not None
    assert (ax.figure.axes, dict(mpl.rcParams)) == ([ax], style)


def test_colour_a_volume_and_a_signal():
    colour = noisy_result((8, 9, 3), channel_axis=-1)[0].plot(ax=axes()).images[0]
    assert (colour.get_array().shape, colour.colorbar) == ((8, 9, 3), None)
    volume = noisy_result((4, 8, 9))[0].plot("std", ax=axes(), colorbar=False)
    volume.figure.draw_without_rendering()
    assert volume.images[0].get_array().shape == (13, 14)
    signal = noisy_result((40,))[0]
    np.testing.assert_allclose(signal.plot("std", ax=axes()).lines[-1].get_ydata(), signal.std)


@pytest.mark.parametrize(("name", "cause"), [("error", "ground_truth"), ("sd", "one of 'mean'")])
def test_a_panel_that_there_is_not_is_refused(name, cause):
    with pytest.raises(ValueError, match=cause):
        noisy_result((8, 9))[0].plot(name, ax=axes())
