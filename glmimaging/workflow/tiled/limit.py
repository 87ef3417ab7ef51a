"""From what size on an input is restored in tiles."""

import math
import shutil
import tempfile
from pathlib import Path

from glmimaging._base import voice
from glmimaging.chains import memory
from glmimaging.chains.settings import DEFAULT_CHAINS
from glmimaging.image import Image
from glmimaging.io.scans import Scan
from glmimaging.workflow.inputs import space_of
from glmimaging.workflow.options import TILED, Options
from glmimaging.workflow.resuming import resumes

MOST_AT_ONCE = 2**23  # values of a result; one figure, so that most machines give the same
SHARE_OF_MEMORY = 0.5
BYTES_OF_MAPS = 8


def is_large(given: Image | Scan, options: Options) -> bool:
    """A run that a checkpoint holds was begun whole, and goes on so."""
    if options.command not in TILED or options.simulate or resumes(options):
        return False
    values = _values_of_result(given, options)
    if options.tile is not None:
        return options.tile != "none" and values > 0
    needed = memory.bytes_needed(values, 0, options.chains or DEFAULT_CHAINS)
    is_tight = needed > memory.TRIFLING_BYTES and needed > SHARE_OF_MEMORY * memory.memory_limit()
    return values > MOST_AT_ONCE or is_tight


def require_room(given: Image | Scan, options: Options) -> None:
    """Refuse at once a run whose mean and std alone could never fit on its disk."""
    if (values := math.prod(given.values.shape)) <= MOST_AT_ONCE:
        return
    folder = (options.checkpoint or options.out or Path(tempfile.gettempdir())).absolute()
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if (needed := BYTES_OF_MAPS * values) > (size := shutil.disk_usage(nearest).total):
        raise ValueError(
            f"the result is too large: its maps need {needed / 2**30:,.1f} GiB, and the disk of "
            f"{nearest} has {size / 2**30:,.1f}; name another with {voice.option('out')}"
        )


def _values_of_result(given: Image | Scan, options: Options) -> int:
    """About so many, or none for a signal or one slice, which are not cut."""
    shape = given.values.shape
    if options.command != "tomography":
        assert isinstance(given, Image)
        space = space_of(given)
        return math.prod(shape) * (options.factor or 1) ** len(space) * (len(space) > 1)
    if len(shape) != 3 or "S" in getattr(given, "axes", ""):
        return 0
    # Which axis counts the slices may not be known yet, but they seldom outnumber the detectors.
    side = options.size or max(shape) // (options.bin or 1)
    return max(math.prod(shape), min(shape) * side**2)
