"""The formats that are read, and telling them apart."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from glmimaging.io import bart, hdf5, matlab, medical, numpy_files, pictures, sources, tiff
from glmimaging.io.containers import Container
from glmimaging.io.record import ImageFile, Refusal, SizeCheck

_HEADER_BYTES = 2056


@dataclass(frozen=True)
class Format:
    """A format has `read` if a file is one image, and `open` if it holds arrays by name."""

    name: str
    suffixes: str
    signature: bytes | None = None  # a pattern for the first bytes; without one the suffix decides
    read: Callable[[Path, SizeCheck], ImageFile] | None = None
    open: Callable[[Path], AbstractContextManager[Container]] | None = None
    is_picture: bool = False  # whose two axes are known not to be channels

    def names(self, path: Path) -> bool:
        return path.name.lower().endswith(tuple(self.suffixes.split()))


FORMATS = (
    # DICOM is first, since its preamble may be a TIFF header.
    Format("DICOM", ".dcm .dicom .ima", rb".{128}DICM", medical.read_dicom, is_picture=True),
    Format("PNG", ".png", rb"\x89PNG", pictures.read_png, is_picture=True),
    Format("JPEG", ".jpg .jpeg", rb"\xff\xd8\xff", pictures.read_jpeg, is_picture=True),
    Format("BMP", ".bmp", rb"BM.{4}\0\0\0\0", pictures.read_bmp, is_picture=True),
    Format("TIFF", ".tif .tiff", rb"II[*+]\0|MM\0[*+]", tiff.read_tiff, is_picture=True),
    Format("NumPy", ".npy", rb"\x93NUMPY", numpy_files.read_npy),
    Format("NumPy .npz", ".npz", rb"PK\x03\x04.{26}[^\0]{1,255}?\.npy", open=numpy_files.open_npz),
    Format("NIfTI", ".nii .nii.gz", None, medical.read_nifti, is_picture=True),
    Format("MATLAB", ".mat", rb"MATLAB \d.{116}(\0[\1\2]IM|[\1\2]\0MI)", open=matlab.open_matlab),
    Format(
        "HDF5",
        ".h5 .hdf5 .hdf .he5 .nxs",
        rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n",
        open=hdf5.open_hdf5,
    ),
    Format("BART", ".cfl", None, bart.read_cfl),
)
# Files of these may lack the signature, so their suffix is enough.
_KNOWN_BY_SUFFIX = ("DICOM", "MATLAB", "NumPy .npz")


def format_of(source: Path) -> Format | None:
    """The format of a file, or None if it has none. An empty or absent file is refused."""
    path = sources.file_of(source)
    if path.exists() and not path.is_file():
        raise ValueError(f"{path}: is a folder, a pipe or a device, where a file is needed")
    try:
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from error
    if not header:
        raise ValueError(f"{path}: the file is empty")
    if path.suffix.lower() in (".cfl", ".hdr") and sources.bart_pair(path)[0].exists():
        return named("BART")  # whose bare values may start with anything
    for kind in FORMATS:
        if kind.signature and re.match(kind.signature, header, re.DOTALL):
            return kind
    by_suffix = (kind for kind in FORMATS if not kind.signature or kind.name in _KNOWN_BY_SUFFIX)
    return next((kind for kind in by_suffix if kind.names(path)), None)


def named(name: str) -> Format:
    return next(kind for kind in FORMATS if kind.name == name)


@contextmanager
def explained(path: Path, kind: Format) -> Iterator[None]:
    """Turn whatever goes wrong in reading into one line that names the file."""
    try:
        yield
    except Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    except Exception as error:  # decoders meet damage with errors of every type
        detail = " ".join(str(error).split()) or type(error).__name__
        raise ValueError(
            f"{path}: the {kind.name} file is truncated, damaged or of an unsupported kind "
            f"({detail:.200})"
        ) from error


@contextmanager
def open_container(source: Path) -> Iterator[Container | None]:
    """The named arrays, numbers and texts of a file, or None if its format has no names.

    Errors within the block are taken for faults of the file, so do nothing there but read.
    """
    path, kind = sources.file_of(source), format_of(source)
    if kind is None or kind.open is None:
        yield None
        return
    with explained(path, kind), kind.open(path) as container:
        yield container
