"""What the makers' formats have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from glmimaging._base.optics import Optics, for_channels
from glmimaging.image import Geometry, Image, Native

_ORDER = "PETZYXCS"


def scene(
    stored: Image,
    *,
    micrometres: Mapping[str, float | None],
    bits: int | None,
    channel_names: Sequence[str | None],
    frame_seconds: float | None,
    optics: Sequence[Optics],
) -> Image:
    """With its axes in the usual order. Its results are also written as OME-TIFF."""
    axes, dtype = stored.axes, stored.stored_dtype or stored.dtype
    order = sorted(range(len(axes)), key=lambda axis: _ORDER.index(axes[axis]))
    image = stored.rearranged(order)
    is_packed = bits is not None and dtype.kind == "u" and 1 < bits < 8 * dtype.itemsize
    width = micrometres.get("X")
    spacing = [micrometres.get(letter) or width or 0 for letter in image.axes if letter in "ZYX"]
    names = tuple(name for name in channel_names if name)
    count = image.shape[image.axes.index("C")] if "C" in axes else 1
    return replace(
        image,
        data_range=2.0**bits - 1 if bits and is_packed else stored.data_range,
        frame_seconds=frame_seconds if "T" in image.squeezed().axes else None,
        channel_names=names if len(names) == count else None,
        optics=for_channels(optics, count),
        geometry=Geometry.stated(spacing, "um", native=Native.of("OME-TIFF", None, len(axes))),
    ).squeezed()
