"""A mask that marks the holes, as OpenCV's and scikit-image's do, and not what was observed."""

from collections.abc import Iterator

import numpy as np

from glmimaging._base import voice
from glmimaging.check.mistakes.mistake import Mistake

FEWEST_VALUES = 16
BLANK = 0.2  # the spread of paint or a scratch, over that of the picture
SMOOTH = 0.7  # a picture's differences between neighbours, over those between any two pixels
SMALL_PATCH, FAR = 0.25, 0.2  # a share of the pixels, and one of the picture's side


def mistake_in_mask(planes: np.ndarray, observed: np.ndarray, axes: int) -> Iterator[Mistake]:
    """`planes` are the data as it was given, with whatever it holds where it is not `observed`."""
    from scipy.ndimage import distance_transform_cdt

    grid = planes.shape[-axes:]
    planes = planes.reshape(-1, *grid).astype(np.float64)
    observed = np.broadcast_to(observed, (*observed.shape[:-axes], *grid)).reshape(-1, *grid)[0]
    kept, ignored = planes[:, observed], planes[:, ~observed]
    if min(kept.shape[1], ignored.shape[1]) < FEWEST_VALUES or not np.isfinite(ignored).all():
        return
    steps = np.diff(planes)[:, ~observed[..., 1:] & ~observed[..., :-1]]
    spread = float(np.sqrt(ignored.var(axis=1).mean()))
    if not (steps.size and np.sqrt(np.mean(steps**2) / 2) < SMOOTH * spread):
        return  # what the mask leaves out is no picture
    from_median = np.abs(kept - np.nanmedian(kept, axis=1, keepdims=True))
    is_blank = np.nanquantile(from_median, 0.75) < BLANK * spread
    is_patch = observed.mean() < SMALL_PATCH and (
        distance_transform_cdt(~observed).max() > FAR * max(grid)
    )
    # A dark ground fills most of some pictures, but then also most of what the mask leaves out.
    is_alike = (
        np.abs(np.nanmedian(kept, axis=1) - np.median(ignored, axis=1)).max() < BLANK * spread
    )
    if is_patch or (is_blank and not is_alike):
        what = "are all nearly alike" if is_blank else "lie in a small patch"
        yield Mistake(
            f"The {observed.mean():.0%} of the pixels that the mask keeps {what}, and those that "
            "it leaves out hold a picture. So it seems to mark the holes, but a mask is true, or "
            "white, where the image was observed.",
            voice.either(
                problem="Invert it, with ~mask.",
                restore=f"Pass it as {voice.option('holes')} instead of {voice.option('mask')}.",
            ),
        )
