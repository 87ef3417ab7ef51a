"""The formats that are read, and telling them apart."""

import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from glmimaging.image import Image
from glmimaging.io import (
    bart,
    deep_pictures,
    dicom,
    dicom_series,
    fits,
    hdf5,
    matlab,
    mrc,
    netpbm,
    nifti,
    numpy_files,
    ome_zarr,
    pictures,
    sources,
    tiff,
)
from glmimaging.io.containers import Container
from glmimaging.io.microscopes import leica, nikon, zeiss
from glmimaging.io.refusal import Refusal, SizeCheck

Reader = Callable[[Path, SizeCheck], Image]

_HEADER_BYTES = 2048


@dataclass(frozen=True)
class Format:
    """A format has `read` if a file is one image, and `open` if it holds arrays by name."""

    name: str
    suffixes: str
    signature: bytes | None = None  # a pattern for the first bytes
    read: Reader | None = None
    open: Callable[[Path], AbstractContextManager[Container]] | None = None
    needs_signature: bool = True  # or else the suffix is enough
    is_picture: bool = False  # whose two axes are known not to be channels
    has_scenes: bool = False  # its arrays are images in their own right, as in a folder

    def names(self, path: Path) -> bool:
        return path.name.lower().endswith(tuple(self.suffixes.split()))


def _picture(
    name: str, suffixes: str, signature: bytes | None, read: Reader | None = None
) -> Format:
    """By default, Pillow's plugin of this name reads it."""
    read = read or partial(pictures.read_with, name.upper())
    return Format(name, suffixes, signature, read, None, signature is not None, is_picture=True)


BART = Format("BART", ".cfl", None, bart.read_cfl, needs_signature=False)
ZARR = Format("Zarr", ".zarr", open=ome_zarr.open_zarr)
DICOM_SERIES = Format("DICOM", "", open=dicom_series.open_series)
FITS = Format(
    "FITS",
    ".fits .fit .fts .fz .fits.gz .fit.gz .fts.gz",
    rb"SIMPLE  =",
    open=fits.open_fits,
    needs_signature=False,
)
MRC = Format(
    "MRC",
    ".mrc .mrcs .map .rec .st .ali .mrc.gz .map.gz",
    rb".{12}(.\0\0\0|\0\0\0.).{192}MAP[ \0]",
    open=mrc.open_mrc,
    needs_signature=False,
)
ND2 = Format("ND2", ".nd2", rb"\xda\xce\xbe\x0a", open=nikon.open_nd2, has_scenes=True)
HDF5 = Format(
    "HDF5", ".h5 .hdf5 .hdf .he5 .nxs .nx .nc .mrd", rb"\x89HDF\r\n\x1a\n", open=hdf5.open_hdf5
)
TIFF = Format(
    "TIFF",
    ".tif .tiff .btf .lsm .stk",
    rb"II[*+]\0|MM\0[*+]",
    open=tiff.open_tiff,
    is_picture=True,
    has_scenes=True,
)
FORMATS = (
    # DICOM is first, since its preamble may be a TIFF header.
    Format("DICOM", dicom_series.SUFFIXES, rb".{128}DICM", dicom.read_dicom, None, False, True),
    _picture("PNG", ".png .apng", rb"\x89PNG", pictures.read_png),
    _picture("JPEG", ".jpg .jpeg .jfif .jls", rb"\xff\xd8\xff", pictures.read_jpeg),
    _picture("BMP", ".bmp", rb"BM.{4}\0\0\0\0"),
    TIFF,
    Format("NumPy", ".npy", rb"\x93NUMPY", open=numpy_files.open_npy),
    Format("npz", ".npz", rb"PK\x03\x04.{26}[^\0]{1,255}?\.npy", None, numpy_files.open_npz, False),
    _picture("NIfTI", ".nii .nii.gz", None, nifti.read_nifti),
    FITS,
    Format("MATLAB", ".mat", rb"MATLAB \d.{118}(IM|MI)", None, matlab.open_matlab, False),
    HDF5,
    ND2,
    Format("CZI", ".czi", rb"ZISRAWFILE", open=zeiss.open_czi, has_scenes=True),
    Format("LIF", ".lif .lof", rb"\x70\0\0\0.{4}\x2a", open=leica.open_lif, has_scenes=True),
    MRC,
    ZARR,
    BART,
    _picture("Netpbm", ".pbm .pgm .ppm .pnm .pfm", netpbm.SIGNATURE, netpbm.read_netpbm),
    _picture("GIF", ".gif", rb"GIF8[79]a"),
    _picture("WebP", ".webp", rb"RIFF.{4}WEBP"),
    _picture("AVIF", ".avif", rb".{4}ftypavi[fs]"),
    _picture(
        "JPEG 2000",
        ".jp2 .j2k .j2c .jpc .jpf .jpx",
        rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
        deep_pictures.read_jpeg_2000,
    ),
    _picture("JPEG XL", ".jxl", rb"\xff\x0a|\0\0\0\x0cJXL ", deep_pictures.read_jpeg_xl),
    _picture("JPEG XR", ".jxr .wdp", rb"II\xbc", deep_pictures.read_jpeg_xr),
    _picture("Radiance", ".rgbe", rb"#\?(RADIANCE|RGBE)\s", deep_pictures.read_radiance),
    _picture("QOI", ".qoi", rb"qoif"),
    _picture("PSD", ".psd", rb"8BPS\0"),
    _picture("DDS", ".dds", rb"DDS \x7c\0"),
    _picture("SGI", ".sgi .rgb .rgba .bw", rb"\x01\xda"),
    _picture("Sun", ".ras", rb"\x59\xa6\x6a\x95"),
    _picture("XPM", ".xpm", rb"/\* XPM \*/"),
    # These start with nothing that sets them apart. PostScript is left out, as it is a program.
    *(_picture(name, f".{name.lower()}", None) for name in ("TGA", "PCX", "ICO", "DIB", "XBM")),
    _picture("SPIDER", ".spi", None),
)
SUPPORTED = (
    "PNG, JPEG, TIFF and other pictures, NumPy, ND2, CZI, LIF, NIfTI, DICOM, FITS, HDF5, MATLAB, "
    "MRC, Zarr, BART"
)


def format_of(source: Path) -> Format | None:
    """The format of a file, or None if it has none. An empty or absent file is refused."""
    path = sources.file_of(source)
    if path.is_dir() and ome_zarr.is_zarr(path):
        return ZARR
    if path.is_dir() and dicom_series.slices_in(path):
        return DICOM_SERIES
    header = _first_bytes(path)
    if path.suffix.lower() in (".cfl", ".hdr") and sources.bart_pair(path)[0].exists():
        return BART  # whose bare values may start with anything
    if path.suffix.lower() == ".nd2" and header.startswith(b"\0\0\0\x0cjP  "):
        return ND2  # whose first version is a kind of JPEG 2000
    candidates: tuple[Format, ...] = FORMATS
    if header.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            header, candidates = zlib.decompressobj(wbits=31).decompress(header, 212), (FITS, MRC)
    for kind in candidates:
        if kind.signature and re.match(kind.signature, header, re.DOTALL):
            return kind
    if hdf5.has_signature(path):
        return HDF5
    return next((kind for kind in FORMATS if kind.names(path) and not kind.needs_signature), None)


def _first_bytes(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise ValueError(f"{path}: is a folder, a pipe or a device, where a file is needed")
    try:
        with path.open("rb") as file:
            header = file.read(_HEADER_BYTES)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from error
    if not header:
        raise ValueError(f"{path}: the file is empty")
    return header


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
