"""What a checkpoint says about the options under which its run began."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from glmimaging._base import voice
from glmimaging.chains.checkpoint import stored_run
from glmimaging.stored_plan import plan_from
from glmimaging.workflow.options import Options


def resumes(options: Options) -> bool:
    return options.checkpoint is not None and options.checkpoint.is_file()


@contextmanager
def promising_to_resume(saved: Path | None) -> Iterator[None]:
    """Ctrl-C says that the run can go on, if anything has been `saved` by then."""
    try:
        yield
    except KeyboardInterrupt as interruption:
        if saved is not None and saved.exists():
            call = "command" if voice.current() == "command" else "call"
            interruption.add_note(f"the same {call} resumes the run")
        raise


def as_it_began(options: Options) -> Options:
    """A run that began with a kernel as it was measured cannot go on with a prepared one."""
    is_open = options.prepare_psf is None and not isinstance(options.kernel, str | None)
    if not is_open or (stored := stored_run(options.checkpoint)) is None:
        return options
    # Checkpoints with no plan are from releases in which a sigma left the kernel as it was.
    was_prepared = options.sigma is None
    with suppress(KeyError, TypeError, ValueError):  # resuming says what is wrong with the file
        if stored.plan is not None:
            was_prepared = plan_from(stored.plan, stored.read).value("prepare_psf", True)
    return options if was_prepared else replace(options, prepare_psf=False)
