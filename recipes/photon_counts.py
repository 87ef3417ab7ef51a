"""Deblurring photon counts: a published benchmark, two telescopes, star fields and a stack.

    python recipes/photon_counts.py --measured DIR [--cases cameraman chandra ...] [--out DIR]

The last two cases measure the sampler's approximations, in units of the exact posterior's std.
Richardson-Lucy is stopped where its score is best, with the answer in view. The folder holds:

- counts/cameraman.tif, from Melidonis, Dobson, Altmann, Pereyra and Zygalakis (SIAM J. Imaging
  Sciences, doi 10.1137/22M1502240);
- counts/chandra-*, from github.com/astrostat/pylira;
- counts/fermi-*, from github.com/gammapy/gammapy-data;
- stacks/bars-actual.tif and stacks/bars-kernel.tif, from github.com/hammerlab/flowdec.
"""

import argparse
import itertools
import re
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
from matplotlib import pyplot as plt
from scipy import ndimage, signal, stats

import glmimaging as gi
from glmimaging.instruments import prepare_psf
from glmimaging.operators import Convolution
from glmimaging.system import count_latents

SHIPPED = {
    "gaussian": gi.GaussianGradientPrior,
    "total variation": gi.TVPrior,
}
APERTURE = 3  # pixels of radius


def sample(problem: gi.Problem, y: np.ndarray, picture: Path) -> gi.Samples:
    """It prints the verdict and the time, and draws the data, the mean and the std."""
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the verdict is printed
        post = problem.posterior_samples(y, seed=0, moments="rao-blackwell", progress=False)
    print(
        f"  {time.process_time() - started:.0f} s of processor time, converged: "
        f"{post.diagnostics.converged}. {post.check.message}",
        flush=True,
    )
    figure, panels = plt.subplots(1, 3, figsize=(15, 5), layout="constrained")
    for panel, image in zip(panels, (y, post.mean, post.std), strict=True):
        shown = image.max(axis=0) if image.ndim == 3 else image
        figure.colorbar(panel.imshow(np.cbrt(shown), cmap="magma"), label="cube root")
    figure.savefig(picture, dpi=80)
    plt.close(figure)
    return post


def psnr(image: np.ndarray, truth: np.ndarray) -> float:
    return float(10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2)))


def blurred(x: np.ndarray, psf: np.ndarray) -> np.ndarray:
    """As a problem blurs an image that is dark beyond its frame."""
    full = signal.fftconvolve(x, psf)
    return full[*(slice(k // 2, k // 2 + n) for k, n in zip(psf.shape, x.shape, strict=True))].clip(
        0
    )


def richardson_lucy(
    y: np.ndarray, psf: np.ndarray, iterations: int, background: float = 0.0
) -> Iterator[np.ndarray]:
    blur, x = Convolution(psf, y.shape, boundary="constant"), np.full(y.shape, y.mean())
    sensitivity = blur.H(np.ones(y.shape))
    for _ in range(iterations):
        x = x * blur.H(y / (blur(x).clip(0) + background + 1e-12)).clip(0) / sensitivity
        yield x


def cameraman(measured: Path, out: Path) -> None:
    """A mean of one count, under a circular 5 by 5 box, on a background of 0.01."""
    x = gi.read(measured / "counts/cameraman.tif").data.astype(np.float64)
    x /= x.mean()
    box, noise = np.full((5, 5), 1 / 25), gi.PhotonNoise(background=0.01)
    y = gi.DeblurringProblem(box, boundary="circular", noise=noise).simulate(x, seed=0)
    theirs = gi.TVPrior(1 / 5.65, isotropic=True)
    models = {"their prior": {"prior": theirs, "data_range": 1}, "auto": {"prior": "auto"}}
    models |= {name: {"prior": kind()} for name, kind in SHIPPED.items()}
    for name, options in models.items():
        problem = gi.DeblurringProblem(box, boundary="circular", noise=noise, **options)
        post = sample(problem, y, out / f"cameraman, {name}.png")
        print(f"  {name}: {psnr(post.mean, x):.2f} dB")


def compare_totals(post: gi.Samples, y: np.ndarray, predicted: np.ndarray) -> None:
    print(
        f"  least value in any draw: {post.samples.min():.3g}; {y.sum():.0f} counts, and the draws "
        f"predict {predicted.mean():.0f} ± {predicted.std():.0f}"
    )


def chandra(measured: Path, out: Path) -> None:
    """Each exposure predicts the other, after scaling to its total."""
    counts, psfs = (
        [gi.read(measured / f"counts/chandra-{kind}-{n}.fits.gz").data for n in (4683, 4684)]
        for kind in ("counts", "psf")
    )
    for one, other in ((0, 1), (1, 0)):
        y, psf = counts[one], psfs[one].astype(np.float64)

        def score(x: np.ndarray, other: int = other) -> float:
            expected = blurred(x, psfs[other].astype(np.float64))
            expected *= counts[other].sum() / expected.sum()
            return float(stats.poisson.logpmf(counts[other], expected + 1e-12).sum())

        # One PSF is off centre, and is left so to keep the two exposures aligned.
        problem = gi.DeblurringProblem(psf, boundary="constant", noise="photon", insist=True)
        post = sample(problem, y, out / f"chandra {one}.png")
        compare_totals(post, y, np.array([blurred(x, psf).sum() for x in post.samples]))
        rival = max(map(score, richardson_lucy(y, psf, 50)))
        print(f"  log-likelihood of the other: {score(post.mean):.0f}; Richardson-Lucy {rival:.0f}")


def fermi(measured: Path, out: Path) -> None:
    """With the published background, and then with it scaled as the check advises."""
    y, background, exposure, psf = (
        gi.read(measured / f"counts/fermi-{kind}.fits.gz").data.astype(np.float64)
        for kind in ("counts", "background", "exposure", "psf")
    )
    for _ in range(2):
        noise = gi.PhotonNoise(background=background, exposure=exposure)
        problem = gi.DeblurringProblem(psf, boundary="constant", noise=noise, prior="auto")
        post = sample(problem, y, out / f"fermi {background.sum():.0f}.png")
        totals = [np.sum(exposure * blurred(x, psf) + background) for x in post.samples]
        compare_totals(post, y, np.array(totals))
        if not (advice := re.search(r"Scale the background by ([\d.]+)", post.check.message)):
            break
        background = background * float(advice[1])


def star_field(generator: np.random.Generator, side: int = 96) -> tuple[np.ndarray, np.ndarray]:
    """The sky and its stars' places: 25 of 20 to 5,000 counts, on 0.5 to 5 counts a pixel."""
    sky = np.full((side, side), np.exp(generator.uniform(np.log(0.5), np.log(5))))
    places = generator.integers(APERTURE + 3, side - APERTURE - 3, (25, 2))
    np.add.at(sky, tuple(places.T), np.exp(generator.uniform(np.log(20), np.log(5000), 25)))
    return sky, places


def stars(measured: Path, out: Path, fields: int = 16, seed: int = 100) -> None:
    problem = gi.DeblurringProblem(gi.gaussian_kernel(1.5), noise="photon", prior="auto")
    disk, is_covered = gi.disk_kernel(APERTURE) > 0, []
    for number in range(seed, seed + fields):
        sky, places = star_field(np.random.default_rng(number))
        post = sample(problem, problem.simulate(sky, seed=number), out / f"stars {number}.png")
        images = np.concatenate([sky[None], post.samples])
        truth, *draws = ndimage.correlate(images, 1.0 * disk[None])[:, *places.T]
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        is_covered += list((low < truth) & (truth < high))
    print(f"  90% intervals hold {np.mean(is_covered):.1%} of {len(is_covered)} aperture fluxes")


def bars(measured: Path, out: Path) -> None:
    """The brightest voxel of the blurred stack expects 100 photons, on a background of 1.

    The command is given only the counts and the PSF. Richardson-Lucy is told the background too.
    """
    x = gi.read(measured / "stacks/bars-actual.tif").data.astype(np.float64)
    kernel = measured / "stacks/bars-kernel.tif"
    psf = prepare_psf(gi.read(kernel).data)
    x *= 100 / blurred(x, psf).max()
    y = np.random.default_rng(0).poisson(blurred(x, psf) + 1)
    rival = max(psnr(each, x) for each in richardson_lucy(y, psf, 1000, background=1))
    tifffile.imwrite(out / "bars.tif", y.astype(np.uint16))
    started = time.process_time()
    post = gi.restore(out / "bars.tif", "deblur", kernel=kernel, out=out / "bars", force=True)
    mean, std = post.mean, post.std
    is_covered = np.abs(mean - x) < 1.645 * std
    print(
        f"  {time.process_time() - started:.0f} s of processor time, "
        f"{psnr(mean, x):.2f} dB; Richardson-Lucy {rival:.2f} dB; 90% intervals hold "
        f"{is_covered[x > 0].mean():.0%} of the bars' voxels"
    )


def read_noise(measured: Path, out: Path) -> None:
    """One pixel's posterior under a flat prior, by the exact likelihood and by the sampler's."""
    generator, light = np.random.default_rng(0), np.linspace(0.005, 80, 4000)
    photons = np.arange(160)
    poisson = stats.poisson.pmf(photons[:, None], light)
    for read, level in itertools.product((0.3, 1, 3), (0.1, 1, 10, 30)):
        y = generator.normal(generator.poisson(level, (500, 1)), read)
        exact = stats.norm.pdf(y, photons, read) @ poisson
        shifted = np.exp((y + read**2) * np.log(light + read**2) - light)
        means, squares = (
            np.array([each @ light**power / each.sum(axis=1) for each in (exact, shifted)])
            for power in (1, 2)
        )
        stds = np.sqrt(squares - means**2)
        errors = np.array([means[1] - means[0], stds[1] - stds[0]]) / stds[0]
        of_mean, of_std = np.sqrt(np.mean(errors**2, axis=1))
        print(f"  read noise {read}, {level} photons: mean {of_mean:.1%}, std {of_std:.1%}")


def latents(measured: Path, out: Path, chains: int = 40_000) -> None:
    """The Gaussian latent of one count under a flat prior, whose exact posterior is a Gamma."""
    generator = np.random.default_rng(0)
    for number in (1, 13, 1000):
        basin = count_latents.basin_of(np.full(chains, float(number)))
        t, scores = generator.gamma(number + 1, size=chains), []
        for _ in range(200):
            precision, slope = count_latents.gaussians_of_powers(basin, t, generator)
            mean = t + (slope - 1) / precision
            proposed = generator.normal(mean, precision**-0.5)
            t = np.where(proposed > 0, proposed, t)
            scores.append((t - number - 1) / np.sqrt(number + 1))
        for name, values in (("mean", np.array(scores)), ("std", (np.square(scores) - 1) / 2)):
            each = values[50:].mean(axis=0)
            print(f"  {number} counts: {name} {each.mean():+.2%} ± {each.std() / chains**0.5:.2%}")


CASES = {
    case.__name__: case for case in (cameraman, chandra, fermi, stars, bars, read_noise, latents)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--measured", type=Path, required=True)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--out", type=Path, default=Path("out/photon-counts"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for case in arguments.cases:
        print(case)
        CASES[case](arguments.measured, arguments.out)
