"""From an input and its options to a result: the one function behind every restoring command."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glmimaging._base import errors, voice
from glmimaging._base.arrays import device_of, to_numpy
from glmimaging.check.mistakes import Mistake
from glmimaging.io.folders import holds_many
from glmimaging.io.sources import file_of
from glmimaging.plan import Plan
from glmimaging.results.result import Samples, add_to_record
from glmimaging.workflow.cluster import connected
from glmimaging.workflow.companions import truth_in_units_of
from glmimaging.workflow.identity import Identity, identity_of
from glmimaging.workflow.inputs import as_given, opened, title_of
from glmimaging.workflow.matching import matched_to
from glmimaging.workflow.model import warn_of_idle_options
from glmimaging.workflow.options import Options, checked_options
from glmimaging.workflow.planning import Run, planned_run
from glmimaging.workflow.regions import add_regions, stated_regions
from glmimaging.workflow.repeating import chosen_options
from glmimaging.workflow.resuming import promising_to_resume, resumes
from glmimaging.workflow.tiled.limit import is_large, require_room
from glmimaging.workflow.writing import Origin, folder_for, write_results

if TYPE_CHECKING:
    from glmimaging.workflow.tiled.run import TiledRun

log = logging.getLogger("glmimaging.restore")


def restore(source: Any, command: str = "denoise", **options: Any) -> Samples:
    """Do all that a command does: read, prepare, choose a model, sample and check.

    Whatever is not stated is found from the file and the data, and ``plan`` of the result gives
    each choice with its reason. A mistake with one certain reading, such as angles in radians, is
    mended with a warning. Any other is refused, unless you pass ``insist=True``.

    Parameters
    ----------
    source : path, Image, array or tensor
        A file, what `read` gave, or the values themselves.
    command : {"denoise", "inpaint", "deblur", "super-resolve", "mri", "tomography", "dct-inpaint"}
    **options
        The command's flags: ``--burn-in 20`` is ``burn_in=20``, ``--grey`` is ``grey=True``, and
        ``--no-circle`` is ``circle=False``. An array may stand for any file, a `Prior` or a noise
        model for its name, and a Dask client for the address of a `scheduler`. With `out`, the
        results are written there as by `Samples.write`; without it, nothing is written. With
        ``strict=True``, a check that fails is then a `RuntimeError` as well as a warning.

    Returns
    -------
    Samples
        With the axes of the input, as `read` gives them. A large input is restored in tiles. Its
        arrays are then Dask's and stay on disk, it keeps no draws, and its ``tiles`` lists the
        ``box`` of each, whether it ``passed`` its checks, and their ``message``.

    Examples
    --------
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> noisy = np.random.default_rng(0).normal(np.tile(np.repeat([50, 200], 16), (32, 1)), 10)
    >>> post = gi.restore(noisy, sigma=10, prior="tv")
    >>> post.plan["data_range"].source
    'found'
    >>> [path.name for path in post.write("out", report="json")]
    ['mean.tif', 'report.json', 'std.tif']
    """
    with voice.speaking_to("restore"):
        source, checked = checked_call(source, command, options)
        result = restored(source, checked, identity_of(source, checked))
    failures = [] if result.diagnostics.converged else [result.diagnostics.message]
    failures += [result.check.message] * (result.check.passed is False)
    if checked.strict and failures:
        raise RuntimeError(" ".join(failures))
    return result


def may_replace(source: Any, command: str, keywords: dict[str, Any]) -> bool:
    """Whether the folder `out` holds nothing but what this same call wrote, unchanged."""
    source, options = checked_call(source, command, keywords)
    return folder_for(options, identity_of(source, options)).holds_only_this_run()


def checked_call(source: Any, command: Any, keywords: dict[str, Any]) -> tuple[Any, Options]:
    options = checked_options(command, keywords)
    if not isinstance(source, str | os.PathLike):
        device, image = options.device or device_of(source), as_given(source)
        require_room(image, options)  # before it is read for its fingerprint
        return image, replace(options, device=device)
    if holds_many(source := Path(source)) and not options.volume:
        raise ValueError(
            f"{source} is a folder: restore_batch takes its files one by one, and "
            f"{voice.option('volume', True)} takes DICOM slices as one volume"
        )
    # A batch's options hold too when its pattern matches only one file.
    return source, matched_to(source, options)


def restored(source: Any, options: Options, identity: Identity) -> Samples:
    started, title = time.perf_counter(), title_of(source)
    inputs = [
        path.absolute() for path in (source, *options.files().values()) if isinstance(path, Path)
    ]
    if (saved := options.checkpoint) and saved.resolve() in [file_of(p).resolve() for p in inputs]:
        raise ValueError(f"{voice.option('checkpoint')} must not name the input {saved}")
    if options.out is not None:
        folder_for(options, identity).claim(options.force, inputs)
    with ExitStack() as held:
        with errors.recorded_warnings() as given, _blamed_on(source, options):
            run = planned(source, options)
            request = stated_regions(options, run.layout.shape, run.plan)
            _announce(title or "the input", run.plan, options)
            with connected(options.scheduler) as executor:
                result, maps = _sampled(run, executor, options, identity, held)
            add_regions(result, request)
            truth = None
            if run.truth is not None:
                mean = result.mean if "tile" in run.plan else to_numpy(result.mean)
                truth = truth_in_units_of(mean, run.truth, run.layout.span)
        result.warnings = list(dict.fromkeys([*errors.texts_of(given), *result.warnings]))
        seconds = time.perf_counter() - started
        origin = Origin(
            run.layout, title, truth, identity, inputs, seconds, options.report, options.dtype
        )
        add_to_record(result, origin=origin)
        if options.out is not None:
            write_results(result, options.out, force=options.force, is_claimed=True, maps=maps)
    return result


def planned(source: Any, options: Options) -> "Run | TiledRun":
    given = opened(source, options)
    if is_large(given, options):
        from glmimaging.workflow.tiled.run import tiled_run  # which alone needs Dask

        if run := tiled_run(given, options):
            return run
    return planned_run(given, options)


def _announce(title: str, plan: Plan, options: Options) -> None:
    if resumes(options):
        log.info("%s: resuming from %s", title, options.checkpoint)
    else:
        for line in chosen_options(plan, options):
            log.info("%s: %s", title, line)
    warn_of_idle_options(plan, options)


def _sampled(
    run: "Run | TiledRun", executor: Any, options: Options, identity: Identity, held: ExitStack
) -> tuple[Samples, Path | None]:
    """With the folder of any maps that were written on the way. Tiles are `held` for writing."""
    if isinstance(run, Run):
        with promising_to_resume(options.checkpoint):
            return run.sample(executor), None
    from glmimaging.workflow.tiled.workplace import workplace

    place = held.enter_context(workplace(run.tiling, options, identity))
    return run.sample(place, executor), place.maps


@contextmanager
def _blamed_on(source: Any, options: Options) -> Iterator[None]:
    """An error names the input's file, unless it names a file already or is about the model."""
    try:
        yield
    except ValueError as error:
        if isinstance(source, Path) and not isinstance(error, Mistake):
            names = tuple(str(file_of(path)) for path in (source, *options.files().values()))
            error.args = error.args if str(error).startswith(names) else (f"{source}: {error}",)
        raise
