"""What the data sees of a scene, found by applying its precision H = AᵀW A to two probes."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from glmimaging.network import filters
from glmimaging.network.solver.evidence import Evidence

RINGS, SECTORS = 7, 6
_RING_EDGES = (0.04, 0.08, 0.14, 0.2, 0.28, 0.38)  # in cycles a pixel
_FAINT = 1e-4  # of the strength: frequencies that pass less are as good as lost
_WIDE = 8  # pixels over which the strength is averaged
_PROBED, _MOST_PROBES = 2**20, 24  # pixels of a slice in all probes, and their number


class Sight(NamedTuple):
    flat_response: Tensor
    """H times a constant scene, or zero if that tells nothing of where the data looks."""
    is_pointwise: bool
    """Whether H is diagonal, and so equals `flat_response`."""
    strength: Tensor
    """The precision of what is seen near each pixel. It is positive in holes too."""
    coverage: Tensor
    """About one where the data looks, and zero in holes and far out in margins."""
    spectrum: Tensor
    """Over the strength, of shape (pictures, 2, RINGS, SECTORS): the mean of H's eigenvalues, and
    the size of those that are not zero. A mask has the same size everywhere, and a blur has not."""
    profile: Tensor
    """That size at each frequency of `rfft2`, smoothly and alike in all directions."""

    @classmethod
    def of(cls, evidence: Evidence, links_slices: bool = False) -> "Sight":
        """Where H `links_slices`, each one's response holds the others' probes, as if noise."""
        shape, generator = evidence.shape, torch.Generator().manual_seed(0)
        white = torch.randn(shape, generator=generator).to(evidence.device)
        flat = evidence.precision_times(torch.ones_like(white))
        top = float(flat.max())
        if not top > 0 or float(flat.clamp(max=0).mean()) < -0.02 * float(flat.mean()):
            flat, top = torch.zeros_like(flat), 1.0
        seen = flat.clamp(min=0) / top if flat.any() else torch.ones_like(flat)
        typical = _typical(seen)
        # The window keeps the frame's edges, and what lies beyond them, out of the spectrum.
        rows, columns = (torch.hann_window(n + 2, False)[1:-1].to(white) for n in shape[2:])
        probe, root = white * rows[:, None] * columns, typical.sqrt()
        response = evidence.precision_times(probe / root) / (top * root)
        is_pointwise = bool((response - probe * seen / typical).norm() < 1e-4 * response.norm())
        if is_pointwise:
            response = probe
        size = float(response.square().sum() / (probe * response).sum())
        moments = _moments(probe, response / size)
        for _ in range(min(_PROBED // probe[0].numel(), _MOST_PROBES - 1) * links_slices):
            probe = torch.randn(shape, generator=generator).to(white) * rows[:, None] * columns
            moments += _moments(probe, evidence.precision_times(probe / root) / (top * size * root))
        spectrum, profile = _spectrum(moments, *shape[2:])
        coverage = (seen / typical).clamp(max=2)
        return cls(flat, is_pointwise, top * size * typical, coverage, spectrum, profile)


def _typical(seen: Tensor) -> Tensor:
    """The value near each pixel of those that are not zero."""
    first, second = (
        functional.avg_pool2d(each.mean(1, keepdim=True), _WIDE, ceil_mode=True)
        for each in (seen, seen.square())
    )
    typical = second / first.clamp(min=1e-30)
    # A margin fades out within a few blocks, while photon noise may vary by decades.
    around = functional.max_pool2d(typical, 3, 1, 1)
    is_seen = (typical > 1e-7) & ((typical > 0.03 * around) | (first > 0.8 * typical))
    logs = filters.filled(typical.log().where(is_seen, 0), is_seen.float())
    logs = functional.avg_pool2d(logs, 3, 1, 1, count_include_pad=False)
    return filters.enlarged(logs, _WIDE)[:, :, : seen.shape[2], : seen.shape[3]].exp()


def _moments(probe: Tensor, response: Tensor) -> Tensor:
    before, after = torch.fft.rfft2(probe), torch.fft.rfft2(response)
    products = before.conj() * before, before.conj() * after, after.conj() * after
    return torch.stack([each.real.sum(1).flatten(1) for each in products])


def _spectrum(moments: Tensor, rows: int, columns: int) -> tuple[Tensor, Tensor]:
    radii, bins = (each.to(moments.device) for each in polar(rows, columns))
    sums = moments.new_zeros(*moments.shape[:2], RINGS * SECTORS).index_add_(2, bins, moments)
    sums = sums.unflatten(2, (RINGS, SECTORS))
    # A small picture has bins that are empty.
    sums += 0.02 * sums.mean(3, keepdim=True) + 1e-9 * sums.mean((2, 3), keepdim=True)

    def mean_and_size(power: Tensor, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
        mean = (first / power).clamp(min=_FAINT)
        return mean, torch.maximum(second / power / mean, mean).clamp(max=1 / _FAINT)

    # Where little is seen the size is a ratio of two small numbers, so it may not rise outwards.
    of_rings = mean_and_size(*sums.sum(3))[1]
    of_rings = torch.minimum(of_rings, of_rings[:, :2].amax(1, keepdim=True))
    mean, size = mean_and_size(*sums)
    size = torch.maximum(torch.minimum(size, 2 * of_rings[..., None]), mean)
    sizes = of_rings.log().mean(0).cpu().numpy()
    edges = np.array([_RING_EDGES[0] / 4, *_RING_EDGES, 0.6])
    middles = np.log(edges[1:] * edges[:-1]) / 2
    # The first slope goes on towards zero, where a projection's strength keeps growing.
    knots = np.r_[middles[0] - 4, middles]
    slope = np.clip((sizes[0] - sizes[1]) / (middles[1] - middles[0]), 0, 1)
    values = np.r_[sizes[0] + 4 * slope * (sizes[0] > 0.5), sizes]
    profile = np.exp(np.interp(radii.log().cpu().numpy(), knots, values))
    return torch.stack([mean, size], 1), torch.from_numpy(profile).to(moments)


@lru_cache(maxsize=8)
def polar(rows: int, columns: int, is_whole: bool = False) -> tuple[Tensor, Tensor]:
    """The radius and the bin of each frequency of `rfft2`, or of the whole `fft2`."""
    lines = np.fft.fftfreq(rows), (np.fft.fftfreq if is_whole else np.fft.rfftfreq)(columns)
    down, across = np.meshgrid(*lines, indexing="ij")
    radii = np.hypot(down, across).clip(0.5 / max(rows, columns))
    sectors = np.round(np.arctan2(down, across) * SECTORS / np.pi).astype(int) % SECTORS
    bins = np.digitize(radii, _RING_EDGES) * SECTORS + sectors
    return torch.from_numpy(radii.astype(np.float32)), torch.from_numpy(bins.ravel())
