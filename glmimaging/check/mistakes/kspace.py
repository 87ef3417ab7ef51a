"""The centring, the axes and the trajectory of k-space, and the phase of its image."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from glmimaging._base import voice
from glmimaging._base.products import length
from glmimaging.check.mistakes.mistake import Mistake
from glmimaging.instruments import kspace as evidence
from glmimaging.instruments.crossings import Centre
from glmimaging.instruments.least_squares import settled_residual
from glmimaging.observation.chance import STANDARD_ERRORS
from glmimaging.operators import Operator

MISFIT = 2.0  # in units of the noise
RINGS = 8  # of as many samples each
LARGEST_DISAGREEMENT = 0.1  # of the power where readouts cross
OUTWARD_GROWTH, FEWEST_VALUES = 1.2, 64


def mistake_in_axes(kspace: np.ndarray, *, has_coil_maps: bool) -> Mistake | None:
    """`kspace` is complex, with one channel along its first axis."""
    peaks = [evidence.peak_position(kspace, axis) for axis in range(1, kspace.ndim)]
    for axis in evidence.PLANE:  # the mask may have missed the peak, being meant for the centre
        peaks[axis] = peaks[axis] or ("ends" if _grows_outwards(kspace, axis) else None)
    is_stack = len(peaks) == 3 and not has_coil_maps
    maps = voice.option("coil_maps")
    prepare = voice.either(
        problem="glmimaging.instruments.prepare_mri(y)", restore=voice.option("prepare", True)
    )
    if is_stack and peaks[0] and peaks[1] and not peaks[2] and kspace.shape[-1] < kspace.shape[1]:
        return Mistake(
            "The first two axes of the data look like k-space and the last like coils or slices, "
            "but the last two are transformed.",
            f"Put coils first and pass {maps}; {prepare} does both.",
        )
    if "ends" in peaks[-2:]:
        axes = tuple(axis for axis in evidence.PLANE if peaks[axis] == "ends")
        return Mistake(
            "k-space is not centred: its power lies at the edges, and zero frequency belongs at "
            "index size // 2.",
            f"Apply numpy.fft.fftshift with axes={axes} to it and to the mask; {prepare} does so.",
        )
    if is_stack and evidence.first_axis_looks_like_coils(kspace[0]):
        return Mistake(
            f"The {kspace.shape[1]} planes of the data look like coils that see one slice, but "
            "they are taken for slices of a volume.",
            f"Pass {maps}; {prepare} finds them.",
        )
    return None


def _grows_outwards(kspace: np.ndarray, axis: int) -> bool:
    """Whether observed values are clearly larger at the ends of `axis` than at its centre."""
    lines = np.moveaxis(kspace, axis, 0)
    away = np.abs(np.arange(len(lines)) - len(lines) // 2) / len(lines)
    near, far = (np.abs(part[part != 0]) for part in (lines[away <= 1 / 8], lines[away >= 3 / 8]))
    if min(near.size, far.size) < FEWEST_VALUES:
        return False
    error = math.sqrt(near.var() / near.size + far.var() / far.size)
    return bool(far.mean() > OUTWARD_GROWTH * near.mean() + STANDARD_ERRORS * error)


def mistake_in_trajectory(
    kspace: np.ndarray, trajectory: np.ndarray, noise: float
) -> Mistake | None:
    """`kspace` is complex, with the samples last."""
    named = voice.option("trajectory")
    radii = np.linalg.norm(trajectory, axis=-1).ravel()
    powers = np.mean(np.abs(kspace.reshape(-1, radii.size)) ** 2, axis=0)[np.argsort(radii)]
    if np.count_nonzero(powers) >= RINGS * FEWEST_VALUES:
        inner, *others = (ring.mean() for ring in np.array_split(powers[powers > 0], RINGS))
        if max(others) > MISFIT * inner:
            return Mistake(
                f"The data does not match {named}: its peak is not at the centre of k-space.",
                "Check that both list their samples in one order.",
            )
    variance, share = Centre(kspace, trajectory).misfit()
    if variance <= (MISFIT * noise) ** 2 or share <= LARGEST_DISAGREEMENT:
        return None
    delays = voice.either(
        problem=" glmimaging.instruments.prepare_non_cartesian_mri takes out gradient delays.",
        restore="",
    )
    return Mistake(
        f"The data does not match {named}: where readouts cross near the centre of k-space, "
        f"{min(share, 1):.0%} of their power contradicts it.",
        f"Check the order of its readouts and samples, and that it is in cycles for a field of "
        f"view that holds the whole body.{delays}",
    )


def mistake_in_phase(
    y: np.ndarray, observed: np.ndarray, transform: Callable[..., Operator], noise: float
) -> Iterator[Mistake]:
    """If no real image fits the planes `y`, and a complex one does far better."""
    observed = np.broadcast_to(observed, y.shape)
    # Least squares may not get closer than this in so few iterations.
    enough = max(MISFIT * noise, 0.02 * math.sqrt(np.mean(y[observed] ** 2)))
    real = _least_misfit(transform(complex_image=False), y, observed, enough)
    if real <= enough:
        return
    if _least_misfit(transform(complex_image=True), y, observed, real / 2) <= real / 2:
        yield Mistake(
            f"No real image fits this k-space: the best leaves {real / noise:.3g} times the noise. "
            "The image has a phase, as a scanner's does.",
            f"Pass {voice.option('complex_image', True)}.",
            {"complex_image": True},
        )


def _least_misfit(operator: Operator, y: np.ndarray, observed: np.ndarray, enough: float) -> float:
    """The root mean square residual of least squares, which stops once that is `enough`."""
    root_count = math.sqrt(np.count_nonzero(observed))
    left, _ = settled_residual(operator, y, observed, 0.99 * enough * root_count)
    return length(left) / root_count
