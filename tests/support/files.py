"""One picture, and the ways in which people save it."""

import struct
import zlib

import imagecodecs
import numpy as np
import tifffile
from PIL import Image


def picture(height=18, width=23):
    """A noisy grey step, with no symmetry, that spans all of uint8."""
    rng = np.random.default_rng(0)
    clean = np.where(np.arange(width) < width // 3, 70.0, 170.0)
    pixels = np.clip(clean + 20 * rng.standard_normal((height, width)), 0, 255).astype(np.uint8)
    pixels[0, :2] = 0, 255
    return pixels


def wide(pixels):
    return pixels.astype(np.uint16) * 257


def png_chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png_claiming(side):
    """A small, well-formed start of a grey PNG of ``side`` x ``side`` pixels."""
    header = png_chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0))
    pixels = png_chunk(b"IDAT", zlib.compress(bytes(2 * (side + 1))))
    return b"\x89PNG\r\n\x1a\n" + header + pixels + png_chunk(b"IEND", b"")


def save_reversed_palette(path, pixels):
    image = Image.fromarray(255 - pixels).convert("P")
    image.putpalette(np.repeat(np.arange(255, -1, -1), 3).tolist())
    image.save(path)


def save_turned(path, pixels, **options):
    """Stored on its side, with the orientation that turns it back."""
    exif = Image.Exif()
    exif[0x0112] = 6
    Image.fromarray(np.rot90(pixels)).save(path, exif=exif, **options)


def save_nifti(path, pixels, affine=None, scaling=(None, None)):
    import nibabel

    volume = nibabel.Nifti1Image(pixels, np.eye(4) if affine is None else affine)
    volume.header.set_slope_inter(*scaling)
    volume.header.set_xyzt_units("mm")
    nibabel.save(volume, path)


def save_dicom(path, pixels, photometric="MONOCHROME2", bits=None, **attributes):
    import pydicom

    dataset = pydicom.Dataset()
    dataset.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    dataset.set_pixel_data(pixels, photometric, bits or 8 * pixels.itemsize)
    dataset.update(attributes)
    dataset.save_as(path, enforce_file_format=True)


def _pillow(mode, **options):
    return lambda path, pixels: Image.fromarray(pixels).convert(mode).save(path, **options)


def _tiff(convert=np.asarray, **options):
    return lambda path, pixels: tifffile.imwrite(path, convert(pixels), **options)


def _png(convert):
    return lambda path, pixels: path.write_bytes(imagecodecs.png_encode(convert(pixels)))


SAVERS = {
    "grey.png": _pillow("L"),
    "rgb.png": _pillow("RGB"),
    "grey-alpha.png": _pillow("LA"),
    "rgba.png": _pillow("RGBA"),
    "palette.png": save_reversed_palette,
    "turned.png": save_turned,
    "16.png": _png(wide),
    "16-rgb.png": _png(lambda p: np.dstack([wide(p)] * 3)),
    "16-alpha.png": _png(lambda p: np.dstack([wide(p), np.full(p.shape, 65535, np.uint16)])),
    "png-misnamed.jpg": _pillow("L", format="PNG"),
    "grey.bmp": _pillow("L"),
    "8.tif": _tiff(),
    "16-big-endian.tif": _tiff(wide, byteorder=">"),
    "32.tif": _tiff(lambda p: p.astype(np.uint32) * 0x01010101),
    "float.tif": _tiff(lambda p: p.astype(np.float32) / 255, compression="zlib", predictor=True),
    "lzw.tif": _pillow("L", compression="tiff_lzw"),
    "packbits.tif": _pillow("RGBA", compression="packbits"),
    "tiled-big.tif": _tiff(tile=(16, 16), bigtiff=True, compression="zstd"),
    "white-is-zero.tif": _tiff(np.invert, photometric="miniswhite"),
    "planar.tif": _tiff(lambda p: np.stack([p] * 3), photometric="rgb", planarconfig="separate"),
    "cmyk.tif": _pillow("CMYK"),
    "palette.tif": save_reversed_palette,
    "turned.tif": _tiff(np.rot90, extratags=[(274, "H", 1, 6)]),
    "imagej.tif": _tiff(wide, imagej=True),
    "picture.ome.tif": _tiff(ome=True),
    "8.npy": np.save,
    "float.npy": lambda path, p: np.save(path, np.asfortranarray(p / 255).astype(">f8")),
    "picture.nii": save_nifti,
    "slice.nii.gz": lambda path, p: save_nifti(path, p[..., None]),
    "picture.dcm": save_dicom,
    "IM0001": lambda path, p: save_dicom(path, ~wide(p), "MONOCHROME1"),
}
"""Lossless ways to save a grey uint8 picture, by file name."""
