"""``python -m glmimaging`` is the ``glmimaging`` command."""

import sys

from glmimaging.cli import main

if __name__ == "__main__":
    sys.exit(main())
