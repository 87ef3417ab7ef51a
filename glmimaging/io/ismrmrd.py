"""ISMRMRD, the MRI scanners' common format: an HDF5 table of readouts, and a header in XML.

Version 1 is read. Navigators, dummy scans and a separate calibration are left out, and a scan of
the noise gives the coils' covariance.
"""

import math
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import scipy.fft

from glmimaging._base.errors import warn
from glmimaging.image import Image
from glmimaging.io import limits, sources
from glmimaging.io.formats import HDF5, format_of, open_container
from glmimaging.io.refusal import Refusal

# The format numbers its flags from 1.
_NOISE, _CALIBRATION, _BOTH, _REVERSED = (1 << (bit - 1) for bit in (19, 20, 21, 22))
_NOT_OF_THE_IMAGE = _NOISE + sum(1 << (bit - 1) for bit in (23, 24, 26, 27, 28, 29, 30, 31))
_FRAMES = ("contrast", "phase", "repetition", "set")
_NEAR_THE_EDGE = (0.85, 1.02)  # of k-space, where a trajectory in the right unit ends


class RawScan(NamedTuple):
    """Whatever the file does not say is None. Axes are in the order z, y, x."""

    kspace: Image  # with the coils first, then any slices, then the grid or the readouts
    is_cartesian: bool = True
    trajectory: np.ndarray | None = None  # in cycles for each field of view
    grid: tuple[int, ...] | None = None  # of the image that the trajectory is for
    millimetres: tuple[float, ...] | None = None  # of a pixel, and first between any slices
    noise: np.ndarray | None = None  # a row for each coil, at the level of that in `kspace`


class _Space(NamedTuple):
    matrix: tuple[int, ...]
    millimetres: tuple[float, ...]  # of a pixel


def read_raw_scan(source: Path) -> RawScan | None:
    """None for any other file. ``FILE:N`` takes the frame or echo N, counted from 0."""
    file, name = sources.split(source)
    if file.is_dir() or format_of(file) is not HDF5:
        return None
    with open_container(source) as container:
        assert container is not None
        groups = [
            full.removesuffix("data")
            for full, entry in container.items()
            if full.endswith("/data") and not entry.is_numeric and f"{full[:-4]}xml" in container
        ]
        if not groups or not (name is None or name.isdecimal()):
            return None
        encodings = ElementTree.fromstring(container.scalar(f"{groups[0]}xml")).findall(
            "{*}encoding"
        )
        return _scan(container[f"{groups[0]}data"].load(), encodings, name, file.name)


def _scan(
    table: np.ndarray, encodings: list[ElementTree.Element], name: str | None, title: str
) -> RawScan:
    flags = table["head"]["flags"]
    is_used = flags & _NOT_OF_THE_IMAGE == 0
    if not (encodings and is_used.any()):
        raise Refusal("the ISMRMRD file holds no readouts of an image, or no encoding")
    if encodings[0].findtext("{*}parallelImaging/{*}calibrationMode") in ("separate", "external"):
        is_used &= flags & (_CALIBRATION | _BOTH) != _CALIBRATION  # these have another contrast
    rows = _one_frame(table[is_used], name, title)
    encoding = encodings[rows["head"]["encoding_space_ref"][0]]
    kind = (encoding.findtext("{*}trajectory") or "").strip().lower()
    slices = [
        rows[rows["head"]["idx"]["slice"] == n] for n in np.unique(rows["head"]["idx"]["slice"])
    ]
    heights = [float(s["head"]["position"][0] @ s["head"]["slice_dir"][0]) for s in slices]
    slices = [slices[n] for n in np.argsort(heights, stable=True)]  # they are often interleaved
    scan, averages = (_on_grid if kind == "cartesian" else _off_grid)(slices, encoding)
    if len(slices) > 1 and scan.millimetres and (step := np.ptp(heights) / (len(slices) - 1)):
        scan = scan._replace(millimetres=(float(step), *scan.millimetres[1:]))
    quiet = table[flags & _NOISE != 0]
    quiet = quiet[quiet["head"]["active_channels"] == len(scan.kspace.values)]
    if not len(quiet):
        return scan
    # The variance of the noise grows with the bandwidth.
    own, theirs = (float(each["head"]["sample_time_us"][0]) for each in (rows, quiet))
    scale = math.sqrt((theirs / own if own and theirs else 1) / averages)
    return scan._replace(noise=scale * np.concatenate([_samples(row) for row in quiet], axis=1))


def _one_frame(rows: np.ndarray, name: str | None, title: str) -> np.ndarray:
    """Slices count as frames if each has a trajectory of its own."""
    head = rows["head"]
    counters = [head["encoding_space_ref"], *(head["idx"][counter] for counter in _FRAMES)]
    paths = {
        b"".join(each.tobytes() for each in rows["traj"][head["idx"]["slice"] == number])
        for number in np.unique(head["idx"]["slice"])
    }
    counters += [head["idx"]["slice"]] * (len(paths) > 1)
    frames = np.unique(np.stack(counters, axis=1), axis=0, return_inverse=True)[1].ravel()
    if int(name or 0) > (last := frames.max()):
        raise Refusal(f"its frames and echoes are numbered from 0 to {last}, so it has no {name}")
    if name is None and last:
        warn(f"the first image of {title} is read, and not those up to {title}:{last}", UserWarning)
    return rows[frames == int(name or 0)]


def _space(encoding: ElementTree.Element, name: str) -> _Space:
    def numbers(part: str) -> list[float]:
        return [float(encoding.findtext(f"{{*}}{name}/{{*}}{part}/{{*}}{a}") or 0) for a in "zyx"]

    matrix = tuple(max(int(size), 1) for size in numbers("matrixSize"))
    return _Space(matrix, tuple(np.divide(numbers("fieldOfView_mm"), matrix).tolist()))


def _kept(row: np.void) -> slice:
    head = row["head"]
    return slice(
        int(head["discard_pre"]), int(head["number_of_samples"]) - int(head["discard_post"])
    )


def _samples(row: np.void) -> np.ndarray:
    return row["data"].view(np.complex64).reshape(row["head"]["active_channels"], -1)[:, _kept(row)]


def _centred(row: np.void, encoding: ElementTree.Element, step: int, size: int) -> int:
    """The index in centred k-space of a readout's line (step 1) or partition (step 2)."""
    centre = encoding.findtext(f"{{*}}encodingLimits/{{*}}kspace_encoding_step_{step}/{{*}}center")
    index = int(row["head"]["idx"][f"kspace_encode_step_{step}"])
    index += size // 2 - int(centre) if centre else 0
    if not 0 <= index < size:
        raise Refusal(f"a readout's kspace_encode_step_{step} lies outside the encoded matrix")
    return index


def _on_grid(slices: list[np.ndarray], encoding: ElementTree.Element) -> tuple[RawScan, float]:
    """With how many readouts each line is the mean of."""
    encoded, wanted = _space(encoding, "encodedSpace"), _space(encoding, "reconSpace")
    depth, height, width = encoded.matrix
    if depth > 1 and len(slices) > 1:
        raise Refusal("it holds several slabs of a volume, which are not read")
    shape = (len(_samples(slices[0][0])), depth * len(slices), height, width)
    limits.check_size(shape)
    sums, counts = np.zeros(shape, np.complex64), np.zeros(shape[1:], np.float32)
    for number, rows in enumerate(slices):
        for row in rows:
            head, kept = row["head"], _kept(row)
            is_whole = head["number_of_samples"] == width  # whose centre is often left unsaid
            first = kept.start + (0 if is_whole else width // 2 - int(head["center_sample"]))
            line = _samples(row)[:, :: -1 if head["flags"] & _REVERSED else 1]
            if first < 0 or first + line.shape[1] > width:
                raise Refusal("a readout's samples lie outside the encoded matrix")
            plane = number + (_centred(row, encoding, 2, depth) if depth > 1 else 0)
            at = plane, _centred(row, encoding, 1, height), slice(first, first + line.shape[1])
            sums[:, *at] += line
            counts[at] += 1
    kspace = sums / np.maximum(counts, 1)
    if all(pixel := (encoded.millimetres[-1], wanted.millimetres[-1])):
        kspace = _narrowed(kspace, round(wanted.matrix[-1] * pixel[1] / pixel[0]))
    if shape[1] == 1:
        scan = RawScan(Image(kspace[:, 0], "KYX"), millimetres=encoded.millimetres[1:])
    else:  # a volume's axes change places as it is prepared
        scan = RawScan(
            Image(kspace, "KZYX"), millimetres=None if depth > 1 else encoded.millimetres
        )
    return scan, float(np.median(counts[counts > 0]))


def _narrowed(kspace: np.ndarray, width: int) -> np.ndarray:
    """Scanners sample readouts twice as finely as the field of view needs."""
    if not 0 < width < (whole := kspace.shape[-1]):
        return kspace

    def centred(transform: Any, lines: np.ndarray) -> np.ndarray:
        return scipy.fft.fftshift(transform(scipy.fft.ifftshift(lines, -1), norm="ortho"), -1)

    first = whole // 2 - width // 2
    narrow = centred(scipy.fft.fft, centred(scipy.fft.ifft, kspace)[..., first : first + width])
    nearest = whole // 2 + np.rint((np.arange(width) - width // 2) * whole / width).astype(int)
    return narrow * kspace[..., nearest.clip(0, whole - 1)].any(axis=0)


def _off_grid(slices: list[np.ndarray], encoding: ElementTree.Element) -> tuple[RawScan, float]:
    wanted, depth = _space(encoding, "reconSpace"), _space(encoding, "encodedSpace").matrix[0]
    is_stack = len(np.unique(slices[0]["head"]["idx"]["kspace_encode_step_2"])) > 1
    is_stack = is_stack and depth > 1 and not _is_volume(slices[0])
    if is_stack:
        slices = _partitions(slices, encoding, depth)
    kspace = np.stack([_joined([_samples(row).T for row in rows]) for rows in slices])
    kspace = np.moveaxis(kspace, -1, 0)
    if is_stack:
        kspace = scipy.fft.ifft(scipy.fft.ifftshift(kspace, 1), axis=1, norm="ortho")
        kspace = scipy.fft.fftshift(kspace, 1)
    kspace = kspace if len(slices) > 1 else kspace[:, 0]
    axes = 3 if depth > 1 and not is_stack else 2
    grid, trajectory = wanted.matrix[-axes:], None
    if (stored := int(slices[0]["head"]["trajectory_dimensions"][0])) >= axes:
        # For a slice, a third column holds weights for gridding.
        paths = [row["traj"].reshape(-1, stored)[_kept(row), axes - 1 :: -1] for row in slices[0]]
        trajectory = _in_cycles(_joined(paths), grid)
    letters = "K" + "L" * (len(slices) > 1)
    image = Image(kspace, letters + "YX"[len(letters) + 2 - kspace.ndim :])
    millimetres = wanted.millimetres[-axes - (len(slices) > 1) :]
    return RawScan(image, False, trajectory, grid, millimetres), 1.0


def _is_volume(rows: np.ndarray) -> bool:
    """Whether the trajectory moves along z in a readout, as it does not in a stack of stars."""
    stored = int(rows["head"]["trajectory_dimensions"][0])
    thirds = [path[2::stored] for path in rows["traj"]] if stored > 2 else []
    return any(np.ptp(third) for third in thirds) and any(third.min() < 0 for third in thirds)


def _partitions(
    slices: list[np.ndarray], encoding: ElementTree.Element, depth: int
) -> list[np.ndarray]:
    rows = slices[0]
    places = np.array([_centred(row, encoding, 2, depth) for row in rows])
    parts = [rows[places == place] for place in range(depth)]
    stored = int(rows["head"]["trajectory_dimensions"][0]) or 1
    paths = {b"".join(t.reshape(-1, stored)[:, :2].tobytes() for t in p["traj"]) for p in parts}
    if len(slices) > 1 or len(paths) > 1 or len({len(part) for part in parts}) > 1:
        raise Refusal("a stack of stars or spirals must have every partition, with one trajectory")
    return parts


def _joined(readouts: list[np.ndarray]) -> np.ndarray:
    """Along a new axis if they are of one length, and else end to end."""
    are_alike = len({len(readout) for readout in readouts}) == 1
    return np.stack(readouts) if are_alike else np.concatenate(readouts)


def _in_cycles(trajectory: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """The format fixes no unit. If none of the usual ones fits, the trajectory fills the matrix."""
    if not (np.isfinite(trajectory).all() and trajectory.any()):
        raise Refusal("the trajectory of its readouts is zero or not finite")
    sides = np.array(grid)
    for scale in (1, sides, sides / 2, sides / (2 * np.pi)):
        if _NEAR_THE_EDGE[0] < np.abs(2 * trajectory * scale / sides).max() < _NEAR_THE_EDGE[1]:
            return np.asarray(trajectory * scale, np.float64)
    return np.asarray(trajectory * (sides / 2 / np.abs(trajectory).max()), np.float64)
