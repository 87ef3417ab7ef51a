"""ICC profiles, which say what colours a picture's values stand for."""

import io
from typing import Any

import numpy as np

_SPACES = {1: b"GRAY", 3: b"RGB "}
_DATE, _SPACE = slice(24, 36), slice(16, 20)
_MID_GREY, _NEAR = 128, 4
_EXIF_COLOUR_SPACE, _EXIF_INTEROPERABILITY_INDEX = 0xA001, 1


def for_samples(profile: bytes | None, count: int) -> bytes | None:
    """`profile` if it describes pixels of so many samples."""
    return profile if profile and profile[_SPACE] == _SPACES.get(count) else None


def of_picture(picture: Any) -> dict[str, Any]:
    """An image's `profile` and `is_srgb`, from a picture of Pillow's."""
    from PIL.ExifTags import IFD

    profile, exif = picture.info.get("icc_profile"), picture.getexif()
    camera = exif.get_ifd(IFD.Exif)
    rules = exif.get_ifd(IFD.Interop) if IFD.Interop in camera else {}
    if not profile and rules.get(_EXIF_INTEROPERABILITY_INDEX) == "R03":
        profile = _adobe_rgb()  # which cameras only name
    is_marked = (
        "srgb" in picture.info
        or abs(picture.info.get("gamma", 0) - 1 / 2.2) < 0.02
        or camera.get(_EXIF_COLOUR_SPACE) == 1
    )
    return embedded(profile) if profile else {"is_srgb": is_marked}


def embedded(profile: bytes | None) -> dict[str, Any]:
    """An image's `profile` and `is_srgb`. A profile for inks is used up in reading."""
    if not profile or profile[_SPACE] not in _SPACES.values():
        return {}
    return {"profile": bytes(profile), "is_srgb": _has_the_curve_of_srgb(profile)}


def to_srgb(picture: Any, profile: bytes) -> np.ndarray:
    from PIL import ImageCms

    srgb = ImageCms.createProfile("sRGB")
    return np.asarray(
        ImageCms.profileToProfile(picture, io.BytesIO(profile), srgb, outputMode="RGB")
    )


def _has_the_curve_of_srgb(profile: bytes) -> bool:
    from PIL import Image, ImageCms

    grey = Image.new("L", (1, 1), _MID_GREY).convert("RGB" if for_samples(profile, 3) else "L")
    try:
        return bool(abs(to_srgb(grey, profile).mean() - _MID_GREY) < _NEAR)
    except ImageCms.PyCMSError:  # a damaged profile says nothing, and viewers pass over it
        return False


def _adobe_rgb() -> bytes:
    import imagecodecs

    profile = bytearray(imagecodecs.cms_profile("adobergb"))
    profile[_DATE] = bytes(12)  # so that a run repeats to the byte
    return bytes(profile)
