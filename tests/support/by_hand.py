"""Files put together byte by byte from their formats' specifications, with no library's writer."""

import json
import struct
import zlib

import numpy as np


def fits(stored, extension=False, **cards):
    """One header and data unit. The last axis of `stored` is NAXIS1."""
    bits = 8 * stored.itemsize * (-1 if stored.dtype.kind == "f" else 1)
    sizes = {f"NAXIS{n}": size for n, size in enumerate(stored.shape[::-1], 1)}
    first = {"XTENSION": "IMAGE"} if extension else {"SIMPLE": True}
    after = {"PCOUNT": 0, "GCOUNT": 1} if extension else {"EXTEND": True}
    header = ""
    for key, value in (
        first | {"BITPIX": bits, "NAXIS": stored.ndim} | sizes | after | cards
    ).items():
        text = f"'{value:8}'" if isinstance(value, str) else f"{str(value).upper():>20}"
        header += f"{key:8}= {'T'.rjust(20) if value is True else text}".ljust(80)
    header += "END"
    data = stored.astype(stored.dtype.newbyteorder(">")).tobytes()
    return header.encode() + b" " * (-len(header) % 2880) + data + bytes(-len(data) % 2880)


def mrc(stored, order="<", ispg=1, cell=(0, 0, 0), axes=(1, 2, 3), origin=(0, 0, 0), imod=None):
    """MRC2014, of sections, rows and columns. `cell` has the lengths along X, Y and Z."""
    mode = {"i1": 0, "u1": 0, "i2": 1, "f4": 2, "u2": 6}[stored.dtype.str[1:]]
    counts = stored.shape[::-1]
    grid = [counts[axes.index(axis)] for axis in (1, 2, 3)]
    header = bytearray(1024)
    fields = (*counts, mode, 0, 0, 0, *grid, *cell, 90, 90, 90, *axes, 0, 0, 0, ispg, 16)
    struct.pack_into(f"{order}10i6f3i3f2i", header, 0, *fields)
    struct.pack_into(f"{order}3f4s", header, 196, *origin, b"MAP ")
    header[212:214] = b"\x44\x44" if order == "<" else b"\x11\x11"
    if imod is not None:
        struct.pack_into(f"{order}2i", header, 152, 1146047817, imod)
    extended = b"an extra header."
    return bytes(header) + extended + stored.astype(stored.dtype.newbyteorder(order)).tobytes()


def matlab(name, shape, real, imaginary=None, order="<"):
    """Version 5, with one array of doubles whose parts are stored as bytes, column by column."""

    def element(kind, body):
        return struct.pack(f"{order}2I", kind, len(body)) + body + bytes(-len(body) % 8)

    parts = [real] if imaginary is None else [real, imaginary]
    body = element(6, struct.pack(f"{order}2I", 6 | 0x800 * (len(parts) - 1), 0))
    body += element(5, struct.pack(f"{order}{len(shape)}i", *shape)) + element(1, name.encode())
    body += b"".join(element(2, bytes(part)) for part in parts)
    start = b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(f"{order}2H", 0x100, 0x4D49)
    return start + element(14, body)


def matlab_73(path, fill):
    """An HDF5 file behind MATLAB's header. `fill` is given the open file."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def matlab_variable(group, name, array, kind):
    dataset = group.create_dataset(name, data=np.asarray(array).T)
    dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    return dataset


def cfl(path, array):
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))} \n")
    path.write_bytes(array.astype("<c8").tobytes(order="F"))


def ome_zarr(path, stored, axes, scale, version="0.4"):
    """Two levels, of one chunk each. `axes` has a name, a type and a unit for each."""
    levels = [
        {"path": name, "coordinateTransformations": [{"type": "scale", "scale": list(sizes)}]}
        for name, sizes in {"0": scale, "1": [*scale[:-1], 2 * scale[-1]]}.items()
    ]
    named = [dict(zip(("name", "type", "unit"), axis, strict=False)) for axis in axes]
    pyramid = {"axes": named, "datasets": levels}
    if version == "0.4":
        files = {".zgroup": {"zarr_format": 2}}
        files[".zattrs"] = {"multiscales": [pyramid | {"version": version}]}
    else:
        ome = {"version": version, "multiscales": [pyramid]}
        files = {"zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": {"ome": ome}}}
    for name, array in {"0": stored, "1": stored[..., ::2]}.items():
        files |= {f"{name}/{key}": value for key, value in _zarr(array, version).items()}
    for name, content in files.items():
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        is_chunk = isinstance(content, bytes)
        (path / name).write_bytes(content if is_chunk else json.dumps(content).encode())


def _zarr(array, version):
    chunk, big = "/".join("0" * array.ndim), array.astype(array.dtype.newbyteorder(">"))
    shared = {"shape": array.shape, "fill_value": 0}
    if version == "0.4":
        own = {"zarr_format": 2, "chunks": array.shape, "dtype": big.dtype.str, "order": "F"}
        own |= {"compressor": {"id": "zlib"}, "filters": None, "dimension_separator": "/"}
        return {".zarray": shared | own, chunk: zlib.compress(big.tobytes(order="F"))}
    own = {"zarr_format": 3, "node_type": "array", "data_type": array.dtype.name}
    own["chunk_grid"] = {"name": "regular", "configuration": {"chunk_shape": array.shape}}
    own["chunk_key_encoding"] = {"name": "default"}
    own["codecs"] = [{"name": "bytes", "configuration": {"endian": "big"}}]
    return {"zarr.json": shared | own, f"c/{chunk}": big.tobytes()}
