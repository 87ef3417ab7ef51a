"""The memory of a GPU: refusing a run that cannot fit there, and saying what would."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from glmimaging._base import voice
from glmimaging.chains.memory import NotEnoughMemory, footprint, require_memory
from glmimaging.chains.settings import Settings
from glmimaging.samplers.sampler import Sampler

# Bytes for each value of the image: the model's arrays, and a chain's state and running sums.
MODEL_BYTES, CHAIN_BYTES = 40, 100
TABLE_BYTES = 2**22  # whatever the image's size


def device_bytes(sampler: Sampler, chains: int) -> float:
    """The peak of a run. Its draws are kept on the host."""
    group = sampler.backend.group_size(chains)
    stepping = group + chains % group  # a last, smaller group has work arrays of its own
    each = MODEL_BYTES + CHAIN_BYTES * chains + stepping * sampler.working_bytes()
    return TABLE_BYTES + sampler.target.system.size * each


@contextmanager
def checked_memory(sampler: Sampler, settings: Settings) -> Iterator[None]:
    """Checks the host's memory and the device's, and explains it if the device runs out anyway."""
    free, of_model = sampler.backend.free_device_bytes(), footprint(sampler, settings)
    on_host = of_model if free is None else of_model._replace(stepping=0)
    require_memory(sampler.target.recorded_shape, settings, on_host)
    if free is None or settings.executor is not None:  # whose workers have their own devices
        yield
        return

    if (needed := device_bytes(sampler, settings.chains)) > free:
        raise NotEnoughMemory(
            f"the run needs about {needed / 2**30:.2g} GiB on the GPU, but {free / 2**30:.2g} GiB "
            f"are free; {_what_fits(sampler, settings.chains, free)}"
        )
    try:
        yield
    except sys.modules["torch"].cuda.OutOfMemoryError as error:
        # The estimate was too low or another program took some, so advise only half as much.
        raise NotEnoughMemory(
            f"the GPU ran out of memory, of which {free / 2**30:.2g} GiB were free at the start; "
            f"{_what_fits(sampler, settings.chains, (needed + TABLE_BYTES) / 2)}"
        ) from error


def _what_fits(sampler: Sampler, chains: int, room: float) -> str:
    share = max(0, room - TABLE_BYTES) / (device_bytes(sampler, chains) - TABLE_BYTES)
    values = 0.9 * share * math.prod(sampler.target.recorded_shape)  # which may round up
    smaller = f"an image of about {float(f'{values:.2g}'):,.0f} values should fit"
    fewer = (n for n in range(chains - 1, 0, -1) if device_bytes(sampler, n) <= room)
    most = next(fewer, None)
    return f"{smaller}, or this one with {voice.option('chains', most)}" if most else smaller
