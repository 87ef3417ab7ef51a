"""BSDS500 as NumPy arrays."""

import io
import os
from pathlib import Path

import numpy as np

from glmimaging.datasets import catalogue
from glmimaging.datasets.download import FOLDER_IN_ARCHIVE, URL, download_missing

_LUMA = np.array([0.299, 0.587, 0.114])
# Where the images lie below the folder that a user may name, in the archives that are in use.
_LAYOUTS = (
    ".",
    "images",
    "data/images",
    "BSDS500/data/images",
    "BSR/BSDS500/data/images",
    FOLDER_IN_ARCHIVE,
)


def load_bsds500(
    root: str | os.PathLike[str],
    split: str = "train",
    *,
    grey: bool = True,
    download: bool = False,
    url: str | None = None,
) -> list[np.ndarray]:
    """Read a split of BSDS500 as float32 arrays with intensities in 0..1.

    Berkeley offers the images for non-commercial research and education [1]_.

    Parameters
    ----------
    root : path
        The folder that holds ``train``, ``val`` and ``test``, or an unpacked archive.
    split : {"train", "val", "test", "tuning", "bsd68", "crops"}
        The first three are the data set's own. ``"bsd68"`` is the 68 images of ``val`` on which
        the denoising literature reports, and ``"tuning"`` the other 32. ``"crops"`` is 256 crops
        of 96×96 from ``test``.
    grey : bool
        Give (0.299 R + 0.587 G + 0.114 B) / 255, not rounded. Otherwise RGB on a last axis.
    download : bool
        Fetch the images into ``root`` if any is absent or damaged.
    url : str, optional
        Where to download from: a mirror of the archive of github.com/BIDS/BSDS500.

    Returns
    -------
    list of ndarray
        In a fixed order. Each file has been verified against its checksum.

    References
    ----------
    .. [1] Arbeláez et al., "Contour Detection and Hierarchical Image Segmentation", TPAMI, 2011.

    Examples
    --------
    >>> crops = load_bsds500("bsds500", "crops", download=True)  # doctest: +SKIP
    >>> len(crops), crops[0].shape  # doctest: +SKIP
    (256, (96, 96))
    """
    entries = catalogue.entries(split)
    folder = locate(root, entries, (url or URL) if download else None)
    return [read_entry(folder, entry, grey) for entry in entries]


def locate(root: str | os.PathLike[str], entries: list[catalogue.Entry], url: str | None) -> Path:
    """The folder at or below ``root`` that holds ``entries``, downloaded from ``url`` if given."""
    if not isinstance(root, str | os.PathLike):
        raise ValueError(f"root must be the path of a folder, got {root!r:.80}")
    root = Path(root).expanduser()
    subfolder = Path(entries[0].file).parent
    candidates = (root / layout for layout in _LAYOUTS)
    folder = next((path for path in candidates if (path / subfolder).is_dir()), root)
    if url is not None:
        download_missing(folder, url)
    for entry in entries:
        if not (folder / entry.file).is_file():
            raise FileNotFoundError(
                f"{folder} has no {entry.file}: name the folder that holds BSDS500's train, val "
                "and test images, or pass download=True"
            )
    return folder


def read_entry(folder: Path, entry: catalogue.Entry, grey: bool) -> np.ndarray:
    """Verify and decode one item."""
    from PIL import Image

    content = (folder / entry.file).read_bytes()
    if not catalogue.is_intact(entry.file, content):
        raise ValueError(
            f"{folder / entry.file} does not match its checksum: it is damaged or was saved again; "
            "download=True replaces it"
        )
    with Image.open(io.BytesIO(content)) as image:
        rgb = np.asarray(image.convert("RGB"))[entry.window]
    return ((rgb @ _LUMA if grey else rgb) / 255).astype(np.float32)
