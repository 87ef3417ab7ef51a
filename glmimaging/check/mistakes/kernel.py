"""A blur kernel's offset, centre, sum and width."""

from collections.abc import Iterator

import numpy as np

from glmimaging._base import errors, voice
from glmimaging.check.mistakes.mistake import Mistake
from glmimaging.instruments import psf
from glmimaging.observation import Observation

LARGEST_OFFSET_SHARE = 0.1  # of the kernel's sum
LARGEST_SHIFT = 0.9  # pixels; the middle of an even kernel is half a pixel from its centre
LARGEST_ERROR_OF_SUM = 0.05


def mistakes_in_kernel(
    kernel: np.ndarray, y: np.ndarray, data_range: object, leeway: float = 0
) -> Iterator[Mistake]:
    """`y` holds the observed values, and the peak may lie `leeway` pixels off centre."""
    offset = psf.flat_offset(kernel)
    remedy = voice.either(
        problem="glmimaging.instruments.prepare_psf(kernel)",
        restore=voice.option("prepare_psf", True),
    )
    if offset * kernel.size > LARGEST_OFFSET_SHARE * abs(kernel.sum()):
        yield Mistake(
            f"The kernel stands on a flat offset of {offset / kernel.max():.2%} of its peak, which "
            f"holds {offset * kernel.size / kernel.sum():.0%} of its sum, as in a camera's image "
            "of a bead.",
            f"Remove the offset with {remedy}.",
            _prepared(kernel, leeway),
        )
    if psf.is_wrapped(kernel - offset):
        yield Mistake(
            "The kernel's peak is at index 0 and wraps around, but its centre is taken to be at "
            "index size // 2.",
            f"Centre it with numpy.fft.fftshift(kernel), or {remedy}.",
            _prepared(kernel, leeway),
        )
    elif (shift := misplaced_by(kernel - offset, leeway)) is not None:
        pixels = ", ".join(f"{round(each, 1) + 0:g}" for each in shift)
        yield Mistake(
            f"The kernel's peak lies ({pixels}) pixels from its centre at index size // 2, which "
            "would shift the result against the data.",
            f"Centre it with {remedy}.",
            _prepared(kernel, leeway),
        )
    yield from _mistake_in_sum(kernel, y, data_range)


def mistake_in_width(observation: Observation, kernel: np.ndarray) -> list[Mistake]:
    from glmimaging.blind.width import other_width

    if (other := other_width(observation, kernel)) is None:
        return []
    finding = f"The kernel is too {'wide' if other.factor < 1 else 'narrow'}: the spectrum of "
    finding += voice.the_data()
    if other.is_sharp:
        remedy = f"Pass {voice.option('kernel', 'auto')} to have any blur found, or only denoise."
        return [Mistake(f"{finding} shows hardly any blur.", remedy)]
    if (member := other.member) is None:
        remedy = f"Check its pixel size, or pass {voice.option('kernel', 'auto')} to have it found."
        return [Mistake(f"{finding} fits one that is {other.factor:.2g} times as wide.", remedy)]
    fitting = voice.either(
        problem=f"kernel=glmimaging.{member.as_call()}",
        restore=voice.option("kernel", member.as_option()),
    )
    finding += f" fits a {member.size_name} of {member.numbers[0]:g} pixels far better."
    return [
        Mistake(finding, f"Pass {fitting}, or {voice.option('kernel', f'{member.family}:auto')}.")
    ]


def misplaced_by(kernel: np.ndarray, leeway: float) -> np.ndarray | None:
    shift = psf.shift_of_round_peak(kernel)
    return shift if shift is not None and np.abs(shift).max() > LARGEST_SHIFT + leeway else None


def _prepared(kernel: np.ndarray, leeway: float) -> dict[str, np.ndarray] | None:
    if kernel.sum() <= 0:
        return None
    # In super-resolution a small shift says where in its block each sample lies.
    in_place = psf.prepare_psf(kernel, centre=False)
    is_placed = leeway > 0 and misplaced_by(in_place, leeway) is None
    return {"kernel": in_place if is_placed else psf.prepare_psf(kernel)}


def _mistake_in_sum(kernel: np.ndarray, y: np.ndarray, data_range: object) -> Iterator[Mistake]:
    """A kernel may carry a gain on purpose. The data then exceeds the image's range by as much."""
    total = float(kernel.sum())
    if abs(total - 1) <= LARGEST_ERROR_OF_SUM or total < 0.8 * np.abs(kernel).sum():
        return
    if data_range is None and (y != np.rint(y)).any():
        data_range = 1.0
    is_contradicted = False
    if isinstance(data_range, float):
        brightness = float(np.quantile(np.abs(y), 0.99)) / data_range
        suits_as_it_is, suits_with_gain = (0.25 < brightness / gain < 1.25 for gain in (1, total))
        if suits_with_gain and not suits_as_it_is:
            return
        is_contradicted = suits_as_it_is and not 0.15 < brightness / total < 2
    finding = (
        f"The kernel's sum is {total:.4g} and not 1, which makes the result {1 / total:.3g} times "
        "as bright as the data."
    )
    remedy = "Unless you mean that, pass kernel / kernel.sum()."
    if is_contradicted:
        yield Mistake(finding, remedy, {"kernel": kernel / total})
    else:
        errors.warn(f"{finding} {remedy}", UserWarning)
