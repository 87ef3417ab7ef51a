"""Small files in the formats of Nikon, Leica and Zeiss."""

import struct

import numpy as np

LIF_DIMENSIONS = {"X": (1, 0.25e-6, "m"), "Y": (2, 0.5e-6, "m"), "Z": (3, -2e-6, "m")}
LIF_DIMENSIONS |= {"T": (4, 1.5, "s"), "M": (10, 1, "")}


def lif(path, images, bits=None):
    """`images` has the values and the axes for each name. The steps are those above."""
    elements, blocks = "", b""
    for number, (name, (values, axes)) in enumerate(images.items()):
        values = np.ascontiguousarray(values)
        sizes, strides = (dict(zip(axes, v, strict=True)) for v in (values.shape, values.strides))
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="0" NameOfMeasuredQuantity="" Min="0" '
            f'Resolution="{bits or 8 * values.itemsize}" Max="255" Unit="" LUTName="{colour}" '
            f'IsLUTInverted="0" BytesInc="{n * strides.get("C", 0)}" BitInc="0"/>'
            for n, colour in enumerate(["Green", "Red"][: sizes.get("C", 1)])
        )
        dimensions = "".join(
            f'<DimensionDescription DimID="{kind}" NumberOfElements="{sizes[axis]}" Origin="0" '
            f'Length="{step * (sizes[axis] - 1)}" Unit="{unit}" BytesInc="{strides[axis]}" '
            'BitInc="0"/>'
            for axis, (kind, step, unit) in LIF_DIMENSIONS.items()
            if axis in axes
        )
        block = f"MemBlock_{number}"
        elements += (
            f'<Element Name="{name}" UniqueID="{number}"><Data><Image><ImageDescription><Channels>'
            f"{channels}</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription></Image>"
            f'</Data><Memory Size="{values.nbytes}" MemoryBlockID="{block}"/><Children/></Element>'
        )
        start = struct.pack("<BQBI", 42, values.nbytes, 42, len(block)) + block.encode("utf-16-le")
        blocks += struct.pack("<II", 112, len(start)) + start + values.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data/>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    )
    start = struct.pack("<IIBI", 112, 2 * len(xml) + 5, 42, len(xml))
    path.write_bytes(start + xml.encode("utf-16-le") + blocks)


def _variant(name, value):
    """Nikon's tagged values. A list is a level whose members have no names."""
    kind = {bool: 1, int: 2, float: 6, str: 8, dict: 11, list: 11}[type(value)]
    start = bytes([kind, len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if kind == 8:
        return start + f"{value}\0".encode("utf-16-le")
    if kind != 11:
        return start + struct.pack({1: "<?", 2: "<i", 6: "<d"}[kind], value)
    pairs = value.items() if isinstance(value, dict) else [("", each) for each in value]
    body = b"".join(_variant(*pair) for pair in pairs)
    sizes = struct.pack("<IQ", len(value), len(start) + 12 + len(body))
    return start + sizes + body + bytes(8 * len(value))


def nd2(path, values, bits=16, taken=None):
    """Of 16 bits, with the axes time, position, Y, X and channel. It ends after `taken` frames.

    Three channels are the samples of one colour camera.
    """
    times, positions, height, width, channels = values.shape
    frames = values.astype("<u2").reshape(-1, height, width, channels)[:taken]
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": 2 * width * channels}
    attributes |= {"uiComp": channels, "uiBpcInMemory": 16, "uiBpcSignificant": bits}
    attributes |= {"uiSequenceCount": len(frames)}
    probe = {"pFluorescentProbe": {"m_sName": "dye"}}
    planes = {f"a{n}": {"sDescription": ["GFP", "DAPI"][n], **probe} for n in range(channels % 3)}
    planes = planes or {"a0": {"sDescription": "Colour", "uiCompCount": 3, **probe}}
    picture = {"bCalibrated": True, "dCalibration": 0.25}
    picture["sPicturePlanes"] = {"uiCount": len(planes), "sPlaneNew": planes}
    points = [{"dPosName": f"well {'AB'[n]}", "dPosX": 0.0} for n in range(positions)]
    experiment = {
        "eType": 1,
        "uLoopPars": {"uiCount": times, "dStart": 0.0, "dPeriod": 0.0, "dDuration": 0.0},
        "ppNextLevelEx": [{"eType": 2, "uLoopPars": {"Points": points}}],
    }
    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        b"ImageMetadataLV!": _variant("SLxExperiment", experiment),
        b"CustomData|AcqTimesCache!": (1500.0 / positions * np.arange(len(frames))).tobytes(),
    }
    for number, frame in enumerate(frames):
        chunks[b"ImageDataSeq|%d!" % number] = bytes(8) + frame.tobytes()

    def chunk(name, data, room):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    content, listing = (
        chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32),
        b"",
    )
    for name, data in chunks.items():
        listing += name + struct.pack("<QQ", len(content), len(data))
        content += chunk(name, data, 4072)
    listing += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    path.write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", listing, 32))


def czi(path, tiles, compression=None, **metadata):
    """Each tile is a plane and the options with which Zeiss's library writes it."""
    from pylibCZIrw.czi import create_czi

    with create_czi(str(path), compression_options=compression) as file:
        for values, options in tiles:
            file.write(values, **options)
        file.write_metadata(**metadata)
