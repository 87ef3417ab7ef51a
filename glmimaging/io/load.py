"""Reading back what results and priors save."""

import os
from pathlib import Path
from typing import Any

_BYTE_ORDER_MARKS_AND_BLANKS = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result or a prior from the file that its `save` wrote.

    The kind is told from the content. Nothing in the file is executed.

    Parameters
    ----------
    path : path

    Returns
    -------
    Samples or Prior
        A result holds NumPy arrays, even if the one that was saved held tensors.

    Raises
    ------
    ValueError
        If the file is damaged, is of another kind, or needs a newer glmimaging.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import glmimaging as gi
    >>> draws = gi.TVPrior().sample(32, n_samples=256, seed=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     draws.save(pathlib.Path(folder, "draws.npz"))
    ...     gi.load(pathlib.Path(folder, "draws.npz")).samples.shape
    (256, 32)
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the path of a file, got {path!r:.80}")
    path = Path(path)
    with path.open("rb") as file:
        start = file.read(4096)
    if start.startswith(b"PK"):
        from glmimaging.io.results import read_result

        return read_result(path)
    if start.lstrip(_BYTE_ORDER_MARKS_AND_BLANKS).startswith(b"{"):
        from glmimaging.io.priors import read_prior

        return read_prior(path)
    cause = "it is neither a result nor a prior that glmimaging saved" if start else "it is empty"
    raise ValueError(f"{path}: {cause}")
