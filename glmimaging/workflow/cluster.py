"""Reaching a Dask scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from glmimaging._base import voice


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client of the scheduler at an address or in a scheduler file. Anything else is one."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        remedy = 'pip install "glmimaging[distributed]"'
        raise ValueError(f"{voice.option('scheduler')} needs Dask: {remedy}") from None
    where = {"scheduler_file" if Path(scheduler).is_file() else "address": scheduler}
    try:
        client = Client(**where, set_as_default=False)
    except (OSError, ValueError) as error:
        named = voice.option("scheduler", scheduler)
        raise ValueError(f"{named} cannot be reached: {error}") from error
    with client:
        yield client
