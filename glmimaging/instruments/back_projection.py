"""Filtered back-projection, the estimate that uses no prior."""

import math

import numpy as np
import scipy.fft

from glmimaging._base.arrays import Shape
from glmimaging.operators import FanBeam, Operator, Radon

FADE = 15.0  # degrees over which a scan's first and last views give way to their opposites
WEDGE = 3.0  # times the usual step: a gap between views that they do not span


def projector(
    angles: np.ndarray, side: int, detectors: int, axis: float, source_distance: float | None
) -> Radon | FanBeam:
    if source_distance is None:
        return Radon(angles, (side, side), detectors=detectors, rotation_axis=axis)
    return FanBeam(angles, (side, side), source_distance, detectors=detectors, rotation_axis=axis)


class BackProjection(Operator):
    """From float32 sinograms to square images that are centred on the axis.

    Rays that measure one line share their weight, as over a whole turn with the axis off centre.
    """

    def __init__(
        self,
        angles: np.ndarray,
        side: int,
        detectors: int,
        axis: float,
        source_distance: float | None = None,
    ) -> None:
        super().__init__((detectors, len(angles)), (side, side))
        # The filter spreads a view beyond the detector, as far as the image's corners.
        reach = math.ceil(side / math.sqrt(2)) + 2
        if source_distance is not None:
            source_distance = max(source_distance, 1.1 * reach)
            reach = math.ceil(reach / math.sqrt(1 - (reach / source_distance) ** 2))
        before = max(reach - math.floor(axis), side // 2)
        after = max(reach + math.ceil(axis) - detectors, side // 2)
        count = before + detectors + after
        self._projector = projector(angles, side, count, axis + before, source_distance)

        # A sinogram that ends abruptly, as that of an object wider than the detector, would ring.
        places = np.arange(count) - before
        self._nearest = places.clip(0, detectors - 1)
        fading = (1 - np.abs(places - self._nearest) / max(side // 2, 1)).clip(0)
        ends = -0.5 - axis, detectors - 0.5 - axis
        shares = _shares(angles, places - axis, ends, source_distance)
        self._weights = (fading[:, None] * shares).astype(np.float32)
        self._ramp = _ramp(scipy.fft.next_fast_len(2 * count, real=True))

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self._projector.apply_adjoint(self._filtered(x[:, self._nearest] * self._weights))

    def apply_adjoint(self, y: np.ndarray) -> np.ndarray:
        wide = self._filtered(self._projector.apply(y)) * self._weights
        firsts = np.searchsorted(self._nearest, np.arange(self.in_shape[0]))
        return np.add.reduceat(wide, firsts, axis=1)

    def _filtered(self, views: np.ndarray) -> np.ndarray:
        spectra = scipy.fft.rfft(views, len(self._ramp), axis=1)
        spectra *= self._ramp[: spectra.shape[1], None]
        return scipy.fft.irfft(spectra, len(self._ramp), axis=1)[:, : views.shape[1]]


def filtered_back_projection(
    sinograms: np.ndarray,
    side: int,
    angles: np.ndarray,
    rotation_axis: float,
    source_distance: float | None = None,
) -> np.ndarray:
    """Of sinograms whose last axes are (detectors, angles)."""
    operator = BackProjection(angles, side, sinograms.shape[-2], rotation_axis, source_distance)
    scale = np.abs(sinograms).max() or 1.0  # which keeps any units within single precision
    return scale * operator((sinograms / scale).astype(np.float32)).astype(np.float64)


def central_part(squares: np.ndarray, shape: Shape) -> np.ndarray:
    middle = squares.shape[-1] // 2
    rows, columns = (slice(middle - size // 2, middle + (size + 1) // 2) for size in shape)
    return squares[..., rows, columns]


def _ramp(length: int) -> np.ndarray:
    """The spectrum of the band-limited ramp's samples, which unlike |k| leaves no offset."""
    lags = np.minimum(np.arange(length), length - np.arange(length))
    taps = np.where(lags % 2, -1 / (np.pi * lags.clip(1)) ** 2, 0.25 * (lags == 0))
    return scipy.fft.fft(taps).real.astype(np.float32)


def _shares(
    angles: np.ndarray,
    positions: np.ndarray,
    ends: tuple[float, float],
    source_distance: float | None,
) -> np.ndarray:
    """The arc, in radians, that each ray stands for. Those through the axis sum to half a turn."""
    order = np.argsort(angles % 360, stable=True)
    ordered = angles[order] % 360
    gaps = np.diff(ordered, append=ordered[0] + 360)
    step, widest = float(np.median(gaps[gaps > 1e-6])), int(np.argmax(gaps))
    is_whole = gaps[widest] <= max(WEDGE * step, FADE)
    start, span = ordered[(widest + 1) % len(gaps)] - step / 2, 360 - gaps[widest] + step
    gaps[widest] = gaps[widest] if is_whole else step
    arcs = (gaps + np.roll(gaps, 1))[np.argsort(order)]

    def trust(at_angles: np.ndarray, at: np.ndarray) -> np.ndarray:
        """It falls smoothly to zero where the rays end, since the filter would ring at a step."""
        inside = np.minimum(at - ends[0], ends[1] - at) / min(-ends[0], ends[1])
        turned = (at_angles - start) % 360
        begun = 1.0 if is_whole else np.minimum(turned, span - turned) / FADE
        return (np.sin(np.pi / 2 * inside.clip(0, 1)) ** 2 + 1e-6) * np.clip(begun, 0, 1) ** 2

    at = np.append(positions, 0)[:, None]
    tilts = np.arctan(at / (source_distance or np.inf))
    own, opposite = trust(angles, at), trust(angles + 180 - 2 * np.rad2deg(tilts), -at)
    shares = arcs * (own + 1e-15) / (own + opposite + 1e-15)
    return np.pi * shares[:-1] / shares[-1].sum() * np.cos(tilts[:-1])
