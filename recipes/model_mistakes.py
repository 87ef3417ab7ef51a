"""Make deliberate mistakes in every problem, and count how often the model check sees them.

The images are the centres of photographs of BSDS500. NumPy, SciPy and scikit-image simulate all the
data. A run is misleading if its 90% intervals hold less than 70% of the truth. Misleading runs
that pass, and right models that fail, are listed on stderr.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage
from skimage import transform

import glmimaging as gi
from glmimaging.datasets import load_bsds500

PRIORS = {
    "gmm": gi.GMMGradientPrior,
    "tv": gi.TVPrior,
    "student-t": gi.StudentTGradientPrior,
    "gaussian": gi.GaussianGradientPrior,
    "foe": gi.FieldOfExpertsPrior,
    "network": gi.NetworkPrior,
}
MARGIN = 8  # of the scene around each image
FRAME = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
MISLEADING = 0.7
RIGHT = "none"
# These data are exactly those of another scene that is as likely: a softer one, or a mirrored one.
UNSEEABLE = ("kernel half as wide", "angles in the wrong sense")
# Nothing is found or refused, so that every mistake reaches the check.
AS_STATED = {"data_range": 1, "insist": True}
PHOTONS = 100  # in a white pixel

Generator = np.random.Generator
Build = Callable[..., gi.Problem]


class Setting(NamedTuple):
    truth: np.ndarray
    clean: np.ndarray  # the data without noise
    sigma: float
    build: Build  # the right problem, from its options
    # By the name of each mistake of geometry, the clean data and the problem that is stated for it.
    wrong: dict[str, tuple[np.ndarray, Build]]
    has_brightness: bool = True
    measured: np.ndarray | bool = True  # elsewhere the data is zero


class Trial(NamedTuple):
    mistake: str
    problem: gi.Problem
    y: np.ndarray
    truth: np.ndarray


def denoise(scene: np.ndarray) -> Setting:
    return Setting(scene[FRAME], scene[FRAME], 0.1, gi.DenoisingProblem, {})


def deblur(scene: np.ndarray) -> Setting:
    def blurred(kernel: np.ndarray) -> np.ndarray:
        return ndimage.convolve(scene, kernel)[FRAME]

    def stating(kernel: np.ndarray, **options: str) -> Build:
        return partial(gi.DeblurringProblem, kernel, **options)

    kernel = gi.gaussian_kernel(1.2)
    clean = blurred(kernel)
    wrong = {
        "kernel twice as wide": (clean, stating(gi.gaussian_kernel(2.4))),
        "kernel half as wide": (clean, stating(gi.gaussian_kernel(0.6))),
        "kernel shifted by 2": (clean, stating(np.pad(kernel, [(4, 0), (4, 0)]))),
        "kernel turned": (blurred(gi.motion_kernel(7, 30)), stating(gi.motion_kernel(7, 120))),
        "boundary circular": (clean, stating(kernel, boundary="circular")),
    }
    return Setting(scene[FRAME], clean, 0.02, stating(kernel), wrong)


def inpaint(scene: np.ndarray) -> Setting:
    x = scene[FRAME]
    mask = gi.random_mask(x.shape, 0.5, seed=0)
    wrong = {"mask transposed": (x, partial(gi.InpaintingProblem, mask.T))}
    return Setting(x, x, 0.05, partial(gi.InpaintingProblem, mask), wrong, measured=mask)


def dct_inpaint(scene: np.ndarray) -> Setting:
    x = scene[FRAME]
    build = partial(gi.DCTInpaintingProblem, gi.dct_mask(x.shape, seed=0))
    return Setting(x, scipy.fft.dctn(x, norm="ortho"), 0.1, build, {}, has_brightness=False)


def super_resolve(scene: np.ndarray) -> Setting:
    clean = transform.downscale_local_mean(scene[FRAME], 2)
    wide = partial(gi.SuperResolutionProblem, 2, kernel=gi.gaussian_kernel(2.0))
    wrong = {"kernel too wide": (clean, wide)}
    return Setting(scene[FRAME], clean, 0.02, partial(gi.SuperResolutionProblem, 2), wrong)


def mri(scene: np.ndarray) -> Setting:
    def k_space(image: np.ndarray) -> np.ndarray:
        return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))

    x = scene[FRAME]
    build = partial(gi.MRIProblem, gi.cartesian_mask(x.shape, 2, seed=0), complex_image=False)
    wrong = {
        "phase left out": (k_space(x * np.exp(1j * np.linspace(0, 1, len(x)))), build),
        "k-space not centred": (np.fft.fft2(x, norm="ortho"), build),
        "k-space off by a line": (np.roll(k_space(x), 1, axis=1), build),
    }
    return Setting(x, k_space(x), 0.02, build, wrong, has_brightness=False)


def tomography(scene: np.ndarray) -> Setting:
    size, angles = len(scene[FRAME]), np.arange(0, 180, 6)
    x = scene[FRAME] * (np.hypot(*np.indices((size, size)) - size // 2) < size // 2)
    stating = partial(gi.TomographyProblem, rotation_axis=size // 2)
    clean, build = transform.radon(x, angles), partial(stating, angles)
    wrong = {
        "axis off by 2": (ndimage.shift(clean, (2, 0), order=0), build),
        "angles twice as far apart": (clean, partial(stating, 2 * angles)),
        "angles in the wrong sense": (clean, partial(stating, -angles)),
    }
    return Setting(x, clean, size / 200, build, wrong)


PROBLEMS = {
    setting.__name__.replace("_", "-"): setting
    for setting in (denoise, deblur, inpaint, dct_inpaint, super_resolve, mri, tomography)
}
COUNTING = "denoise-counts"


def trials(setting: Setting, prior: type[gi.Prior], rng: Generator) -> Iterator[Trial]:
    truth, clean, sigma, build, wrong, has_brightness, measured = setting
    build = partial(build, **AS_STATED)
    white = rng.standard_normal(clean.shape)
    if np.iscomplexobj(clean):
        white = white + 1j * rng.standard_normal(clean.shape)
    y, right = clean + sigma * white, build(sigma=sigma, prior=prior())
    yield Trial(RIGHT, right, y, truth)
    yield Trial("sigma halved", build(sigma=sigma / 2, prior=prior()), y, truth)
    yield Trial("sigma doubled", build(sigma=2 * sigma, prior=prior()), y, truth)
    if prior is not gi.NetworkPrior:  # which has no strength
        strong = build(sigma=sigma, prior=prior(strength=10))
        yield Trial("prior 10 times too strong", strong, y, truth)

    # Each kind of noise has the stated sigma as its root mean square.
    smooth = ndimage.gaussian_filter(white, 1.0, mode="wrap")
    smooth *= np.std(white) / np.std(smooth)
    yield Trial("correlated noise", right, clean + sigma * smooth, truth)
    if has_brightness:
        black = clean.min()
        gain = sigma**2 / np.mean(clean - black)
        yield Trial(
            "photon noise", right, black + gain * rng.poisson((clean - black) / gain), truth
        )
        yield Trial("brightest 30% clipped", right, np.minimum(y, np.quantile(y, 0.7)), truth)
    for mistake, (data, stated) in wrong.items():
        y = (data + sigma * white) * measured
        yield Trial(mistake, stated(sigma=sigma, prior=prior(), **AS_STATED), y, truth)


def counting_trials(scene: np.ndarray, prior: type[gi.Prior], rng: Generator) -> Iterator[Trial]:
    def stating(gain: float, **options: float) -> gi.Problem:
        noise = gi.PhotonNoise(gain / PHOTONS, background=options.pop("background", 0))
        return gi.DenoisingProblem(noise=noise, prior=prior(), data_range=1, **options)

    x = scene[FRAME]
    y = rng.poisson(PHOTONS * x) / PHOTONS
    limit = np.quantile(y, 0.7, method="lower")
    yield Trial(RIGHT, stating(1), y, x)
    if prior is not gi.NetworkPrior:  # which leaves this to the exact sampler
        yield Trial(RIGHT, stating(1, saturation=limit), np.minimum(y, limit), x)
    yield Trial("gain 4 times too small", stating(1 / 4), y, x)
    yield Trial("gain 4 times too large", stating(4), y, x)
    yield Trial("brightest 30% clipped", stating(1), np.minimum(y, limit), x)


class Outcome(NamedTuple):
    problem: str
    mistake: str
    coverage: float  # of the 90% intervals
    failed: bool

    @property
    def is_misleading(self) -> bool:
        return self.coverage < MISLEADING


def outcomes(name: str, scenes: list[np.ndarray], flags: argparse.Namespace) -> Iterator[Outcome]:
    prior = PRIORS[flags.prior]
    for seed, scene in enumerate(scenes):
        rng = np.random.default_rng(seed)
        made = (
            counting_trials(scene, prior, rng)
            if name == COUNTING
            else trials(PROBLEMS[name](scene), prior, rng)
        )
        for mistake, problem, y, truth in made:
            if mistake != RIGHT and flags.right_only:
                break
            post = problem.posterior_samples(y, 64, burn_in=30, seed=0, progress=False)
            coverage = float(gi.diagnostics.coverage(post, truth, 0.9))
            outcome = Outcome(name, mistake, coverage, not post.check.passed)
            if mistake == RIGHT if outcome.failed else outcome.is_misleading:
                where = f"{name}, image {seed}, {mistake}, cover {coverage:.0%}"
                print(f"{where}: {post.check.message}", file=sys.stderr, flush=True)
            yield outcome


def centre(photograph: np.ndarray, side: int) -> np.ndarray:
    top, left = (np.array(photograph.shape[:2]) - side) // 2
    return photograph[top : top + side, left : left + side].astype(np.float64)


def failures(runs: list[Outcome]) -> str:
    return f"{sum(run.failed for run in runs)} of {len(runs)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    folder = os.environ.get("GLMIMAGING_BSDS500")
    parser.add_argument("--bsds500", default=folder, required=not folder, help="the images' folder")
    parser.add_argument("--split", default="test", choices=["train", "tuning", "test"])
    parser.add_argument("--images", type=int, default=10, help="how many (default: 10)")
    parser.add_argument("--skip", type=int, default=0, help="how many to pass over first")
    parser.add_argument("--size", type=int, default=64, help="an even side (default: 64)")
    parser.add_argument("--prior", default="gmm", choices=PRIORS)
    names = [*PROBLEMS, COUNTING]
    parser.add_argument("--problems", nargs="+", default=names, choices=names)
    parser.add_argument("--right-only", action="store_true", help="make no mistakes")
    flags = parser.parse_args()
    photographs = load_bsds500(flags.bsds500, flags.split)[flags.skip :][: flags.images]
    scenes = [centre(photograph, flags.size + 2 * MARGIN) for photograph in photographs]
    warnings.simplefilter("ignore", UserWarning)  # the table counts them

    runs = [run for name in flags.problems for run in outcomes(name, scenes, flags)]

    print("| Mistake | Made in | Median cover | Failed | Failed, of the misleading |")
    print("|---|---|--:|--:|--:|")
    for mistake in dict.fromkeys(run.mistake for run in runs):
        alike = [run for run in runs if run.mistake == mistake]
        problems = {run.problem for run in alike}
        made_in = alike[0].problem if len(problems) == 1 else f"{len(problems)} problems"
        cover = f"{np.median([run.coverage for run in alike]):.0%}"
        caught = failures([run for run in alike if run.is_misleading])
        print(f"| {mistake} | {made_in} | {cover} | {failures(alike)} | {caught} |")
    misleading = [run for run in runs if run.is_misleading]
    seeable = [run for run in misleading if run.mistake not in UNSEEABLE]
    right = [run for run in runs if run.mistake == RIGHT]
    print(
        f"\nFailed the check: {failures(misleading)} misleading runs, or {failures(seeable)} "
        f"without the unseeable, and {failures(right)} right models."
    )


if __name__ == "__main__":
    main()
