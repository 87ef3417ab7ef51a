"""A sigma in other units than the data."""

from collections.abc import Iterator

import numpy as np

from glmimaging._base import voice
from glmimaging.check.mistakes.mistake import Mistake
from glmimaging.noise.finding.white import shows_its_noise, white_sigma
from glmimaging.observation import Observation
from glmimaging.observation.span import range_of_type

FEWEST_VALUES = 256
HALF_A_STEP, MANY_STEPS = 0.5, 3.0  # of integers


def mistake_in_sigma(observation: Observation, sigma: float) -> Iterator[Mistake]:
    """Only the two usual ones: fractions of white for integers, and grey levels for fractions."""
    stated, data = voice.option("sigma", voice.rounded(sigma)), voice.the_data()
    implied = observation.file_range or range_of_type(observation.dtype)
    remedy = f"Give {voice.option('sigma')} in the units of {data}"
    # Grey that was made from a picture is floating point, but has the picture's range.
    has_steps = observation.dtype.kind in "iu" or implied >= 255
    if has_steps and sigma <= HALF_A_STEP and shows_its_noise(observation):
        if (shown := float(np.median(white_sigma(observation, None)))) > MANY_STEPS:
            yield Mistake(
                f"{stated} is less than one step of the data, but {data} shows "
                f"noise of about {shown:g}.",
                f"{remedy}, such as {voice.option('sigma', voice.rounded(sigma * implied))}.",
            )
    elif sigma > 2 * implied and (values := observation.values[observation.mask]).size:
        span = float(np.ptp(values))
        if values.size >= FEWEST_VALUES and 0 < span < sigma:
            yield Mistake(f"{stated} exceeds the whole span of {data}, {span:.3g}.", f"{remedy}.")
