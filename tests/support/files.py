"""One picture, and the ways in which people save it."""

import gzip
import struct
import zlib

import imagecodecs
import numpy as np
import scipy.io
import tifffile
from PIL import Image

from tests.support import by_hand, microscopes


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


def save_hdf5(path, pixels, **attributes):
    import h5py

    with h5py.File(path, "w") as file:
        file["scan/title"], file["scan/exposure"] = "A picture", 0.5
        file.create_dataset("scan/image", data=pixels, compression="gzip").attrs.update(attributes)


def save_compressed_fits(path, pixels):
    from astropy.io import fits

    fits.CompImageHDU(wide(pixels)).writeto(path)


def _bytes(encode):
    return lambda path, pixels: path.write_bytes(encode(pixels))


def _netpbm(kind, pixels, maximum, body):
    return f"P{kind}\n# a remark\n{pixels.shape[1]} {len(pixels)}\n{maximum}\n".encode() + body


def _pillow(mode, **options):
    return lambda path, pixels: Image.fromarray(pixels).convert(mode).save(path, **options)


def _tiff(convert=np.asarray, **options):
    return lambda path, pixels: tifffile.imwrite(path, convert(pixels), **options)


def _png(convert):
    return lambda path, pixels: path.write_bytes(imagecodecs.png_encode(convert(pixels)))


PLANE = [("y", "space"), ("x", "space")]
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
    "8.pgm": _pillow("L"),
    "16.ppm": _bytes(lambda p: _netpbm(6, p, 65535, wide(p).repeat(3).astype(">u2").tobytes())),
    "float.pfm": _bytes(lambda p: _netpbm("f", p, -1.0, (p[::-1] / 255).astype("<f4").tobytes())),
    "picture.gif": _pillow("L"),
    "picture.webp": _pillow("L", lossless=True),
    "8.jp2": _pillow("L"),
    "16.j2k": _bytes(
        lambda p: imagecodecs.jpeg2k_encode(np.dstack([wide(p)] * 3), codecformat="j2k")
    ),
    "16.jls": _bytes(lambda p: imagecodecs.jpegls_encode(wide(p))),
    "lossless.jpeg": _bytes(
        lambda p: imagecodecs.jpeg8_encode(wide(p), lossless=True, bitspersample=16)
    ),
    "8.jxr": _bytes(imagecodecs.jpegxr_encode),
    "16.jxl": _bytes(lambda p: imagecodecs.jpegxl_encode(wide(p), lossless=True)),
    **{f"picture.{suffix}": _pillow("RGB") for suffix in ("tga", "pcx", "sgi", "dds", "dib")},
    "picture.qoi": _bytes(lambda p: imagecodecs.qoi_encode(np.dstack([p] * 3))),
    "picture.npz": lambda path, p: np.savez_compressed(path, image=p, seed=1),
    "8.fits": _bytes(by_hand.fits),
    "16.fits.gz": _bytes(
        lambda p: gzip.compress(by_hand.fits((wide(p) - 32768).view("i2"), BZERO=32768))
    ),
    "tiles.fits.fz": save_compressed_fits,
    "picture.h5": save_hdf5,
    "5.mat": lambda path, p: scipy.io.savemat(path, {"s": {"x": p, "n": 1}}, do_compression=True),
    "4.mat": lambda path, p: scipy.io.savemat(path, {"x": p / 255}, format="4"),
    "73.mat": lambda path, p: by_hand.matlab_73(
        path, lambda file: by_hand.matlab_variable(file, "x", p, "uint8")
    ),
    "16.mrc": _bytes(lambda p: by_hand.mrc(wide(p)[None], order=">")),
    "imod.map.gz": _bytes(lambda p: gzip.compress(by_hand.mrc(p[None], imod=0))),
    "picture.nd2": lambda path, p: microscopes.nd2(path, wide(p)[None, None, :, :, None]),
    "picture.czi": lambda path, p: microscopes.czi(path, [(p, {})]),
    "picture.lif": lambda path, p: microscopes.lif(path, {"picture": (p, "YX")}),
    "picture.cfl": lambda path, p: by_hand.cfl(path, p / 255),
    "picture.zarr": lambda path, p: by_hand.ome_zarr(path, p, PLANE, [1, 1]),
    "new.ome.zarr": lambda path, p: by_hand.ome_zarr(path, wide(p), PLANE, [1, 1], "0.5"),
}
"""Lossless ways to save a grey uint8 picture, by file name."""
