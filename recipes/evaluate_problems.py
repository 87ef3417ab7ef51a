"""PSNR and coverage of each problem's default call, beside a method that people use for it.

The images are the centres of photographs of BSDS500. NumPy, SciPy and scikit-image simulate all the
data, so no problem is given data made by its own operator.
"""

import argparse
import os
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage
from skimage import color, restoration, transform, util

import glmimaging as gi
from glmimaging.datasets import load_bsds500

PRIORS = {
    "tv": gi.TVPrior,
    "gmm": gi.GMMGradientPrior,
    "foe": gi.FieldOfExpertsPrior,
    "patch": gi.PatchMixturePrior,
    "network": gi.NetworkPrior,
}
MARGIN = 8  # of the scene around each image
FRAME = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
BORDER = 4  # pixels of the image in which ringing would show

Generator = np.random.Generator


class Trial(NamedTuple):
    problem: gi.Problem
    y: np.ndarray
    truth: np.ndarray
    rival: np.ndarray  # the other method's estimate
    scored: np.ndarray | bool = True  # the pixels that count


def grey(scene: np.ndarray) -> np.ndarray:
    return color.rgb2gray(scene)[FRAME]


def posterior_mean(y: np.ndarray, sigma: float, prior: gi.Prior) -> np.ndarray:
    return gi.DenoisingProblem(sigma=sigma, prior=prior).posterior_samples(y, seed=0).mean


def deblur(scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    """Gaussian blur of 1.5 pixels that wraps around, as the Wiener filter assumes."""
    x, kernel = grey(scene), gi.gaussian_kernel(1.5)
    y = rng.normal(ndimage.gaussian_filter(x, 1.5, mode="wrap"), 0.01)
    wiener = restoration.unsupervised_wiener(y, kernel, rng=rng)[0]
    problem = gi.DeblurringProblem(kernel, boundary="circular", sigma=0.01, prior=prior)
    return Trial(problem, y, x, wiener)


def deblur_border(scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    """The border of a frame cut from a shaken scene. Ringing would make it worse than the data."""
    kernel = gi.motion_kernel(9, angle=30)
    y = rng.normal(ndimage.convolve(color.rgb2gray(scene), kernel)[FRAME], 0.01)
    border = np.pad(np.zeros(np.subtract(y.shape, 2 * BORDER), bool), BORDER, constant_values=True)
    return Trial(gi.DeblurringProblem(kernel, sigma=0.01, prior=prior), y, grey(scene), y, border)


def inpaint(scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    x = grey(scene)
    mask = rng.random(x.shape) < 0.3
    y = rng.normal(x, 0.02) * mask
    biharmonic = restoration.inpaint_biharmonic(y, ~mask)
    return Trial(gi.InpaintingProblem(mask, sigma=0.02, prior=prior), y, x, biharmonic)


def dct_inpaint(scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    x = grey(scene)
    mask = gi.dct_mask(x.shape, seed=int(rng.integers(2**32)))
    y = rng.normal(fft.dctn(x, norm="ortho"), 0.1) * mask
    zero_fill = fft.idctn(y, norm="ortho")
    return Trial(gi.DCTInpaintingProblem(mask, sigma=0.1, prior=prior), y, x, zero_fill)


def super_resolve(scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    x = grey(scene)
    y = rng.normal(transform.downscale_local_mean(x, 2), 0.01)
    bicubic = transform.rescale(y, 2, order=3, mode="symmetric")
    return Trial(gi.SuperResolutionProblem(2, sigma=0.01, prior=prior), y, x, bicubic)


def mri(scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    x = grey(scene)
    mask = gi.cartesian_mask(x.shape, 4, seed=int(rng.integers(2**32)))
    k_space = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(x), norm="ortho"))
    y = (rng.normal(k_space.real, 0.01) + 1j * rng.normal(k_space.imag, 0.01)) * mask
    zero_fill = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(y), norm="ortho")).real
    return Trial(gi.MRIProblem(mask, sigma=0.01, prior=prior), y, x, zero_fill)


def tomography(scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    """The noise is about 1% of a ray through the middle. Only the inscribed circle counts."""
    size = len(grey(scene))
    circle = np.hypot(*np.indices((size, size)) - size // 2) < size // 2
    x, angles, sigma = grey(scene) * circle, np.arange(0, 180, 6), size / 200
    y = rng.normal(transform.radon(x, angles), sigma)
    problem = gi.TomographyProblem(angles, sigma=sigma, prior=prior)
    return Trial(problem, y, x, transform.iradon(y, angles), circle)


def colour(scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    y = rng.normal(scene[FRAME], 0.1)
    separate = np.dstack([posterior_mean(y[..., channel], 0.1, prior) for channel in range(3)])
    problem = gi.DenoisingProblem(sigma=0.1, prior=prior, channel_axis=-1)
    return Trial(problem, y, scene[FRAME], separate)


def outliers(noise: str, scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    """The Gaussian model is told the standard deviation of all the noise, outliers included."""
    x = grey(scene)
    y = util.random_noise(rng.normal(x, 0.02), "s&p", rng, clip=False, amount=0.05)
    gaussian = posterior_mean(y, float(np.std(y - x)), prior)
    return Trial(gi.DenoisingProblem(sigma=0.02, noise=noise, prior=prior), y, x, gaussian)


def unknown_noise(sigma: float, scene: np.ndarray, prior: gi.Prior, rng: Generator) -> Trial:
    y = rng.normal(grey(scene), sigma)
    problem = gi.DenoisingProblem(sigma="auto", prior=prior)
    return Trial(problem, y, grey(scene), posterior_mean(y, sigma, prior))


EXPERIMENTS: dict[str, tuple[Callable[..., Trial], str]] = {
    "deblur": (deblur, "unsupervised_wiener"),
    "deblur-border": (deblur_border, "the blurred data"),
    "inpaint": (inpaint, "inpaint_biharmonic"),
    "dct-inpaint": (dct_inpaint, "zero-fill"),
    "super-resolve": (super_resolve, "bicubic"),
    "mri": (mri, "zero-fill"),
    "tomography": (tomography, "iradon"),
    "colour": (colour, "channel by channel"),
    "outliers-student-t": (partial(outliers, "student-t"), "Gaussian noise"),
    "outliers-laplace": (partial(outliers, "laplace"), "Gaussian noise"),
    **{f"auto-{s}": (partial(unknown_noise, s), "the true sigma") for s in (0.04, 0.1, 0.2)},
}


def scores(trial: Trial) -> tuple[float, ...]:
    post = trial.problem.posterior_samples(trial.y, seed=0, progress=False)
    scored = np.broadcast_to(trial.scored, trial.truth.shape)
    errors = [np.mean((each - trial.truth)[scored] ** 2) for each in (post.mean, trial.rival)]
    coverage = gi.diagnostics.coverage(post.samples[:, scored], trial.truth[scored], 0.9)
    return *(-10 * np.log10(errors)), coverage, post.diagnostics.converged, post.settings["sigma"]


def centre(photograph: np.ndarray, side: int) -> np.ndarray:
    top, left = (np.array(photograph.shape[:2]) - side) // 2
    return photograph[top : top + side, left : left + side].astype(np.float64)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    folder = os.environ.get("GLMIMAGING_BSDS500")
    parser.add_argument("--bsds500", default=folder, required=not folder, help="the images' folder")
    parser.add_argument("--split", default="test", choices=["train", "tuning", "test"])
    parser.add_argument("--images", type=int, default=10, help="how many (default: 10)")
    parser.add_argument("--size", type=int, default=96, help="an even side (default: 96)")
    parser.add_argument("--prior", default="gmm", choices=PRIORS)
    parser.add_argument("--experiments", nargs="+", default=EXPERIMENTS, choices=EXPERIMENTS)
    flags = parser.parse_args()
    photographs = load_bsds500(flags.bsds500, flags.split, grey=False)[: flags.images]
    scenes = [centre(photograph, flags.size + 2 * MARGIN) for photograph in photographs]
    warnings.simplefilter("ignore", gi.ConvergenceWarning)  # the table counts them

    header = "Experiment Rival PSNR Rival's Gain Median Least Cover Converged Sigma"
    print("|", header.replace(" ", " | "), "|\n" + "|---" * 10 + "|")
    for name in flags.experiments:
        build, rival = EXPERIMENTS[name]
        prior = PRIORS[flags.prior]()
        trials = (build(scene, prior, np.random.default_rng(i)) for i, scene in enumerate(scenes))
        ours, theirs, coverage, converged, sigma = np.transpose([scores(t) for t in trials])
        gains = ours - theirs
        print(
            f"| {name} | {rival} | {ours.mean():.2f} | {theirs.mean():.2f} | {gains.mean():+.2f} "
            f"| {np.median(gains):+.2f} | {gains.min():+.2f} | {coverage.mean():.1%} "
            f"| {converged.sum():.0f}/{len(ours)} | {np.median(sigma):.3g} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
