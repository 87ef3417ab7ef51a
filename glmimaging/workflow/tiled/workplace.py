"""The folder in which a run keeps its finished tiles, so that the same run can go on from them."""

import json
import shutil
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import astuple
from pathlib import Path
from typing import NamedTuple

from glmimaging._base import voice
from glmimaging._base.atomic import atomic_write
from glmimaging._base.lock import InUse, exclusive
from glmimaging.tiles import record
from glmimaging.tiles.store import TileStore
from glmimaging.tiles.tiling import Tiling
from glmimaging.workflow.identity import Identity
from glmimaging.workflow.options import Options
from glmimaging.workflow.resuming import promising_to_resume
from glmimaging.workflow.run_file import VERSION
from glmimaging.workflow.writing import folder_for

UNFINISHED, KEY, TILES, MAPS = "unfinished", "tiles.json", "tiles", "maps"
_VISIBLE = "[!.]*"


class Workplace(NamedTuple):
    store: TileStore
    maps: Path | None = None  # where they grow, if any are to be written


@contextmanager
def workplace(tiling: Tiling, options: Options, identity: Identity) -> Iterator[Workplace]:
    """If the block ends well, a checkpoint's tiles stay, and any others last as the result does."""
    if options.checkpoint is not None:
        folder = options.checkpoint.with_name(f"{options.checkpoint.stem}.tiles")
    elif options.out is not None:
        folder = options.out / UNFINISHED
    else:
        yield Workplace(TileStore.temporary(tiling))
        return
    store = TileStore(folder / TILES, tiling)
    with ExitStack() as held:
        try:
            held.enter_context(exclusive(folder))
        except InUse:
            raise ValueError(f"another run is at work in {folder}") from None
        run = [identity.fingerprints[VERSION], identity.samples]
        _claim(folder, json.dumps([record.VERSION, run, astuple(tiling)]), options)
        try:
            with promising_to_resume(folder):
                yield Workplace(store, options.out and folder / MAPS)
        except OSError as error:
            if not error.errno:
                raise
            kept = f"{len(store.finished())} of {len(tiling)} tiles are kept in {folder}"
            cause = f"{error.strerror}; {kept}, and the same run goes on from them"
            shutil.rmtree(folder / MAPS, ignore_errors=True)  # which the tiles give again
            raise OSError(error.errno, cause, error.filename or str(folder)) from error
        shutil.rmtree(folder / MAPS, ignore_errors=True)
        if options.checkpoint is None:
            hidden = ExitStack()
            holder = hidden.enter_context(folder_for(options, identity).staging())
            weakref.finalize(store, hidden.close)
            store.folder = store.folder.rename(holder.absolute() / TILES)
            (folder / KEY).unlink()
            if not any(folder.glob(_VISIBLE)):
                shutil.rmtree(folder)


def _claim(folder: Path, key: str, options: Options) -> None:
    is_ours = (folder / KEY).is_file()
    if folder.exists() and not is_ours and (folder.is_file() or any(folder.glob(_VISIBLE))):
        raise ValueError(f"{folder} is in the way of this run's tiles; move it")
    if is_ours and (folder / KEY).read_text() != key:
        if not options.force:
            raise ValueError(
                f"{folder} holds the tiles of another input or other options; repeat that run "
                f"to finish it, or pass {voice.option('force', True)} to drop them"
            )
        shutil.rmtree(folder / TILES, ignore_errors=True)
    shutil.rmtree(folder / MAPS, ignore_errors=True)
    for left_by_a_kill in (folder / TILES).glob(".*.partial"):
        left_by_a_kill.unlink()
    with atomic_write(folder / KEY) as file:
        file.write(key.encode())
