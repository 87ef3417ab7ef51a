"""Kernels of a known form, whose numbers are read from a photograph's spectrum."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from glmimaging._base import voice
from glmimaging.blind.spectrum import Spectrum
from glmimaging.blind.support import in_box, widths
from glmimaging.instruments.kernels import disk_kernel, gaussian_kernel, motion_kernel

MAKERS: dict[str, Callable[..., np.ndarray]] = {
    "gaussian": gaussian_kernel,
    "disk": disk_kernel,
    "motion": motion_kernel,
}
SHARP = 0.8  # pixels of std; photographs that are in focus are nearly as soft as this
OWN_SOFTNESS = 0.3  # pixels: the std of the Gaussian that a sharp photograph has by itself
DIPS = 6  # of the cepstrum, which are tried as motions


class Member(NamedTuple):
    family: str
    numbers: tuple[float, ...]  # a size in pixels, and for a motion its angle

    @property
    def size_name(self) -> str:
        return {"gaussian": "standard deviation", "disk": "radius", "motion": "length"}[self.family]

    def kernel(self) -> np.ndarray:
        return MAKERS[self.family](*self.numbers)

    def resized(self, size: float) -> "Member":
        return Member(self.family, (size, *self.numbers[1:]))

    def rounded(self) -> "Member":
        size, *angle = self.numbers
        return Member(self.family, (voice.rounded(size), *(round(a % 180, 1) for a in angle)))

    def as_option(self) -> str:
        return ":".join([self.family, *(f"{number:g}" for number in self.numbers)])

    def as_call(self) -> str:
        return f"{self.family}_kernel({', '.join(f'{number:g}' for number in self.numbers)})"

    def neighbours(self) -> list["Member"]:
        """One standard error away in each number, as measured on simulated blur."""
        size, *angle = self.numbers
        if self.family == "motion":
            turned = Member("motion", (size, angle[0] + math.degrees(0.2 / size)))
            return [self.resized(size + 0.2), turned]
        return [self.resized(size * 1.05 if self.family == "gaussian" else size + 0.05)]


def fitted_member(family: str, spectrum: Spectrum) -> Member:
    def cost(numbers: Iterable[float]) -> float:
        size, *angle = map(float, numbers)
        kernel = Member(family, (min(max(size, 0.2), largest), *angle)).kernel()
        # A Gaussian has no zeros, so only a scene that may not bend tells it from a softer one.
        return spectrum.fit(spectrum.passed(kernel), may_bend=family != "gaussian").cost

    largest = spectrum.shape[0] / {"gaussian": 16, "disk": 7, "motion": 3}[family]
    if family == "motion":
        length, angle = _best_motion(cost, spectrum, largest)
        return Member(family, (min(max(length, 1), largest), angle)).rounded()
    ratio = 1.25 if family == "gaussian" else 1.05
    size = min(np.exp(np.arange(-0.7, math.log(largest), math.log(ratio))), key=lambda s: cost([s]))
    size = min(size * ratio ** np.linspace(-0.8, 0.8, 9), key=lambda s: cost([s]))
    if family == "gaussian":
        size = math.sqrt(size**2 - OWN_SOFTNESS**2)
    return Member(family, (float(size),)).rounded()


def _best_motion(
    cost: Callable[[Iterable[float]], float], spectrum: Spectrum, longest: float
) -> tuple[float, float]:
    """A line's zeros recur evenly, so the cepstrum dips where it ends. A short one has too few."""
    from scipy import ndimage, optimize

    cepstrum = spectrum.cepstrum()
    down, across = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in cepstrum.shape), indexing="ij")
    lengths = np.hypot(down, across)
    is_dip = cepstrum == ndimage.minimum_filter(cepstrum, 3, mode="wrap")
    is_dip &= (down <= 0) & (lengths > 2) & (lengths <= longest)
    ends = np.c_[across[is_dip], -down[is_dip]][np.argsort(cepstrum[is_dip])[:DIPS]]
    short = [
        length * np.array([math.cos(angle), math.sin(angle)])
        for length, angle in itertools.product((2, 3.5, 5), np.arange(6) * np.pi / 6)
    ]

    def polar(end: np.ndarray) -> tuple[float, float]:
        return math.hypot(*end), math.degrees(math.atan2(end[1], end[0]))

    def polished(start: np.ndarray) -> optimize.OptimizeResult:
        simplex = start + np.array([[0, 0], [0.6, 0], [0, 0.6]])
        options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": np.inf}
        return optimize.minimize(
            lambda end: cost(polar(end)), start, method="Nelder-Mead", options=options
        )

    starts = sorted([*ends, *short], key=lambda end: cost(polar(end)))[:2]
    return polar(min(map(polished, starts), key=lambda found: found.fun).x)


def recognised(kernel: np.ndarray) -> Member | None:
    """The member of a family that a kernel is, to within a few hundredths of its sum."""
    places = np.indices(kernel.shape).reshape(2, -1)
    (down, both), (_, across) = np.cov(places, aweights=kernel.ravel().clip(0), bias=True)
    narrow, wide = widths(kernel)
    # A pixel's own width adds a twelfth to each variance.
    inner = math.sqrt(max(wide**2 - 1 / 12, 0.01))
    angle = math.degrees(math.atan2(-2 * both, across - down) / 2)
    members = [Member("gaussian", (wide,)), Member("disk", (2 * inner,))]
    members = members if narrow > 0.9 * wide else [Member("motion", (inner * 12**0.5, angle))]

    def distance(member: Member) -> float:
        box = tuple(np.maximum(kernel.shape, (own := member.kernel()).shape))
        return float(np.abs(in_box(own, box) - in_box(kernel / kernel.sum(), box)).sum())

    best = min(members, key=distance)
    return best if distance(best) < (0.25 if best.family == "motion" else 0.05) else None
