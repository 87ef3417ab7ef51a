"""Refusing what is too large before it is decoded or allocated."""

import math
from collections.abc import Sequence

from glmimaging._base.limits import IMAGE_VALUES
from glmimaging.chains.memory import memory_limit
from glmimaging.io.refusal import Refusal

DECODING_BYTES_PER_VALUE = 24
"""Enough for a decoder's buffer and two copies in double precision."""


def check_size(shape: Sequence[int]) -> None:
    """Refuse a shape beyond the limit, or one whose decoding would not fit in memory."""
    values = math.prod(int(size) for size in shape)
    claimed = " x ".join(f"{size:,}" for size in shape)
    if values <= 0:
        raise Refusal(f"it holds no pixels (its shape is {claimed})")
    memory = memory_limit()
    fitting = int(min(IMAGE_VALUES, memory / DECODING_BYTES_PER_VALUE))
    if values <= fitting:
        return
    if values > IMAGE_VALUES:
        cause = f"the limit is {IMAGE_VALUES:,} values"
    else:
        needed = values * DECODING_BYTES_PER_VALUE / 2**30
        cause = f"it needs about {needed:,.1f} GiB of memory, and there are {memory / 2**30:,.1f}"
    side = math.isqrt(fitting)
    raise Refusal(
        f"{claimed} is too large: {cause}; {fitting:,} values would fit here "
        f"({side:,} x {side:,} grey pixels), and any number in a TIFF, Zarr, HDF5, MRC, FITS or "
        ".npy file that is restored in tiles or read with lazy=True"
    )
