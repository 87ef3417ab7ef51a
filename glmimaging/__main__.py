"""``python -m glmimaging`` is the ``glmimaging`` command."""

from glmimaging.cli import run_process

if __name__ == "__main__":
    run_process()
