"""The public way to read an image file."""

import math
import os

from glmimaging.image import Image


def read(path: str | os.PathLike[str], *, lazy: bool = False) -> Image:
    """Read an image, a stack or an array in any format that the commands read.

    Parameters
    ----------
    path : path
        A file, a Zarr folder, or a folder of DICOM slices, which is read as a volume.
        ``"FILE:NAME"`` picks one of several arrays or scenes.
    lazy : bool
        Leave the values of a TIFF, Zarr, HDF5, MRC, FITS or .npy file where they are until they are
        needed, so that parts can be taken from a file that is larger than memory.

    Returns
    -------
    Image

    Raises
    ------
    ValueError
        With one line that names the file and the cause. If the file holds several arrays and none
        is named, it lists them, and if the format needs an extra, it names that.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> import glmimaging as gi
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savez(f"{folder}/scan.npz", image=np.zeros((4, 6)), psf=np.ones((3, 3)))
    ...     gi.read(f"{folder}/scan.npz:image").data.shape
    (4, 6)
    """
    from glmimaging.io.images import read_image

    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the path of a file, got {path!r:.80}")
    return read_image(path, most_loaded=0 if lazy else math.inf)
