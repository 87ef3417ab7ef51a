"""A camera's gain, offset and read noise, of which any may be known."""

import math

from glmimaging._base import voice
from glmimaging._base.voice import rounded
from glmimaging.noise.finding.blocks import Blocks
from glmimaging.noise.finding.line import Line, are_plain_counts, are_whole, find_offset, fit_line
from glmimaging.noise.finding.white import are_enough, blocks_of, unclipped
from glmimaging.observation import Observation

PLAIN_COUNTS = 1.0, 0.0, 0.0


def completed_camera(
    observation: Observation,
    saturation: float | None,
    gain: float | None,
    offset: float | None,
    read_std: float | None,
) -> tuple[float, float, float]:
    """With a number for each None."""
    data, option = voice.the_data(), voice.option
    blocks = blocks_of(observation, observation.values, unclipped(observation, saturation))
    everywhere = blocks_of(observation, observation.values, observation.observed)
    blocks = blocks if are_enough(blocks) else everywhere
    if not are_enough(blocks):
        raise ValueError(
            f"{data} is too small to show its noise; give {option('gain')}, {option('offset')} "
            f"and {option('read_std')}"
        )
    given = zip((gain, offset, read_std), PLAIN_COUNTS, strict=True)
    allows_counts = all(each in (None, plain) for each, plain in given)
    if allows_counts and are_plain_counts(everywhere):
        return PLAIN_COUNTS
    line = fit_line(blocks, gain)
    if offset is not None and (read_std is not None or not (gain or line.grows)):
        line = fit_line(blocks, gain, (offset, (read_std or 0.0) ** 2))
    elif not (gain or line.grows):
        if allows_counts and are_whole(everywhere) and line.could_be_plain:
            return PLAIN_COUNTS
        raise ValueError(
            f"the gain cannot be found, since the noise in {data} does not clearly grow with its "
            f"brightness; give {option('gain')}, or {option('offset')}, or use "
            f"{option('noise', 'auto')}"
        )
    if line.gain <= 0:
        raise ValueError(
            f"{data} has less noise than {option('read_std')}, or lies below {option('offset')}; "
            "check their units"
        )
    return camera_on_line(observation, blocks, line, gain, offset, read_std)


def camera_if_clear(observation: Observation) -> tuple[float, float, float] | None:
    """None unless flat blocks show the noise to grow with the brightness."""
    blocks = blocks_of(observation, observation.values, observation.observed)
    if not are_enough(blocks):
        return None
    if are_plain_counts(blocks):
        return PLAIN_COUNTS
    line = fit_line(blocks)
    return camera_on_line(observation, blocks, line) if line.grows else None


def camera_on_line(
    observation: Observation,
    blocks: Blocks,
    line: Line,
    gain: float | None = None,
    offset: float | None = None,
    read_std: float | None = None,
) -> tuple[float, float, float]:
    gain, least = gain or rounded(line.gain), float(observation.y[observation.mask].min())
    if offset is None:
        if read_std is None:
            offset = find_offset(blocks, line)
        else:
            offset = (read_std**2 - line.intercept) / line.gain
        digits = 1 - math.floor(math.log10(gain))
        offset = min(round(offset, digits), least if read_std == 0 else math.inf) + 0.0
    if read_std is None:
        # Values below the offset, or between whole counts, can only come from read noise.
        least_read = max(0.1 * gain, min(0.5 * gain, (offset - least) / 4))
        read_std = rounded(math.sqrt(max(float(line.variance(offset)), least_read**2)))
    return gain, float(offset), read_std
