"""What the automatic choices achieve on microscope images, camera shake and photographs.

    python recipes/automatic.py --measured DIR --bsds500 DIR [--cases fluorescence shake ...]

The comparisons with BM3D need PyPI's bm3d. The folder of measurements holds:

- fluorescence/report/, confocal images from github.com/pelletierlab/Noise2Fast and widefield ones
  of the W2S set from github.com/ND-HowardGroup/Instant-Image-Denoising;
- shake/, from Levin, Weiss, Durand and Freeman (CVPR 2009);
- photos/, from the RNI15 set in github.com/cszn/FFDNet.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import glmimaging as gi

Z_90 = 1.645
SHAKE_BORDER = 14
SIGMA, GRAIN_WIDTH = 0.1, 0.8


def run(
    options: argparse.Namespace, file: Path, command: str = "denoise", **stated: object
) -> tuple[np.ndarray, np.ndarray, float]:
    """The mean and the std, and the processor time that they take with their reports."""
    started = time.process_time()
    post = gi.restore(file, command, out=options.out / file.stem, force=True, **stated)
    return post.mean, post.std, time.process_time() - started


def psnr(image: np.ndarray, truth: np.ndarray, peak: float = 1.0) -> float:
    return float(10 * np.log10(peak**2 / np.mean((image - truth) ** 2)))


def is_covered(mean: np.ndarray, std: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.abs(mean - truth) < Z_90 * std


def show(title: str, rows: list[list[float]]) -> None:
    print(f"{title}:", *(f"{value:.3f}" for value in np.mean(rows, axis=0)), flush=True)


def fluorescence(options: argparse.Namespace) -> None:
    import bm3d

    rows = []
    for file in sorted((options.measured / "fluorescence/report").glob("*.tif")):
        truth = tifffile.imread(file.parent / "truth" / file.name)
        mean, std, seconds = run(options, file)
        covered, (dark, bright) = is_covered(mean, std, truth), np.quantile(mean, [0.2, 0.8])
        shares = [each.mean() for each in (covered, covered[mean < dark], covered[mean > bright])]
        rows.append([psnr(mean, truth, 255), *shares, seconds])
        show("  dB, cover, of the darkest fifth, of the brightest, seconds", rows[-1:])
    show("Means", rows)
    started = time.process_time()
    bm3d.bm3d(2 * np.sqrt(tifffile.imread(file) / 10 + 3 / 8), 1.0)
    print(f"BM3D takes {time.process_time() - started:.1f} s of processor time on the last")


def shake(options: argparse.Namespace) -> None:
    rows, inside = [], (slice(SHAKE_BORDER, -SHAKE_BORDER),) * 2
    for file in sorted((options.measured / "shake").glob("im?_k?.tif")):
        truth = tifffile.imread(file.with_stem(f"{file.stem}-truth"))[inside]
        kernel = file.with_stem(f"{file.stem}-kernel")
        mean, std, seconds = run(options, file, "deblur", kernel=kernel)
        covered = is_covered(mean[inside], std[inside], truth)
        rows.append([psnr(mean[inside], truth, 255), covered.mean(), seconds])
        show("  dB, cover, seconds", rows[-1:])
    show("Means", rows)


def photos(options: argparse.Namespace) -> None:
    """They have no truth, so look at the reports."""
    for file in sorted((options.measured / "photos").glob("*.png")):
        run(options, file)


def crops(options: argparse.Namespace) -> list[np.ndarray]:
    return gi.datasets.load_bsds500(options.bsds500, "crops")[:: 256 // options.crops]


def sample(options: argparse.Namespace, y: np.ndarray, **model: object) -> gi.Samples:
    problem = gi.DenoisingProblem(**model)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return problem.posterior_samples(
            y, options.samples, seed=0, moments="rao-blackwell", progress=False
        )


def white(options: argparse.Namespace) -> None:
    rows = []
    for seed, x in enumerate(crops(options)):
        y = gi.DenoisingProblem(sigma=SIGMA).simulate(x, seed=seed)
        found = sample(options, y, noise="auto", prior="auto")
        told = sample(options, y, sigma=SIGMA, prior="auto")
        is_white = found.settings["noise"] == "gaussian"
        rows.append([found.psnr(x), told.psnr(x), is_white, found.settings["sigma"]])
    show("dB with no sigma, dB when told, share found white, sigma found", rows)


def grain(options: argparse.Namespace) -> None:
    import bm3d

    vars(np).setdefault("trapz", np.trapezoid)  # bm3d calls it for a spectrum; NumPy dropped it
    rows = []
    for seed, x in enumerate(crops(options)):
        impulse = np.zeros(x.shape)
        impulse[0, 0] = 1
        kernel = ndimage.gaussian_filter(impulse, GRAIN_WIDTH, mode="wrap")
        noise = np.random.default_rng(seed).normal(0, SIGMA / np.linalg.norm(kernel), x.shape)
        y = x + ndimage.gaussian_filter(noise, GRAIN_WIDTH, mode="wrap")
        spectrum = np.abs(np.fft.fft2(kernel * SIGMA / np.linalg.norm(kernel))) ** 2 * x.size
        post = sample(options, y.astype(np.float32), noise="auto", prior="auto")
        rival, covered = bm3d.bm3d(y, spectrum), is_covered(post.mean, post.std, x)
        is_found = post.settings["noise"] == "correlated"
        rows.append([post.psnr(x), psnr(rival, x), covered.mean(), is_found])
        show("  ", rows[-1:])
    show("dB, dB of BM3D with the true spectrum, cover, share found correlated", rows)


def calibration(options: argparse.Namespace, side: int = 192) -> None:
    """On the middle of each test image."""
    rows, images = [], gi.datasets.load_bsds500(options.bsds500, "test")
    for seed, image in enumerate(images[:: len(images) // options.crops]):
        x = image[*(slice((size - side) // 2, (size + side) // 2) for size in image.shape)]
        y = gi.DenoisingProblem(sigma=SIGMA).simulate(x, seed=seed)
        post = sample(options, y, sigma=SIGMA, prior="auto")
        rows.append([post.psnr(x), is_covered(post.mean, post.std, x).mean()])
        show(f"  {type(post.prior).__name__}", rows[-1:])
    show("dB, cover", rows)
    show("Cover of the worst twentieth", sorted([row[1]] for row in rows)[: -(-len(rows) // 20)])


CASES = {case.__name__: case for case in (fluorescence, shake, photos, white, grain, calibration)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--measured", type=Path)
    parser.add_argument("--bsds500", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--crops", type=int, default=32, help="how many images of BSDS500")
    parser.add_argument("--samples", type=int, default=256, help="draws for each of those")
    parser.add_argument("--out", type=Path, default=Path("out/automatic"))
    arguments = parser.parse_args()
    for case in arguments.cases:
        folder = "measured" if case in ("fluorescence", "shake", "photos") else "bsds500"
        if getattr(arguments, folder) is None:
            parser.error(f"{case} needs --{folder}")
        print(case)
        CASES[case](arguments)
