"""The public way to read an image file."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class ImageData:
    """An array that `read` has read, and what its file says about it.

    Attributes
    ----------
    data : ndarray
        The values at full depth, after any scaling that the file states. Blanks are NaN.
    axes : str
        A letter for each axis. Z, Y and X are space, and Q is an axis that the file does not
        explain. S is colour, C other channels, T time, E wavelength, energy or echo, K coil, L
        separate slices, and P any other axis that is not space.
    channel_axis : {None, -1}
        Colours or channels, if there are any, are on the last axis.
    data_range : float or None
        The span of intensities, where the type of `data` does not tell it. Pass it to a problem.
    spacing : tuple of float, or None
        The size of a pixel along each axis of space.
    spacing_unit, unit : str or None
        Of `spacing`, and of the values.
    header : object or None
        The header of a FITS, NIfTI or MRC file as its library gives it, or OME's metadata.
    """

    data: np.ndarray
    axes: str = ""
    channel_axis: int | None = None
    data_range: float | None = None
    spacing: tuple[float, ...] | None = None
    spacing_unit: str | None = None
    unit: str | None = None
    header: Any = field(default=None, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        """So that NumPy's functions, and the problems, take it for its `data`."""
        return np.array(self.data, dtype, copy=copy)


def read(path: str | os.PathLike[str]) -> ImageData:
    """Read an image, a stack or an array in any format that the commands read.

    Parameters
    ----------
    path : path
        A file, a Zarr folder, or a folder of DICOM slices, which is read as a volume.
        ``"FILE:NAME"`` picks one of several arrays.

    Returns
    -------
    ImageData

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
    image = read_image(path)
    geometry = image.geometry
    return ImageData(
        image.data,
        image.letters,
        image.channel_axis,
        image.data_range,
        spacing=geometry.spacing if geometry else None,
        spacing_unit=geometry.unit if geometry else None,
        unit=image.unit,
        header=geometry.native.header if geometry and geometry.native else None,
    )
